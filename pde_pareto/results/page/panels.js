// The parts of the page that are text, and the greedy's convergence.

function showSummary() {
  const plural = (count, one, many) => [count, count === 1 ? one : many];
  const figures = [
    plural(summary.boxes, "box", "boxes"),
    plural(summary.components, "component", "components"),
    [summary.nondominated, "nondominated"],
    [summary.undecided || null, "undecided"],
    plural(summary.basis_size, "basis function", "basis functions"),
    plural(summary.box_tests, "box test", "box tests"),
  ];
  for (const [count, label] of figures.filter(([count]) => count !== null)) {
    byId("figures").append(element("div", {}, element("dt", {}, label), element("dd", {}, grouped(count))));
  }
  if (summary.proved_share > 0 && !summary.complete) {
    const share = `${Math.floor(1000 * summary.proved_share) / 10}%`;
    byId("figures").append(element("div", {}, element("dt", {}, "of the bounds proved"), element("dd", {}, share)));
  }
  Object.assign(byId("proof"), { textContent: summary.proof, className: summary.complete ? "complete" : "" });
  byId("activity").hidden = !data.activity.length;
  byId("activity").lastChild.append(...data.activity.map((line) => element("li", {}, line)));
  for (const key of ["proved", "sampled"]) {
    const lines = summary[key].length ? summary[key] : ["Nothing is recorded."];
    byId(key).append(...lines.map((line) => element("li", {}, line)));
  }
  const times = Object.entries(summary.seconds).map(([phase, s]) => `${phase} ${s.toFixed(2)} s`);
  byId("footer").append([`pde-pareto ${summary.version}`, `${summary.method} method`, ...times].join(" · "));
}

function showNotices() {
  const notices = [];
  if (!data.count) notices.push("The covering is empty: no box of this kind was found within the bounds.");
  else if (summary.method === "boundary") {
    notices.push("These boxes are the boundary of the set. Designs inside it are not shown, and may be better.");
  }
  notices.push(...data.notices);
  if (data.count && !hasWebGL) notices.push("This browser has no WebGL, so the parallel coordinates are left out.");
  Object.assign(byId("notice"), { textContent: notices.join(" "), hidden: !notices.length });

  const thinned = [];
  if (data.count < summary.boxes) {
    thinned.push(
      `this page holds ${grouped(data.count)} of the ${grouped(summary.boxes)} boxes, with the front ` +
      "preferred, and points.csv has them all",
    );
  }
  if (data.count > MARKS) thinned.push("of marks that overlap one is drawn, so zoom in for more");
  if (data.count > LINES && hasWebGL) {
    thinned.push(`the parallel coordinates show up to ${grouped(LINES)} of the selected boxes`);
  }
  if (thinned.length) byId("thinning").textContent = `Thinned to stay smooth: ${thinned.join("; ")}.`;
}

function showLegend(changed) {
  const { groups, names, colours, shading } = state.colouring;
  const entry = (members, ...more) => {
    const onchange = (event) => {
      for (const group of members) state.hidden[event.target.checked ? "delete" : "add"](group);
      changed();
    };
    const input = element("input", { type: "checkbox", checked: true, onchange });
    input.style.accentColor = colours[members[members.length >> 1]];
    return element("li", {}, element("label", {}, input, names[members[0]], ...more));
  };
  const levels = shading?.levels ?? 0;
  const plain = [...new Set(groups)].filter((group) => group >= levels).sort((a, b) => a - b);
  const entries = plain.map((group) => entry([group]));
  if (shading) {
    const ramp = element("span", { className: "ramp" });
    ramp.style.background = `linear-gradient(to right, ${colours.slice(0, levels)})`;
    const [low, high] = [shading.low, shading.high].map((end) => element("small", {}, formatted(end, 3)));
    entries.unshift(entry([...Array(levels).keys()], `, by ${shading.name}`, low, ramp, high));
  }
  byId("legend").replaceChildren(...entries);
}

/** Widened by the rounding of the value and rounded up, so that it holds for what is shown. */
function errorBar(error, value) {
  if (!Number.isFinite(error)) return " ± ∞";
  const bar = error + Math.abs(value - Number(formatted(value)));
  const unit = 10 ** (Math.floor(Math.log10(bar)) - 1);
  return error ? ` ± ${formatted(Math.ceil(bar / unit) * unit, 2)}` : "";
}

