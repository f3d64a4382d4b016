const search = document.querySelector("#search");
// The ids that the search has found, or null while there is none.
let found = null;

// A cluster's name and words, and the text of each of its rows on the page.
function textsOf(cluster) {
  const said = all(`#cluster-${cluster} bdi`).map((item) => item.textContent.replace(/^Cluster \d+:?/, ""));
  const rows = document.querySelector("#map[data-texts]") ? dotsOf(cluster) : [];
  return [...said, ...rows.map((dot) => dot.dataset.says)].map((text) => text.toLowerCase());
}

const texts = new Map();

function filter() {
  const wanted = search.value.trim().toLowerCase();
  const rows = all("#clusters tbody tr");
  const id = wanted.match(/^(?:cluster\s*|#)?(\d+)$/)?.[1];
  const isId = rows.some((row) => row.dataset.cluster === id);
  const words = wanted.split(/\s+/);
  found = wanted ? new Set() : null;
  for (const row of rows) {
    const { cluster } = row.dataset;
    if (wanted && !texts.has(cluster)) texts.set(cluster, [...new Set(textsOf(cluster))]);
    const holds = (text) => words.every((word) => text.includes(word));
    const hits = wanted && !isId ? texts.get(cluster).filter(holds).length : 0;
    row.hidden = Boolean(wanted) && !(isId ? cluster === id : hits);
    row.querySelector(".hits").dataset.hits = hits ? `${hits} found` : "";
    if (!row.hidden) found?.add(cluster);
  }
  const status = document.querySelector("#found");
  status.hidden = !wanted;
  status.querySelector("span").textContent = found?.size
    ? `${found.size} of ${rows.length} clusters.`
    : "No cluster has this in its name, its words or the rows on this page.";
  status.querySelector("a")?.toggleAttribute("hidden", !found?.size);
  if (map) zoom(0);
}

if (search) {
  search.addEventListener("input", filter);
  // Going back fills the box again, with no event, just after the page is shown.
  addEventListener("pageshow", () => setTimeout(filter));
}
