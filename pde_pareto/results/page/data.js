// The covering, what the reader has chosen, and helpers that all views share.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const summary = data.summary;
const n = summary.parameters.length;
const k = summary.objectives.length;

/** Columns of `data.count` numbers each, from base64. */
function unpack(text, Type) {
  if (text === null) return null;
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  const all = new Type(bytes.buffer);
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
  const pad = high > low ? 0 : Math.abs(low) / 10 || 1;
  return [low - pad, high + pad];
}

/**
 * The parameters, the objectives, then the outputs. `exact` is in the user's units. Plots, ranges
 * and brushes use `values`, which on a logarithmic axis are in decades.
 */
const columns = [...unpack(data.points, Float64Array), ...unpack(data.values, Float64Array)].map(
  (exact, index) => {
    const about = [...summary.parameters, ...summary.objectives, ...summary.outputs][index];
    const values = about.log ? exact.map(Math.log10) : exact;
    const [lower, upper] = [about.lower, about.upper].map((end) => (about.log ? Math.log10(end) : end));
    return { ...about, lower, upper, exact, values, range: index < n ? data.views[index] : extent(values) };
  },
);
const inUnits = (column, value) => (columns[column].log ? 10 ** value : value);
const constraints = unpack(data.constraints, Float32Array);
const active = unpack(data.active, Uint8Array);
const prices = unpack(data.prices, Float32Array);
const [critical] = unpack(data.critical, Uint8Array);
const multipliers = unpack(data.multipliers, Float32Array);
const errors = unpack(data.errors, Float32Array);
const indices = unpack(data.indices, Int32Array);
for (const item of [...data.colourings, ...data.facts]) {
  [item.groups] = unpack(item.groups, Uint16Array);
}

for (const { name, values, range: [low, high] } of columns.slice(n)) {
  const levels = data.ramp.length;
  const level = (value) => Math.min(levels - 1, (levels * (value - low)) / (high - low));
  data.colourings.push({
    title: name,
    groups: Uint16Array.from(values, level),
    names: data.ramp.map(() => "all boxes"),
    colours: data.ramp,
    shading: { name, low, high, levels },
  });
}

const state = {
  colouring: data.colourings[0],
  hidden: new Set(), // groups of the colouring that are switched off
  brushes: new Map(), // column number -> intervals, of which a box must lie in one
  selected: new Uint8Array(data.count).fill(1),
  design: data.knee ?? 0,
};

/** Mark the boxes that pass all filters, and return how many they are. */
function applyFilters() {
  const { selected, hidden, colouring } = state;
  for (let box = 0; box < data.count; box++) selected[box] = !hidden.has(colouring.groups[box]);
  for (const [column, intervals] of state.brushes) {
    const { values } = columns[column];
    for (let box = 0; box < data.count; box++) {
      selected[box] &&= intervals.some((ends) => ends[0] <= values[box] && values[box] <= ends[1]);
    }
  }
  return selected.reduce((sum, flag) => sum + flag, 0);
}

/** An element whose children are elements or text. Names never pass through an HTML parser. */
function element(tag, properties, ...children) {
  const result = Object.assign(document.createElement(tag), properties);
  result.append(...children);
  return result;
}

/** Plotly reads tags and entities in its labels, and formulas between dollar signs. */
const forPlotly = (name) =>
  name.replace(/[&<>$]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;", $: "&#36;" })[c]);

const grouped = (count) => count.toLocaleString("en");

function formatted(number, digits = 6) {
  const rounded = Number(number.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

const INK = "#1c2530";
const PALE = "#e8ebef";
const FONT = { family: getComputedStyle(document.body).fontFamily, size: 13, color: INK };
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["select2d", "zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { scale: 3 },
};
const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));

/** Round numbers as the ticks of a logarithmic column, over a range in decades. */
function ticks(column, [low, high]) {
  if (!columns[column].log) return {};
  const span = high - low;
  let numbers = [0.1, 0.3, 0.5, 0.7, 0.9].map((share) => 10 ** (low + share * span));
  if (span > 0.7) {
    numbers = [];
    for (let power = Math.floor(low); power <= high; power += Math.ceil(span / 8)) {
      numbers.push(...(span > 2.5 ? [1] : [1, 2, 5]).map((digit) => digit * 10 ** power));
    }
  }
  const digits = Math.max(2, Math.ceil(1.5 - Math.log10(span)));
  const ticktext = numbers
    .map((number) => formatted(number, digits))
    .filter((text) => low - 1e-9 <= Math.log10(text) && Math.log10(text) <= high + 1e-9);
  return { tickvals: ticktext.map(Math.log10), ticktext };
}

function axis(name, options) {
  return {
    title: { text: forPlotly(name), standoff: 8, font: { size: 14 } },
    automargin: true,
    exponentformat: "power",
    gridcolor: "#eef1f4",
    linecolor: "#a9b2bd",
    tickcolor: "#a9b2bd",
    ticks: "outside",
    showline: true,
    zeroline: false,
    ...options,
  };
}
