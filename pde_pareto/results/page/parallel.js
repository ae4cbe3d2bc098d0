// Parallel coordinates: a line for each box, across all parameters and objectives.

const LINES = 2500;

class Parallel {
  constructor(id, listeners) {
    this.plot = byId(id);
    this.listeners = listeners;
    // A fixed shuffle, so that lines stay in place while a brush moves.
    const place = Float64Array.from({ length: data.count }, (_, box) => (box * 0.618033988749895) % 1);
    this.order = Uint32Array.from(place.keys()).sort((a, b) => place[a] - place[b]);
  }

  async start() {
    if (!hasWebGL) {
      this.plot.parentElement.hidden = true;
      return;
    }
    await this.draw();
    this.plot.on("plotly_restyle", ([change]) => {
      if (!Object.keys(change).some((key) => key.endsWith("constraintrange"))) return;
      this.listeners.brush(
        this.plot.data[0].dimensions.map(({ column, constraintrange: ends }) => [
          column,
          ends?.length ? (Array.isArray(ends[0]) ? ends : [ends]).map((pair) => [...pair]) : null,
        ]),
      );
    });
  }

  /** Some of the selected boxes, with the lowest group last, and some others as context. */
  lines() {
    const [selected, context] = [[], []];
    const { groups } = state.colouring;
    for (const box of this.order) {
      if (state.selected[box]) {
        if (selected.length < LINES) selected.push(box);
      } else if (context.length < LINES / 2 && !state.hidden.has(groups[box])) context.push(box);
    }
    return [...context, ...selected.sort((a, b) => groups[b] - groups[a])];
  }

  draw() {
    if (!hasWebGL) return null;
    const boxes = this.lines();
    const { groups, colours } = state.colouring;
    const last = Math.max(colours.length - 1, 1);
    const crowded = columns.some(({ name }) => 9 * name.length * columns.length > this.plot.clientWidth);
    const trace = {
      type: "parcoords",
      // Plotly draws the highest colour value on top.
      line: {
        color: boxes.map((box) => last - groups[box]),
        colorscale: colours.map((colour, group) => [1 - group / last, colour]).reverse(),
        cmin: 0,
        cmax: last,
      },
      unselected: { line: { color: PALE, opacity: 1 } },
      labelangle: crowded ? -20 : 0,
      labelfont: { ...FONT, size: 14 },
      tickfont: { ...FONT, size: 11 },
      rangefont: { size: 1, color: "rgba(0,0,0,0)" },
      dimensions: columns.map(({ name, values, range }, column) => ({
        column,
        // Plotly tells axes apart by their labels, and an objective may be named as a parameter.
        label: forPlotly(name) + (column < n ? "" : "\u200b"),
        values: boxes.map((box) => values[box]),
        range: [...range],
        tickformat: ".4~g",
        ...ticks(column, range),
        constraintrange: structuredClone(state.brushes.get(column)),
      })),
    };
    const layout = { font: FONT, margin: { l: 56, r: 56, t: crowded ? 76 : 50, b: 14 } };
    return Plotly.react(this.plot, [trace], layout, { ...CONFIG, modeBarButtons: [["toImage"]] });
  }
}
