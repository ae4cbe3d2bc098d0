// The side panel: one design's numbers, and the command that reproduces it.

const DIGITS = 5;

/** Widened by the rounding of the value and rounded up, so that it holds for what is shown. */
function errorBar(error, value, digits) {
  if (!Number.isFinite(error)) return "± ∞";
  const bar = error + Math.abs(value - Number(value.toPrecision(digits)));
  const unit = 10 ** (Math.floor(Math.log10(bar)) - 1);
  return error ? `± ${formatted(Math.ceil(bar / unit) * unit, 2)}` : "";
}

function numberRows(design, some) {
  return some.map((column) => {
    const [value, digits] = [design.numbers[column.index], Math.max(DIGITS, digitsOf(column))];
    const error = design.box === null ? 0 : (errors?.[column.index - n]?.[design.box] ?? 0);
    const bar = small(errorBar(error, value, digits));
    return row(column.name, figure(column, value, digits), column.unit && `\u00a0${column.unit}`, " ", bar);
  });
}

function margin(excess, constraint) {
  const broken = !(excess <= 0);
  return element("span", { className: broken ? "bad" : "" }, `${broken ? "broken" : "met"} by ${withUnit(formatted(Math.abs(excess), 3), constraint)}`);
}

/** What a gain in each objective costs in the first one that has weight here. */
function tradeOffRows(box, first, others) {
  const traded = (i) => critical[box] && summary.traded.includes(objectives[i].name);
  const rows = others.filter((i) => traded(i) && traded(first)).map((i) => {
    // A round step that is small against the front, since the rate holds only near this design.
    const step = 10 ** Math.floor(Math.log10(scale[i] / 10));
    const rate = formatted((step * multipliers[i][box]) / multipliers[first][box], 3);
    return row(`${withUnit(formatted(step), objectives[i])} less ${objectives[i].name}`, withUnit(`+${rate}`, objectives[first]));
  });
  if (!rows.length) return rows;
  const free = objectives.filter((_, i) => !(multipliers[i][box] > 0));
  if (free.length) rows.push(row("regardless of", free.map(({ name }) => name).join(", ")));
  const offBounds = parameters.filter(({ exact, lower, upper }) => {
    const gap = Math.min(exact[box] - lower, upper - exact[box]);
    return !summary.constrained || gap > 1e-10 * (upper - lower);
  });
  const held = summary.constraints.filter(({ row: c }) => active?.[c][box]);
  if (k > offBounds.length - held.length + 1) rows.push(row("", small("other rates fit too")));
  return rows;
}

function constraintRows(box, first) {
  return summary.constraints.flatMap((constraint) => {
    const { name, row: c, equality, step } = constraint;
    if (!active?.[c][box]) return row(name, margin(constraints[c][box], constraint));
    const gain = (prices[c][box] - (equality ? prices[c + 1][box] : 0)) / multipliers[first][box];
    const easing = `${equality ? "raising" : "easing"} it by ${withUnit(formatted(step), constraint)} changes ${objectives[first].name} by`;
    return [row(name, "at its limit"), row(small(easing), small(withUnit(formatted(-gain * step, 3), objectives[first])))];
  });
}

function designRows(design) {
  const { box } = design;
  const [first = 0, ...others] = [...multipliers.keys()].filter((i) => multipliers[i][box] > 0);
  return [
    ...group("Objectives", numberRows(design, objectives)),
    ...group("Parameters", numberRows(design, parameters)),
    ...group("Outputs", numberRows(design, outputs)),
    ...group("Constraints", constraintRows(box, first)),
    ...group(`What a gain costs in ${objectives[first].name}, at the margin`, tradeOffRows(box, first, others)),
    ...group("Standing", data.facts.map(({ title, groups, names }) => row(title, names[groups[box]]))),
  ];
}

/** A design on the front is the one that `pick` finds when it aims at that design's objectives. */
function showPick() {
  const { design, chosen } = state;
  const aim = chosen ? [["reference", objectives.map(({ index }) => bare(design.numbers[index], 9)).join(",")]] : [];
  const limits = chosen && !state.selected[design.box] ? [] : limitTexts();
  showCommand("command", "pick", [...aim, ...limits.map((text) => ["where", text])]);
  let title = "To reproduce it, refined:";
  if (!design) title = "To search for the nearest design:";
  else if (chosen && !onFront[design.box]) title = "To find a design that beats it:";
  byId("command-title").textContent = title;
  byId("copy").textContent = "Copy";
}

function startDesign() {
  on("design", () => {
    const { design } = state;
    byId("design-title").textContent = design?.title ?? "No design here meets the limits";
    byId("numbers").replaceChildren(...(design ? designRows(design) : []));
    showPick();
  });
  on("design pinned", () => pinning(byId("pin"), state.design));
  byId("copy").onclick = async () => {
    getSelection().selectAllChildren(byId("command"));
    // Where the browser refuses, the text stays selected for the reader to copy.
    await navigator.clipboard?.writeText(byId("command").textContent).then(() => (byId("copy").textContent = "Copied"), () => {});
  };
}
