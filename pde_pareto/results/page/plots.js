// What all plots share.

const INK = "#1c2530";
const PALE = "#e8ebef";
const FONT = { family: getComputedStyle(document.body).fontFamily, size: 13, color: INK };
/** A finger on a plot has to scroll the page, so there limits are typed. */
const isTouch = matchMedia("(pointer: coarse)").matches;
const CONFIG = {
  responsive: true,
  displaylogo: false,
  displayModeBar: isTouch ? false : "hover",
  modeBarButtons: [["select2d", "zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { scale: 3 },
};

/** Plotly reads tags and entities in its labels, and formulas between dollar signs. */
const forPlotly = (name) =>
  name.replace(/[&<>$]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;", $: "&#36;" })[c]);

/** Round numbers as the ticks of a column, over a range along its axis. */
function ticks(column, [low, high]) {
  const span = high - low;
  let numbers = [];
  if (column.log && span > 0.7) {
    for (let power = Math.floor(low); power <= high; power += Math.ceil(span / 6)) {
      numbers.push(...(span > 2.2 ? [1] : [1, 2, 5]).map((digit) => digit * 10 ** power));
    }
  } else {
    const [first, last] = [low, high].map((end) => inUnits(column, end));
    const decade = 10 ** Math.floor(Math.log10((last - first) / 6));
    const step = decade * [1, 2, 5, 10].find((digit) => 6 * digit * decade >= last - first);
    numbers = Array.from({ length: 8 }, (_, i) => (Math.floor(first / step) + i) * step);
  }
  numbers = numbers.filter((number) => low - 1e-9 * span <= onAxis(column, number) && onAxis(column, number) <= high + 1e-9 * span);
  return { tickvals: numbers.map((number) => onAxis(column, number)), ticktext: numbers.map((number) => formatted(number, 12)) };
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

function showLegend() {
  const { groups, names, colours, shading } = state.colouring;
  const entry = (members, by = "", ...more) => {
    const onchange = (event) => {
      for (const group of members) state.hidden[event.target.checked ? "delete" : "add"](group);
      applyFilters();
    };
    const input = element("input", { type: "checkbox", checked: true, onchange });
    input.style.accentColor = colours[members[members.length >> 1]];
    return element("li", {}, element("label", {}, input, names[members[0]] + by, ...more));
  };
  const levels = shading?.levels ?? 0;
  const plain = [...new Set(groups)].filter((group) => group >= levels).sort((a, b) => a - b);
  const entries = plain.map((group) => entry([group]));
  if (shading) {
    const ramp = element("span", { className: "ramp" });
    ramp.style.background = `linear-gradient(to right, ${colours.slice(0, levels)})`;
    const [low, high] = [shading.low, shading.high].map((end) => small(formatted(end, 3)));
    entries.unshift(entry([...Array(levels).keys()], `, by ${shading.name}`, element("span", { className: "scale" }, low, ramp, high)));
  }
  byId("legend").replaceChildren(...entries);
}

function startColours() {
  byId("colour").append(...data.colourings.map(({ title }) => element("option", {}, title)));
  byId("colour").onchange = (event) => {
    state.colouring = data.colourings[event.target.selectedIndex];
    showLegend();
    if (!state.hidden.size) return emit("selection");
    state.hidden.clear();
    return applyFilters();
  };
  showLegend();
}