function showDesign() {
  const box = state.design;
  const heading = (text) => element("tr", {}, element("th", { colSpan: 2 }, text));
  const row = (name, ...cell) => element("tr", {}, element("th", {}, name), element("td", {}, ...cell));
  const numbers = columns.map(({ name, exact: values }, column) => {
    const bar = errors?.[column - n] ? errorBar(errors[column - n][box], values[box]) : "";
    return row(name, element("data", { value: values[box] }, formatted(values[box])), element("small", {}, bar));
  });
  const [first, ...others] = [...multipliers.keys()].filter((i) => multipliers[i][box] > 0);
  const traded = (i) => critical[box] && summary.traded.includes(columns[n + i].name);
  const rates = others.filter((i) => traded(i) && traded(first)).map((i) =>
    row(`1 less in ${columns[n + i].name}`, formatted(multipliers[i][box] / multipliers[first][box], 3)),
  );
  const free = columns.slice(n, n + k).filter((_, i) => !(multipliers[i][box] > 0));
  if (rates.length && free.length) rates.push(row("regardless of", free.map(({ name }) => name).join(", ")));
  const offBounds = columns.slice(0, n).filter(({ values, lower, upper }) => {
    const gap = Math.min(values[box] - lower, upper - values[box]);
    return !summary.constrained || gap > 1e-10 * (upper - lower);
  });
  const held = summary.constraints.filter(({ row }) => active?.[row][box]);
  if (rates.length && k > offBounds.length - held.length + 1) {
    rates.push(row("", element("small", {}, "other rates fit too")));
  }
  const conditions = summary.constraints.flatMap(({ name, row: c, equality }) => {
    const value = constraints[c][box];
    if (!active?.[c][box]) return row(name, `${value > 0 ? "broken" : "met"} by ${formatted(Math.abs(value), 3)}`);
    const gain = (prices[c][box] - (equality ? prices[c + 1][box] : 0)) / multipliers[first][box];
    const easing = `${equality ? "raising" : "easing"} it by 1 changes ${columns[n + first].name} by`;
    return [row(name, "active"), row(element("small", {}, easing), formatted(-gain, 3))];
  });
  const section = (title, rows) => (rows.length ? [heading(title), ...rows] : []);
  const start = !summary.knee ? "A box of the covering" : k > 1 ? "The box at the knee" : "The best box";
  byId("design-title").textContent = box === (data.knee ?? 0) ? start : "The box you clicked";
  byId("numbers").replaceChildren(
    heading("Parameters"),
    ...numbers.slice(0, n),
    heading("Objectives"),
    ...numbers.slice(n, n + k),
    ...section("Outputs", numbers.slice(n + k)),
    ...section("Constraints", conditions),
    ...(rates.length ? [heading(`Trade-offs: cost in ${columns[n + first].name} of`), ...rates] : []),
    heading("Standing"),
    ...data.facts.map(({ title, groups, names }) => row(title, names[groups[box]])),
  );
}

/** The command that picks within the brushes. Of several intervals on an axis, it takes their hull. */
function showCommand() {
  const quoted = (text) => (/^\w[\w.-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
  const limits = [...state.brushes].map(([column, intervals]) => {
    const [low, high] = [Math.min, Math.max].map((end) => formatted(inUnits(column, end(...intervals.flat()))));
    return [" ", element("span", {}, `--where=${quoted(`${low} <= ${columns[column].name} <= ${high}`)}`)];
  });
  byId("command").replaceChildren(`pde-pareto pick ${quoted(data.folder)}`, ...limits.flat());
}

function showConvergence() {
  const steps = data.history.filter(([, error]) => error > 0);
  byId("greedy").hidden = !steps.length;
  if (!steps.length) return null;
  const trace = {
    x: steps.map(([size]) => size),
    y: steps.map(([, error]) => error),
    mode: "lines+markers",
    line: { color: "#0072b2" },
    hovertemplate: "%{x} functions: %{y:.3~g}<extra></extra>",
  };
  const [least, most] = extent([1, ...trace.y]);
  const dtick = Math.max(1, Math.ceil(Math.log10(most / least) / 6));
  const tolerance = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1 };
  const layout = {
    font: FONT,
    margin: { l: 56, r: 10, t: 24, b: 46 },
    xaxis: axis("basis functions", steps.at(-1)[0] < 12 ? { dtick: 1 } : {}),
    yaxis: axis(`${summary.greedy === "strong" ? "error" : "error bound"} / epsilon`, { type: "log", dtick }),
    shapes: [{ ...tolerance, line: { color: "#5b6675", width: 1, dash: "dash" } }],
  };
  return Plotly.newPlot("convergence", [trace], layout, { ...CONFIG, modeBarButtons: [["toImage"]] });
}
