// Two columns against each other: the front, and the parameter space.

/** Marks are SVG, which is sharp in print and needs no graphics card. More would be slow. */
const MARKS = 2500;

class Scatter {
  /** `marked` returns the design to point out. A plot that is not `live` is only looked at. */
  constructor(id, axes, { marked, live }) {
    Object.assign(this, { plot: byId(id), axes: axes.map((index) => columns[index]), marked, live, zoom: null });
    const menus = [1, 0].map((side) => {
      const options = columns.map((column) => element("option", { selected: column === this.axes[side] }, column.name));
      const onchange = (event) => {
        this.axes[side] = columns[event.target.selectedIndex];
        this.zoom = null;
        this.draw();
      };
      return element("select", { onchange, ariaLabel: side ? "Vertical axis" : "Horizontal axis" }, ...options);
    });
    byId(`${id}-axes`).append(menus[0], " against ", menus[1]);
  }

  async start() {
    await this.draw();
    on("selection", () => this.draw());
    if (!this.live) return;
    on("design", () => this.moveMark());
    const ariaLabel = "Plot of the designs. The arrow keys move from one to the next.";
    Object.assign(this.plot, { tabIndex: 0, role: "application", ariaLabel, onkeydown: (event) => this.step(event) });
    this.plot.on("plotly_click", ({ points }) => choose(designOf(points[0].customdata)));
    this.plot.on("plotly_selected", (event) => {
      if (event?.range) brush([event.range.x, event.range.y].map((ends, side) => [this.axes[side], ends]));
    });
    this.plot.on("plotly_doubleclick", () => {
      this.zoom = null;
      this.draw();
    });
    this.plot.on("plotly_relayout", (change) => {
      if (change.autosize) this.draw();
      if (!Object.keys(change).some((key) => /^[xy]axis\./.test(key))) return;
      this.zoom = [this.plot.layout.xaxis.range, this.plot.layout.yaxis.range].map((range) => [...range]);
      this.draw();
    });
  }

  /** Choose the nearest selected design that lies visibly further in an arrow's direction. */
  step(event) {
    const [side, sign] = { ArrowRight: [0, 1], ArrowLeft: [0, -1], ArrowUp: [1, 1], ArrowDown: [1, -1] }[event.key] ?? [];
    if (!sign || !state.design) return;
    event.preventDefault();
    const ranges = this.ranges();
    const offset = (box, s) => (this.axes[s].values[box] - this.axes[s].values[state.design.box]) / (ranges[s][1] - ranges[s][0]);
    const next = least(state.selection, (box) => {
      const along = sign * offset(box, side);
      return along > 0.015 ? along + 2 * Math.abs(offset(box, 1 - side)) : Infinity;
    });
    if (next !== null) choose(designOf(next));
  }

  /** With two parameters on the axes, the marks are the boxes themselves. */
  get tiled() {
    return this.live && indices !== null && this.axes[0] !== this.axes[1] && this.axes.every(({ index }) => index < n);
  }

  /** They take in the marked design, which need not lie among the boxes. */
  ranges() {
    return this.zoom ?? this.axes.map((column) => {
      const beyond = this.live ? NaN : onAxis(column, this.marked()?.numbers[column.index]);
      const [low, high] = extent([...column.range, beyond].filter(Number.isFinite));
      return [low - (high - low) / 30, high + (high - low) / 30];
    });
  }

  positions(column) {
    if (!this.tiled) return column.values;
    column.centres ??= Float64Array.from(indices[column.index], (i) => {
      const start = onAxis(column, column.lower) + 2 * column.radius * i;
      return (start + Math.min(start + 2 * column.radius, onAxis(column, column.upper))) / 2;
    });
    return column.centres;
  }

  /** Of the boxes in each cell of a raster, the one on top. The raster is as fine as `MARKS` allows. */
  visible(x, y, [xRange, yRange], layerOf) {
    if (data.count <= MARKS) return { boxes: [...x.keys()], cells: Infinity };
    for (let cells = 280; ; cells = Math.round(cells / 1.4)) {
      const cell = (value, [low, high]) => Math.floor((cells * (value - low)) / (high - low));
      const top = new Int32Array(cells * cells).fill(-1);
      for (let box = 0; box < data.count; box++) {
        const i = cell(x[box], xRange);
        const j = cell(y[box], yRange);
        if (i < 0 || j < 0 || i >= cells || j >= cells) continue;
        const other = top[i * cells + j];
        if (other < 0 || layerOf(box) < layerOf(other)) top[i * cells + j] = box;
      }
      const boxes = top.filter((box) => box >= 0);
      if (boxes.length <= MARKS) return { boxes, cells };
    }
  }

