// Two columns against each other: the parameter space and the front.

/** Beyond this many boxes, only one is drawn of those that would hide each other. */
const MARKS = hasWebGL ? 20000 : 3000;
const CELLS = hasWebGL ? 200 : 50;

class Scatter {
  constructor(id, x, y, listeners) {
    this.plot = byId(id);
    this.axes = [x, y];
    this.listeners = listeners;
    this.zoom = null;
    const menus = [1, 0].map((side) => {
      const options = columns.map(({ name }, column) =>
        element("option", { selected: column === this.axes[side] }, name),
      );
      const onchange = (event) => {
        this.axes[side] = event.target.selectedIndex;
        this.zoom = null;
        this.draw();
      };
      return element("select", { onchange, ariaLabel: `${"xy"[side]} axis` }, ...options);
    });
    byId(`${id}-axes`).append(menus[0], " against ", menus[1]);
  }

  async start() {
    await this.draw();
    this.plot.on("plotly_click", ({ points }) => this.listeners.click(points[0].customdata));
    this.plot.on("plotly_selected", (event) => {
      if (!event?.range) return;
      const sorted = (ends) => [[Math.min(...ends), Math.max(...ends)]];
      this.listeners.brush([
        [this.axes[0], sorted(event.range.x)],
        [this.axes[1], sorted(event.range.y)],
      ]);
    });
    this.plot.on("plotly_doubleclick", () => {
      this.zoom = null;
      this.draw();
    });
    this.plot.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => /^[xy]axis\.|^autosize/.test(key))) return;
      this.zoom = [this.plot.layout.xaxis.range, this.plot.layout.yaxis.range].map((r) => [...r]);
      this.draw();
    });
  }

  /** With two parameters on the axes, the marks are the boxes themselves. */
  get tiled() {
    return indices !== null && this.axes[0] !== this.axes[1] && Math.max(...this.axes) < n;
  }

  ranges() {
    return this.zoom ?? this.axes.map((column) => {
      const [low, high] = columns[column].range;
      return [low - (high - low) / 40, high + (high - low) / 40];
    });
  }

  positions(column) {
    const about = columns[column];
    if (!this.tiled) return about.values;
    about.centres ??= Float64Array.from(indices[column], (i) => {
      const start = about.lower + 2 * about.radius * i;
      return (start + Math.min(start + 2 * about.radius, about.upper)) / 2;
    });
    return about.centres;
  }

  /** Lists of boxes to draw: one for each group, and a last one of those filtered out. */
  layers(x, y, [xRange, yRange]) {
    const { groups, colours } = state.colouring;
    const layers = [...colours, PALE].map(() => []);
    const layerOf = (box) => (state.selected[box] ? groups[box] : colours.length);
    const cell = (value, [low, high]) => Math.floor((CELLS * (value - low)) / (high - low));
    const top = new Int32Array(CELLS * CELLS).fill(-1);
    for (let box = 0; box < data.count; box++) {
      if (data.count <= MARKS) {
        layers[layerOf(box)].push(box);
        continue;
      }
      const [i, j] = [cell(x[box], xRange), cell(y[box], yRange)];
      if (i < 0 || j < 0 || i >= CELLS || j >= CELLS) continue;
      const other = top[i * CELLS + j];
      if (other < 0 || layerOf(box) < layerOf(other)) top[i * CELLS + j] = box;
    }
    for (const box of top) if (box >= 0) layers[layerOf(box)].push(box);
    return layers;
  }

  marker(ranges) {
    const size = data.count > 3000 ? 4.5 : data.count > 30 ? 7 : 10;
    if (!this.tiled) return { size };
    const pixels = [this.plot.clientWidth - 66, this.plot.clientHeight - 70];
    const sides = this.axes.map(
      (column, i) => (2 * columns[column].radius * pixels[i]) / (ranges[i][1] - ranges[i][0]),
    );
    const tile = Math.min(...sides) > 8 ? Math.min(...sides, 60) : Math.max(...sides) + 1;
    return { size: Math.max(Math.min(tile, 60), 4), symbol: "square" };
  }

  draw() {
    const [x, y] = this.axes.map((column) => this.positions(column));
    const ranges = this.ranges();
    const marker = this.marker(ranges);
    const colours = [...state.colouring.colours, PALE];
    const logarithmic = this.axes.some((column) => columns[column].log);
    const shown = (side, value) => formatted(inUnits(this.axes[side], value), 5);
    const traces = this.layers(x, y, ranges).map((boxes, layer) => ({
      type: hasWebGL ? "scattergl" : "scatter",
      mode: "markers",
      x: boxes.map((box) => x[box]),
      y: boxes.map((box) => y[box]),
      customdata: boxes,
      ...(logarithmic && { text: boxes.map((box) => `${shown(0, x[box])}, ${shown(1, y[box])}`) }),
      marker: { ...marker, color: colours[layer] },
      unselected: { marker: { opacity: 1 } },
      selectedpoints: null,
      ...(layer < colours.length - 1
        ? { hovertemplate: `${logarithmic ? "%{text}" : "%{x:.5~g}, %{y:.5~g}"}<extra></extra>` }
        : { hoverinfo: "skip" }),
    }));
    const [across, up] = this.axes.map((column) => columns[column].name);
    const layout = {
      font: FONT,
      margin: { l: 56, r: 10, t: 24, b: 46 },
      showlegend: false,
      dragmode: this.plot.layout?.dragmode ?? "select",
      selectdirection: "d",
      hovermode: "closest",
      selections: [],
      shapes: this.ring(),
      xaxis: axis(across, { range: ranges[0], ...ticks(this.axes[0], ranges[0]) }),
      yaxis: axis(up, { range: ranges[1], ...ticks(this.axes[1], ranges[1]) }),
    };
    const drawn = traces.filter((trace) => trace.x.length).reverse();
    return Plotly.react(this.plot, drawn, layout, CONFIG);
  }

  /** A circle around the design whose numbers are shown. */
  ring() {
    const [xanchor, yanchor] = this.axes.map((column) => this.positions(column)[state.design]);
    const circle = { type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor, yanchor };
    const size = { x0: -8, x1: 8, y0: -8, y1: 8 };
    return [
      { ...circle, ...size, line: { color: "white", width: 5 } },
      { ...circle, ...size, line: { color: INK, width: 2 } },
    ];
  }

  moveRing() {
    return Plotly.relayout(this.plot, { shapes: this.ring() });
  }
}
