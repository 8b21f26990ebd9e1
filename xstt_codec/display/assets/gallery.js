// The gallery's grid, filter and detail view.
// Names and metadata are untrusted: they reach the page only as text nodes, never as HTML.
"use strict";

const byId = (id) => document.getElementById(id);
const listing = JSON.parse(byId("listing").textContent);
const grid = byId("grid");
const filter = byId("filter");
const dialog = byId("detail");
const folded = (text) => text.normalize("NFC").toLowerCase();

listing.frames.forEach((frame, number) => {
  frame.number = number;
  frame.words = folded(`${frame.name} ${frame.status} ${frame.words}`);
});

let shown = listing.frames; // Those that pass the filter.
let current = 0; // The place in `shown` that the keyboard and the detail view are at.

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function pictureOf(frame) {
  const parts = [];
  if (frame.picture) parts.push(Object.assign(new Image(), { src: frame.picture, alt: "" }));
  if (frame.status) parts.push(element("span", frame.status, "status"));
  return parts;
}

// The grid. Only the tiles near the window exist, so its speed does not depend on their number.

const GAP = 14;
const NARROWEST = 160;
const CAPTION = 54;
const SPARE_ROWS = 2;
const tiles = new Map(); // By their place in `shown`.
let columns, width, height;

function layOut() {
  const room = grid.clientWidth + GAP;
  columns = Math.max(1, Math.floor(room / (NARROWEST + GAP)));
  width = room / columns - GAP;
  height = Math.round((width * 2) / 3) + CAPTION;
  grid.style.height = `${Math.ceil(shown.length / columns) * (height + GAP)}px`;
  tiles.forEach(position);
  drawGrid();
}

function position(tile, place) {
  Object.assign(tile.style, {
    left: `${(place % columns) * (width + GAP)}px`,
    top: `${Math.floor(place / columns) * (height + GAP)}px`,
    width: `${width}px`,
    height: `${height}px`,
  });
}

function makeTile(place) {
  const frame = shown[place];
  const tile = byId("tile").content.firstElementChild.cloneNode(true);
  tile.querySelector(".picture").append(...pictureOf(frame));
  tile.querySelector(".name bdi").textContent = tile.title = frame.name;
  tile.querySelector(".sizes").textContent = frame.sizes;
  tile.addEventListener("click", () => openDetail(place));
  position(tile, place);
  return tile;
}

function drawGrid() {
  const rowAt = (y) => Math.floor((y - grid.getBoundingClientRect().top) / (height + GAP));
  const first = Math.max(0, rowAt(0) - SPARE_ROWS) * columns;
  const end = Math.min(shown.length, (rowAt(innerHeight) + 1 + SPARE_ROWS) * columns);
  const wanted = new Set(shown.length ? [current] : []); // It may have the focus.
  for (let place = first; place < end; place++) wanted.add(place);
  for (const [place, tile] of tiles) {
    if (!wanted.has(place)) {
      tile.remove();
      tiles.delete(place);
    }
  }
  let following = null; // Screen readers go by the order in the document.
  for (const place of [...wanted].sort((a, b) => b - a)) {
    if (!tiles.has(place)) tiles.set(place, grid.insertBefore(makeTile(place), following));
    following = tiles.get(place);
    following.tabIndex = place === current ? 0 : -1;
  }
}

function focusTile(place) {
  if (!shown.length) return;
  current = Math.max(0, Math.min(place, shown.length - 1));
  drawGrid();
  const tile = tiles.get(current);
  tile.style.scrollMargin = `${document.querySelector("header").offsetHeight + GAP}px 0 ${GAP}px`;
  tile.focus({ preventScroll: true });
  tile.scrollIntoView({ block: "nearest" });
}

function applyFilter() {
  const words = folded(filter.value).split(/\s+/).filter(Boolean);
  shown = listing.frames.filter((frame) => words.every((word) => frame.words.includes(word)));
  current = 0;
  tiles.clear();
  grid.replaceChildren();
  byId("matches").value = words.length ? outOf(shown.length, listing.frames.length) : "";
  byId("nothing").hidden = shown.length > 0;
  scrollTo(0, 0);
  layOut();
}

function outOf(part, all) {
  return `${part.toLocaleString("en")} of ${all.toLocaleString("en")}`;
}

// The detail view. Its facts lie in scripts, each of which calls `receiveDetails` for a batch.

const batches = new Map();
const requested = new Set();

