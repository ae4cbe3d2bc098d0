// Limits, typed or brushed. What stands in the fields is what holds.

const fields = new Map(); // column -> its two inputs

function readLimits() {
  state.limits.clear();
  for (const [column, inputs] of fields) {
    const ends = inputs.map(({ value }, side) => (value === "" ? (2 * side - 1) * Infinity : Number(value)));
    if (ends.some(Number.isFinite)) state.limits.set(column, ends);
    for (const input of inputs) {
      input.classList.toggle("set", input.value !== "");
      input.ariaInvalid = String(input.validity.badInput || ends[0] > ends[1]);
    }
  }
  return applyFilters();
}

/** Take limits from pairs of a column and two places on its axis; without places, lift them. */
function brush(changes) {
  for (const [column, places] of changes) {
    const ends = extent(places ?? []).map((end) => inUnits(column, end));
    // An end beyond all designs limits nothing.
    const binding = [ends[0] > column.ends[0], ends[1] < column.ends[1]];
    fields.get(column).forEach((input, side) => {
      input.value = places?.length && binding[side] ? bare(ends[side], digitsOf(column)) : "";
    });
  }
  setTimeout(readLimits); // once Plotly is done with the gesture
}

/** The limits as `pde-pareto pick --where` reads them. */
function limitTexts() {
  return [...state.limits].map(([{ symbol }, ends]) => {
    const [low, high] = ends.map((end) => (Number.isFinite(end) ? bare(end, 15) : null));
    return high === null ? `${symbol} >= ${low}` : `${low === null ? "" : `${low} <= `}${symbol} <= ${high}`;
  });
}

function startLimits() {
  let waiting;
  const typing = () => {
    clearTimeout(waiting);
    waiting = setTimeout(readLimits, 250);
  };
  for (const column of listed) {
    const inputs = ["at least", "at most"].map((words, side) =>
      element("input", {
        type: "number",
        step: "any",
        placeholder: bare(column.ends[side], digitsOf(column) - 1),
        ariaLabel: `${column.title} ${words}`,
        oninput: typing,
      }),
    );
    fields.set(column, inputs);
    byId("limits").append(element("div", {}, element("span", {}, ...label(column)), inputs[0], small("to"), inputs[1]));
  }
  byId("reset").onclick = () => brush(listed.map((column) => [column, null]));
  on("selection", () => {
    byId("selected").textContent = `${grouped(state.selection.length)} of ${counted(data.count, "design")} selected`;
    byId("reset").disabled = !state.limits.size;
  });
}
