const map = document.querySelector("#map svg");
const tip = document.querySelector("#tip");
const dots = all("#map circle");
const tags = all("#map text");
const place = (dot) => ({ x: dot.cx.baseVal.value, y: dot.cy.baseVal.value });
const SIDE = 1000;
let view = { x: SIDE / 2, y: SIDE / 2, side: SIDE };
let marked = null;
let chosen = null;
let dragged = null;

// Tags keep their size on the screen, and give way to those of larger clusters.
function show({ x, y, side }) {
  side = Math.min(Math.max(side, SIDE / 16), SIDE);
  const inside = (at) => Math.min(Math.max(at, side / 2), SIDE - side / 2);
  view = { x: inside(x), y: inside(y), side };
  map.setAttribute("viewBox", `${view.x - side / 2} ${view.y - side / 2} ${side} ${side}`);
  map.style.setProperty("--pixel", `${side / map.clientWidth}px`);
  const taken = [];
  for (const [tag, a] of tags.map((own) => [own, own.getBBox()])) {
    const meets = (b) => a.x < b.x + b.width && b.x < a.x + a.width && Math.abs(a.y - b.y) < a.height;
    const hidden = tag.classList.contains("dim") || taken.some(meets);
    tag.style.visibility = hidden ? "hidden" : "";
    if (!hidden) taken.push(a);
  }
}

// `clusters` is a set of ids, or null for all.
function highlight(clusters) {
  if (!map) return;
  for (const item of [...dots, ...tags]) {
    item.classList.toggle("dim", Boolean(clusters) && !clusters.has(item.dataset.cluster));
  }
  show(view);
}

const dotsOf = (cluster) => dots.filter((dot) => dot.dataset.cluster === cluster);

function locate(cluster) {
  chosen = cluster;
  const places = dotsOf(cluster).map(place);
  const [xs, ys] = ["x", "y"].map((axis) => places.map((at) => at[axis]).sort((a, b) => a - b));
  const at = (values, share) => values[Math.floor(share * (values.length - 1))];
  const spread = Math.max(at(xs, 0.9) - at(xs, 0.1), at(ys, 0.9) - at(ys, 0.1));
  if (places.length) view = { x: at(xs, 0.5), y: at(ys, 0.5), side: Math.max(2.5 * spread, SIDE / 3) };
  highlight(new Set([cluster]));
}

function zoom(factor) {
  if (factor) return show({ ...view, side: view.side / factor });
  [view.side, chosen] = [SIDE, null];
  mark(null);
  highlight(found);
}

function nearest(event) {
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  let best = null;
  let least = 20;
  for (const dot of dots) {
    const { x, y } = place(dot);
    const distance = Math.hypot(x - at.x, y - at.y);
    if (distance < least) [best, least] = [dot, distance];
  }
  return best;
}

function mark(dot) {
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
  const { right, bottom } = dot.getBoundingClientRect();
  tip.style.left = `${Math.max(Math.min(right + 10, innerWidth - tip.offsetWidth - 20), 0)}px`;
  tip.style.top = `${Math.max(Math.min(bottom + 10, innerHeight - tip.offsetHeight - 8), 0)}px`;
}

function open(dot) {
  if (dot) location.hash = `cluster-${dot.dataset.cluster}`;
  mark(null);
}

function step(items, present, by) {
  const index = items.indexOf(present);
  return items.at(index < 0 ? Math.min(by, 0) : (index + by) % items.length);
}

function stepCluster(by) {
  locate(step([...new Set(dots.map((dot) => dot.dataset.cluster))].sort((a, b) => a - b), chosen, by));
  mark(dotsOf(chosen)[0]);
}

const KEYS = {
  ArrowRight: () => stepCluster(1),
  ArrowLeft: () => stepCluster(-1),
  ArrowDown: () => mark(step(chosen ? dotsOf(chosen) : dots, marked, 1)),
  ArrowUp: () => mark(step(chosen ? dotsOf(chosen) : dots, marked, -1)),
  Enter: () => open(marked),
  Escape: () => zoom(0),
  "+": () => zoom(2),
  "-": () => zoom(0.5),
};

if (map) {
  new ResizeObserver(() => show(view)).observe(map);
  map.addEventListener("pointerdown", () => (dragged = 0));
  map.addEventListener("pointermove", (event) => {
    if (!event.buttons) return mark(nearest(event));
    const scale = view.side / map.clientWidth;
    dragged += Math.hypot(event.movementX, event.movementY);
    show({ ...view, x: view.x - event.movementX * scale, y: view.y - event.movementY * scale });
  });
  map.addEventListener("click", (event) => dragged < 5 && open(nearest(event)));
  for (const name of ["pointerleave", "blur"]) map.addEventListener(name, () => mark(null));
  map.addEventListener("keydown", (event) => {
    if (!KEYS[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    KEYS[event.key]();
  });
  for (const button of all("[data-zoom]")) {
    button.addEventListener("click", () => zoom(Number(button.dataset.zoom)));
  }
  for (const link of all("[data-locate]")) {
    link.addEventListener("click", () => locate(link.dataset.locate));
  }
}