function receiveDetails(batch, details) {
  batches.set(batch, details);
  if (dialog.open) drawDetail();
}

function detailsOf(frame) {
  const batch = Math.floor(frame.number / listing.batch);
  if (!requested.has(batch)) {
    requested.add(batch);
    const src = listing.details[batch];
    const lost = { remarks: [`${src} could not be loaded: copy the gallery's whole folder.`] };
    const onerror = () => receiveDetails(batch, Array(listing.batch).fill(lost));
    document.head.append(Object.assign(document.createElement("script"), { src, onerror }));
  }
  return batches.get(batch)?.[frame.number % listing.batch] ?? {};
}

function openDetail(place) {
  if (place < 0 || place >= shown.length) return;
  current = place;
  byId("stage").replaceChildren(...pictureOf(shown[place]));
  drawDetail();
  if (!dialog.open) dialog.showModal();
}

function drawDetail() {
  const frame = shown[current];
  const { facts = [], metadata = [], remarks = [], histogram } = detailsOf(frame);
  byId("name").textContent = frame.name;
  byId("position").textContent = outOf(current + 1, shown.length);
  const kind = frame.status ? "fault" : "";
  byId("remarks").replaceChildren(...remarks.map((text) => element("p", text, kind)));
  drawFacts(byId("facts"), facts);
  drawFacts(byId("metadata"), metadata);
  byId("labels").hidden = !metadata.length;
  byId("spread").hidden = !histogram;
  if (histogram) drawHistogram(histogram);
}

function drawFacts(list, facts) {
  list.replaceChildren();
  for (const [label, text] of facts) {
    list.append(element("dt", label), element("dd", text, text.includes("\n") ? "lines" : ""));
  }
}

function drawHistogram({ low, high, least, most, counts, sampled }) {
  const chart = byId("histogram");
  const scaled = byId("logarithmic").checked ? Math.log1p : (count) => count;
  const tallest = scaled(Math.max(1, ...Object.values(counts).flat()));
  chart.replaceChildren();
  for (const [colour, bins] of Object.entries(counts)) {
    const steps = bins.map(
      (count, bin) => `V${1 - (0.95 * scaled(count)) / tallest}H${(bin + 1) / bins.length}`,
    );
    const path = document.createElementNS(chart.namespaceURI, "path");
    path.setAttribute("d", `M0 1${steps.join("")}V1`);
    path.setAttribute("class", colour);
    chart.append(path);
  }
  const brief = (value) => (Number.isInteger(value) ? value : Number(value.toPrecision(5)));
  byId("low").textContent = brief(low);
  byId("high").textContent = brief(high);
  const basis = sampled ? " The curves count a sample of the pixels." : "";
  byId("range").textContent = `Values from ${brief(least)} to ${brief(most)}.${basis}`;
}

// Events. A key with a modifier is the browser's, such as Alt and an arrow for its history.

function onKeys(target, actions) {
  target.addEventListener("keydown", (event) => {
    const action = actions[event.key];
    if (!action || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    action();
  });
}

const tilesOnPage = () => columns * Math.max(1, Math.floor(innerHeight / (height + GAP)) - 1);
const toPrevious = () => openDetail(current - 1);
const toNext = () => openDetail(current + 1);

onKeys(grid, {
  ArrowLeft: () => focusTile(current - 1),
  ArrowRight: () => focusTile(current + 1),
  ArrowUp: () => (current < columns ? filter.focus() : focusTile(current - columns)),
  ArrowDown: () => focusTile(current + columns),
  PageUp: () => focusTile(current - tilesOnPage()),
  PageDown: () => focusTile(current + tilesOnPage()),
  Home: () => focusTile(0),
  End: () => focusTile(shown.length - 1),
});
onKeys(filter, { ArrowDown: () => focusTile(current), Enter: () => focusTile(current) });
onKeys(dialog, { ArrowLeft: toPrevious, ArrowRight: toNext });
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === filter || dialog.open) return;
  event.preventDefault();
  filter.focus();
  filter.select();
});

filter.addEventListener("input", applyFilter);
byId("previous").addEventListener("click", toPrevious);
byId("next").addEventListener("click", toNext);
byId("close").addEventListener("click", () => dialog.close());
byId("logarithmic").addEventListener("change", drawDetail);
dialog.addEventListener("click", (event) => event.target === dialog && dialog.close());
dialog.addEventListener("close", () => focusTile(current));
addEventListener("scroll", drawGrid, { passive: true });
addEventListener("resize", layOut);
layOut();
