// What the page says before the reader does anything: the question, the answer and the evidence.

function showQuestion() {
  const bold = (name) => element("b", {}, name);
  const names = (items) => series(items.map(({ name }) => bold(name)));
  const over = n > 6 ? [bold(`${n} parameters`)] : names(summary.parameters);
  const limits = summary.constraints.map(({ name, text }) => bold(text ?? name));
  const under = limits.length ? [", subject to ", ...series(limits)] : [];
  byId("question").append("Minimise ", ...names(summary.objectives), " by choosing ", ...over, ...under, ".");
  Object.assign(byId("proof"), { textContent: data.verdict, className: summary.complete ? "complete" : "" });
  byId("notice").append(...data.notices.map((text) => element("p", {}, text)));
  byId("notice").hidden = !data.notices.length;
}

function showPart() {
  const images = data.pictures.map(({ source, text }) => element("img", { src: source, alt: text }));
  const buttons = data.pictures.map(({ title }, i) => button(title, () => show(i)));
  function show(shown) {
    images.forEach((image, i) => image.classList.toggle("shown", i === shown));
    buttons.forEach((tab, i) => (tab.ariaPressed = String(i === shown)));
  }
  byId("part").hidden = !images.length;
  byId("pictures").append(...images);
  if (images.length > 1) byId("cases").append(...buttons);
  show(least(images.keys(), (i) => -data.pictures[i].peak) ?? 0);
}

function showRecommended() {
  const designs = data.recommended.map(({ box, title }) => designOf(box, title));
  byId("recommendation").hidden = !designs.length;
  const heads = designs.map((design) => {
    const show = () => {
      choose(design);
      byId("design").scrollIntoView({ block: "nearest" });
    };
    return element("th", { scope: "col" }, button(design.title, show, { title: "Show this design below" }));
  });
  byId("recommended").append(element("thead", {}, element("tr", {}, element("td", {}), ...heads)), sideBySide(designs));
  if (designs.length > 1) {
    byId("balance").textContent =
      "The balanced design gives all objectives equal weight, each measured against its range. The others go to one extreme.";
  }
}

function showEvidence() {
  const figures = [
    [summary.boxes, "box", "boxes"],
    [summary.nondominated, "nondominated"],
    [summary.undecided || null, "undecided"],
    [summary.components, "component", "components"],
    [summary.basis_size, "basis function", "basis functions"],
    [summary.box_tests, "box test", "box tests"],
  ];
  for (const [count, one, many = one] of figures.filter(([count]) => count !== null)) {
    const name = element("dt", {}, count === 1 ? one : many);
    byId("figures").append(element("div", {}, name, element("dd", {}, grouped(count))));
  }
  for (const [title, lines] of data.claims.filter(([, lines]) => lines.length)) {
    byId("claims").append(element("h3", {}, title), element("ul", {}, ...lines.map((line) => element("li", {}, line))));
  }
  const times = Object.entries(summary.seconds).map(([phase, s]) => `${phase} ${s.toFixed(2)} s`);
  byId("footer").append([`pde-pareto ${summary.version}`, `${summary.method} method`, ...times].join(" · "));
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
  const [low, high] = extent([1, ...trace.y]);
  const dtick = Math.max(1, Math.ceil(Math.log10(high / low) / 5));
  const tolerance = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1 };
  const layout = {
    font: FONT,
    margin: { l: 56, r: 10, t: 12, b: 46 },
    dragmode: false,
    xaxis: axis("basis functions", steps.at(-1)[0] < 12 ? { dtick: 1 } : {}),
    yaxis: axis(`${summary.greedy === "strong" ? "error" : "error bound"} / epsilon`, { type: "log", dtick }),
    shapes: [{ ...tolerance, line: { color: "#5b6675", width: 1, dash: "dash" } }],
  };
  return Plotly.newPlot("convergence", [trace], layout, { ...CONFIG, displayModeBar: false });
}
