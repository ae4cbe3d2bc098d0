// Parallel coordinates: a line for each box, across all quantities.
// They are drawn on a plain canvas, since Plotly's need WebGL, which remote desktops often lack.

const LINES = 800;

class Parallel {
  constructor(id) {
    this.canvas = element("canvas", {});
    this.axes = listed.map((column) => this.axis(column));
    this.plot = byId(id);
    this.plot.style.minWidth = `${76 * columns.length}px`;
    byId("workbench").classList.toggle("many", columns.length > 10);
    this.plot.append(this.canvas, ...this.axes.map(({ whole }) => whole));
    // A fixed shuffle, so that lines stay in place while a limit moves.
    const place = Float64Array.from({ length: data.count }, (_, box) => (box * 0.618033988749895) % 1);
    this.order = Uint32Array.from(place.keys()).sort((a, b) => place[a] - place[b]);
  }

  start() {
    on("selection", () => this.draw());
    new ResizeObserver(() => this.draw()).observe(this.plot);
  }

  /** How far down its axis a value is, from 0 to 1. */
  depth({ range: [low, high] }, value) {
    return Math.min(Math.max((high - value) / (high - low), 0), 1);
  }

  axis(column) {
    const { tickvals, ticktext } = ticks(column, column.range);
    const marks = tickvals.map((value, i) => element("span", { style: `top: ${100 * this.depth(column, value)}%` }, ticktext[i]));
    const band = element("div", { className: "band", hidden: true });
    const track = element("div", { className: "track" }, band, ...marks);
    const valueAt = ({ clientY }) => {
      const { top, height } = track.getBoundingClientRect();
      return column.range[1] - ((clientY - top) / height) * (column.range[1] - column.range[0]);
    };
    track.onpointerdown = (start) => {
      const ends = (event) => [valueAt(start), valueAt(event)];
      track.setPointerCapture(start.pointerId);
      track.onpointermove = (event) => this.cover(column, band, ends(event));
      track.onlostpointercapture = () => (track.onpointermove = track.onpointerup = null);
      // A click lifts the limit.
      track.onpointerup = (event) => brush([[column, Math.abs(event.clientY - start.clientY) > 3 ? ends(event) : null]]);
    };
    return { track, band, whole: element("div", {}, element("p", {}, ...label(column)), track) };
  }

  cover(column, band, ends) {
    band.hidden = !ends;
    const [top, bottom] = extent((ends ?? []).map((end) => this.depth(column, end)));
    Object.assign(band.style, { top: `${100 * top}%`, bottom: `${100 - 100 * bottom}%` });
  }

  /** Some others as context, then some of the selected boxes, with the lowest group last. */
  lines() {
    const [selected, context] = [[], []];
    const { groups } = state.colouring;
    for (const box of this.order) {
      if (state.selected[box]) {
        if (selected.length < LINES) selected.push(box);
      } else if (context.length < LINES / 2 && !state.hidden.has(groups[box])) context.push(box);
    }
    const levels = state.colouring.shading?.levels ?? 0; // the shades of a ramp stay mixed
    return [...context, ...selected.sort((a, b) => Math.max(groups[b], levels - 1) - Math.max(groups[a], levels - 1))];
  }

  draw() {
    const { canvas, axes } = this;
    const frame = canvas.getBoundingClientRect();
    Object.assign(canvas, { width: frame.width * devicePixelRatio, height: frame.height * devicePixelRatio });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const places = axes.map(({ track }) => track.getBoundingClientRect());
    const { groups, colours } = state.colouring;
    const boxes = this.lines();
    pen.globalAlpha = boxes.length > 200 ? 0.45 : 0.8;
    for (const box of boxes) {
      pen.strokeStyle = state.selected[box] ? colours[groups[box]] : PALE;
      pen.beginPath();
      listed.forEach((column, i) => {
        const { left, top, width, height } = places[i];
        pen.lineTo(left + width / 2 - frame.left, top - frame.top + height * this.depth(column, column.values[box]));
      });
      pen.stroke();
    }
    listed.forEach((column, i) => this.cover(column, axes[i].band, state.limits.get(column)?.map((end) => onAxis(column, end))));
  }
}
