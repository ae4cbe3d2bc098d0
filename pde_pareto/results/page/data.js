// The covering, and what the reader has chosen.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const summary = data.summary;
const n = summary.parameters.length;
const k = summary.objectives.length;

function decoded(text, Type) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Type(bytes.buffer);
}

/** Columns of `data.count` numbers each, from base64. */
function unpack(text, Type) {
  if (text === null) return null;
  const all = decoded(text, Type);
  const columns = [];
  for (let start = 0; start < all.length; start += data.count) {
    columns.push(all.subarray(start, start + data.count));
  }
  return columns;
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

/**
 * The parameters, the objectives, then the outputs. `exact` and limits are in the user's units.
 * Plots use `values` and `range`, which on a logarithmic axis are in decades.
 */
const columns = unpack(data.columns, Float64Array).map((exact, index) => {
  const about = data.about[index];
  const ends = extent(exact);
  // An output that a constraint holds at its limit varies only by the solver's tolerance.
  const flat = ends[1] - ends[0] <= (index < n + k ? 1e-9 : 1e-5) * Math.abs(ends[0]);
  const pad = flat ? Math.abs(ends[0]) / 10 || 1 : 0;
  const log = index < n ? about.log : ends[0] > 0 && ends[1] > 300 * ends[0];
  const values = log ? exact.map(Math.log10) : exact;
  const [low, high] = extent(values);
  return { ...about, index, log, flat, exact, ends, values, range: about.view ?? [low - pad, high + pad] };
});
const parameters = columns.slice(0, n);
const objectives = columns.slice(n, n + k);
const outputs = columns.slice(n + k);
/** Each objective's range on the front. */
const scale = data.scale ?? objectives.map(() => 1);
/** In the order that a reader asks for them. */
const listed = [...objectives, ...outputs, ...parameters];
const inUnits = (column, value) => (column.log ? 10 ** value : value);
const onAxis = (column, value) => (column.log ? Math.log10(Math.max(value, 1e-300)) : value);

const constraints = unpack(data.constraints, Float32Array);
const active = unpack(data.active, Uint8Array);
const prices = unpack(data.prices, Float32Array);
const [critical] = unpack(data.critical, Uint8Array);
const [onFront] = unpack(data.front, Uint8Array);
const multipliers = unpack(data.multipliers, Float32Array);
const errors = unpack(data.errors, Float32Array);
const indices = unpack(data.indices, Int32Array);
for (const item of [...data.colourings, ...data.facts]) {
  [item.groups] = unpack(item.groups, Uint16Array);
}

for (const column of columns.slice(n)) {
  const { name, values, range: [low, high] } = column;
  const levels = data.ramp.length;
  const level = (value) => Math.min(levels - 1, (levels * (value - low)) / (high - low));
  data.colourings.push({
    title: name,
    groups: Uint16Array.from(values, level),
    names: data.ramp.map(() => "all designs"),
    colours: data.ramp,
    shading: { name: column.title, low: inUnits(column, low), high: inUnits(column, high), levels },
  });
}

/** A design is a `title`, a number for each column, and its `box` if it is one of the covering's. */
function designOf(box, title = `Design ${box + 1}`) {
  return { box, title, numbers: columns.map(({ exact }) => exact[box]) };
}

const state = {
  colouring: data.colourings[0],
  hidden: new Set(), // groups of the colouring that are switched off
  limits: new Map(), // column -> [low, high], of which one may be infinite
  selected: new Uint8Array(data.count).fill(1),
  selection: [], // the boxes that are selected
  design: null, // the one whose numbers are shown; null if the limits leave none
  chosen: false, // whether the reader chose it, or it follows the limits
  pinned: [],
};

/** Views listen for "selection", "design" and "pinned". */
const listeners = { selection: [], design: [], pinned: [] };
const on = (events, listener) => events.split(" ").forEach((event) => listeners[event].push(listener));
const emit = (event) => Promise.all(listeners[event].map((listener) => listener()));

/** What `pde-pareto pick` minimises by default. */
function compromise(box) {
  const { origin, slopes, offsets } = data.goal;
  const row = (weights, r) =>
    weights.reduce((sum, weight, i) => sum + weight * (objectives[i].exact[box] - origin[i]), offsets[r]);
  return Math.max(...slopes.map(row));
}

/** The first item whose score is least; null if no score is finite. */
function least(items, score) {
  let [best, level] = [null, Infinity];
  for (const item of items) {
    const own = score(item);
    if (own < level) [best, level] = [item, own];
  }
  return best;
}

/** Select the boxes that pass all filters, and show the best of them. */
function applyFilters() {
  const { selected, hidden, colouring, limits } = state;
  for (let box = 0; box < data.count; box++) selected[box] = !hidden.has(colouring.groups[box]);
  for (const [{ exact }, ends] of limits) {
    const [low, high] = ends.map((end, side) => end + (2 * side - 1) * 1e-10 * Math.abs(end)); // rounding
    for (let box = 0; box < data.count; box++) selected[box] &&= low <= exact[box] && exact[box] <= high;
  }
  state.selection = [...selected.keys()].filter((box) => selected[box]);
  const best = least(state.selection, (box) => (critical[box] ? compromise(box) : Infinity));
  const title = (k > 1 ? "Balanced design" : "Best design") + (limits.size ? " within the limits" : "");
  Object.assign(state, { design: best === null ? null : designOf(best, title), chosen: false });
  return Promise.all([emit("selection"), emit("design")]);
}

function choose(design) {
  Object.assign(state, { design, chosen: true });
  emit("design");
}

const MOST_PINNED = 3;
const isSame = (a, b) => parameters.every(({ index }) => a.numbers[index] === b.numbers[index]);
const isPinned = (design) => state.pinned.some((other) => isSame(other, design));

/** Make a button pin and unpin a design. */
function pinning(button, design) {
  const pinned = design !== null && isPinned(design);
  const full = !pinned && state.pinned.length >= MOST_PINNED;
  return Object.assign(button, {
    ariaPressed: String(pinned),
    disabled: design === null || full,
    title: full ? "Three designs are pinned. Unpin one first." : "Keep this design for comparison",
    onclick() {
      state.pinned = pinned ? state.pinned.filter((other) => !isSame(other, design)) : [...state.pinned, design];
      emit("pinned");
    },
  });
}
