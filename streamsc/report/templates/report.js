"use strict";
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

for (const table of all("table.sortable")) {
  const body = table.tBodies[0];
  all("th", table.tHead).forEach((head, column) => {
    head.querySelector("button")?.addEventListener("click", () => {
      const now = head.getAttribute("aria-sort");
      const down = now ? now === "ascending" : "down" in head.dataset;
      const key = (row) => row.cells[column].dataset.key ?? row.cells[column].textContent.trim();
      const numeric = "key" in body.rows[0].cells[column].dataset;
      const order = (a, b) => (numeric ? a - b : a.localeCompare(b, undefined, { numeric: true }));
      const rows = [...body.rows].map((row) => [key(row), row]);
      rows.sort(([a], [b]) => (a === "") - (b === "") || (down ? order(b, a) : order(a, b)));
      body.append(...rows.map(([, row]) => row));
      for (const other of all("th", table.tHead)) other.removeAttribute("aria-sort");
      head.setAttribute("aria-sort", down ? "descending" : "ascending");
    });
  });
}

const dots = all("#map circle");
const search = document.querySelector("#search");
search?.addEventListener("input", () => {
  const wanted = search.value.trim().toLowerCase();
  const shown = new Set();
  for (const row of all("#clusters tbody tr")) {
    row.hidden = !row.textContent.toLowerCase().includes(wanted);
    if (!row.hidden) shown.add(row.dataset.cluster);
  }
  for (const item of all("#map [data-cluster]")) {
    item.classList.toggle("dim", !shown.has(item.dataset.cluster));
  }
});

const map = document.querySelector("#map svg");
const tip = document.querySelector("#tip");
const places = dots.map((dot) => [dot.cx.baseVal.value, dot.cy.baseVal.value]);
let marked = null;

function nearest(event) {
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  let best = null;
  let least = 20;
  places.forEach(([x, y], i) => {
    const distance = Math.hypot(x - at.x, y - at.y);
    if (distance < least) [best, least] = [dots[i], distance];
  });
  return best;
}

function mark(dot, event) {
  marked?.classList.remove("marked");
  marked = dot;
  tip.hidden = !dot;
  if (!dot) return;
  dot.classList.add("marked");
  const { cluster, row, says, picture } = dot.dataset;
  tip.querySelector("b").textContent = document.querySelector(`#cluster-${cluster} h3 bdi`).textContent;
  tip.querySelector("span").textContent = row;
  tip.querySelector("bdi").textContent = says;
  tip.style.setProperty("--picture", picture ? `url(${picture})` : "none");
  tip.classList.toggle("pictured", Boolean(picture));
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 8)}px`;
}

map?.addEventListener("pointermove", (event) => mark(nearest(event), event));
map?.addEventListener("pointerleave", () => mark(null));
map?.addEventListener("click", (event) => {
  const dot = nearest(event);
  if (dot) location.hash = `cluster-${dot.dataset.cluster}`;
  mark(null);
});