  /** Marks are so large that a filled area has no holes. */
  marker(ranges, cells) {
    const pixels = [this.plot.clientWidth - 66, this.plot.clientHeight - 70];
    const cell = Math.max(...pixels) / cells;
    if (!this.tiled) return { size: Math.max(data.count > 1000 ? 5 : data.count > 30 ? 7 : 10, 1.5 * cell) };
    const sides = this.axes.map(({ radius }, i) => (2 * radius * pixels[i]) / (ranges[i][1] - ranges[i][0]));
    const tile = Math.min(...sides) > 8 ? Math.min(...sides) : Math.max(...sides) + 1;
    return { size: Math.min(Math.max(tile, 1.5 * cell, 4), 60), symbol: "square" };
  }

  draw() {
    const [x, y] = this.axes.map((column) => this.positions(column));
    const ranges = this.ranges();
    // A layer for each group, and a last one of the boxes that are filtered out.
    const colours = [...state.colouring.colours, PALE];
    const layerOf = (box) => (state.selected[box] ? state.colouring.groups[box] : colours.length - 1);
    const [layers, visible] = [colours.map(() => []), this.visible(x, y, ranges, layerOf)];
    for (const box of visible.boxes) layers[layerOf(box)].push(box);
    const marker = this.marker(ranges, visible.cells);
    const traces = layers.map((boxes, layer) => ({
      type: "scatter",
      mode: "markers",
      x: boxes.map((box) => x[box]),
      y: boxes.map((box) => y[box]),
      customdata: boxes,
      marker: { ...marker, color: colours[layer] },
      unselected: { marker: { opacity: 1 } },
      selectedpoints: null,
      ...(this.live && layer < colours.length - 1
        ? { hovertemplate: boxes.map((box) => this.hint(box)) }
        : { hoverinfo: "skip" }),
    }));
    const [xaxis, yaxis] = this.axes.map((column, side) =>
      axis(column.title, { range: ranges[side], fixedrange: isTouch, ...ticks(column, ranges[side]) }),
    );
    const layout = {
      font: FONT,
      margin: { l: 56, r: 10, t: 24, b: 46 },
      showlegend: false,
      dragmode: this.plot.layout?.dragmode ?? (isTouch ? false : "select"),
      selectdirection: "d",
      hovermode: "closest",
      selections: [],
      shapes: this.mark(),
      xaxis,
      yaxis,
    };
    this.drawnRanges = String(ranges);
    const drawn = traces.filter((trace) => trace.x.length).reverse();
    return Plotly.react(this.plot, drawn, layout, { ...CONFIG, staticPlot: !this.live });
  }

  hint(box) {
    const lines = this.axes.map((column) => withUnit(`${column.name} = ${formatted(column.exact[box])}`, column));
    return `${lines.map((line) => forPlotly(line).replaceAll("%", "&#37;")).join("<br>")}<extra></extra>`;
  }

  /** A ring around a box, or a diamond at any other design. */
  mark() {
    const design = this.marked();
    if (!design) return [];
    const [xanchor, yanchor] = this.axes.map((column) =>
      this.live ? this.positions(column)[design.box] : onAxis(column, design.numbers[column.index]),
    );
    if (!Number.isFinite(xanchor + yanchor)) return [];
    const at = { xsizemode: "pixel", ysizemode: "pixel", xanchor, yanchor };
    if (!this.live) {
      return [{ ...at, type: "path", path: "M0,10L10,0L0,-10L-10,0Z", fillcolor: INK, line: { color: "white", width: 2 } }];
    }
    const ring = { ...at, type: "circle", x0: -8, x1: 8, y0: -8, y1: 8 };
    return [
      { ...ring, line: { color: "white", width: 5 } },
      { ...ring, line: { color: INK, width: 2 } },
    ];
  }

  moveMark() {
    return String(this.ranges()) === this.drawnRanges ? Plotly.relayout(this.plot, { shapes: this.mark() }) : this.draw();
  }
}
