// Sliders on the reduced model, and where the design that they set lies against the front.

const STEPS = 200; // of a slider
/** Differences below this share of an objective's range are not worth a reader's attention. */
const SLIGHT = 1e-3;
/** By how much the front's own designs miss each constraint: rounding, or the model's error. */
const slack = constraints.map((excess, c) => {
  const held = excess.filter((value, box) => onFront[box] && (value > 0 || active?.[c][box]));
  return 2 * Math.max(0, extent(held.map(Math.abs))[1]);
});
let trial = null;

/** Of the front's designs that are as good in every objective, the one whose least gain is largest. */
function betterThan({ numbers }) {
  const score = (box) => {
    const gains = objectives.map(({ index, exact }, i) => (numbers[index] - exact[box]) / scale[i]);
    const [low, high] = extent(gains);
    return onFront[box] && low >= -1e-9 && high > SLIGHT ? -low - 1e-3 * high : Infinity;
  };
  return least(onFront.keys(), score);
}

/** A heading, its colour, a sentence, and a better box if there is one. */
function verdict() {
  if (![...trial.numbers, ...trial.excesses].every(Number.isFinite)) {
    return ["Undefined.", "bad", "The model has no finite value for these parameters.", null];
  }
  // A design that stands at a limit may be beyond it by rounding.
  const broken = summary.constraints.filter(({ row: c, equality }) => {
    const excess = equality ? Math.abs(trial.excesses[c]) : trial.excesses[c];
    return excess > slack[c];
  });
  if (broken.length) return ["Not allowed.", "bad", `It breaks ${series(broken.map(({ name }) => name)).join("")}.`, null];
  const better = betterThan(trial);
  if (better === null) return ["On the front.", "good", "No design on this page is clearly better without being worse in something else.", null];
  const gains = objectives.flatMap((column, i) => {
    const gain = trial.numbers[column.index] - column.exact[better];
    return gain > SLIGHT * scale[i] ? `${withUnit(formatted(gain, 3), column)} less ${column.name}` : [];
  });
  return ["Behind the front.", "bad", `Another design has ${series(gains).join("")}, and is worse in nothing.`, better];
}

function trialConstraints() {
  return summary.constraints.map((constraint) => {
    const { name, row: c, equality } = constraint;
    const excess = equality ? Math.abs(trial.excesses[c]) : trial.excesses[c];
    return row(name, Math.abs(excess) <= slack[c] ? "at its limit" : margin(excess, constraint));
  });
}

function slider(column, changed) {
  const [low, high] = [column.lower, column.upper].map((end) => onAxis(column, end));
  const within = (value) => Math.min(Math.max(value, column.lower), column.upper);
  const range = element("input", { type: "range", min: 0, max: STEPS, ariaLabel: column.title });
  const number = element("input", { type: "number", step: "any", ariaLabel: `${column.title}, as a number` });
  const digits = digitsOf({ ends: [column.lower, column.upper] });
  range.oninput = () => {
    const ends = { 0: column.lower, [STEPS]: column.upper };
    changed(ends[range.value] ?? within(Number(bare(inUnits(column, low + ((high - low) * range.value) / STEPS), digits))));
  };
  number.onchange = () => changed(number.value === "" ? trial.numbers[column.index] : within(Number(number.value)));
  byId("sliders").append(element("div", {}, element("span", {}, ...label(column)), number, range));
  return (value) => {
    number.value = bare(value, digits + 2);
    range.value = (STEPS * (onAxis(column, value) - low)) / (high - low);
    range.ariaValueText = withUnit(formatted(value), column);
  };
}

async function startWhatIf() {
  byId("what-if").hidden = !data.model;
  byId("what-if-hint").textContent = data.model ? "Move a slider: the reduced model is solved here, in the browser." : data.whyNoModel;
  if (!data.model) return;
  const plot = new Scatter("against", data.conflict, { marked: () => trial, live: false });
  const sliders = parameters.map((column) => slider(column, (value) => go(Object.assign(trial.numbers.slice(0, n), { [column.index]: value }))));
  const goTo = (design) => go(design.numbers.slice(0, n));

  function go(u) {
    trial = { box: null, title: "What if", ...simulate(u) };
    sliders.forEach((show, j) => show(u[j]));
    const [heading, className, sentence, better] = verdict();
    byId("verdict").replaceChildren(element("b", { className }, heading), " ", sentence);
    Object.assign(byId("improve"), { hidden: better === null, onclick: () => goTo(designOf(better)) });
    byId("trial").replaceChildren(
      ...group("Objectives", numberRows(trial, objectives)),
      ...group("Outputs", numberRows(trial, outputs)),
      ...group("Constraints", trialConstraints()),
    );
    showCommand("trial-command", "evaluate", [["at", u.map((value, j) => (value > parameters[j].lower && value < parameters[j].upper ? bare(value, 10) : value)).join(",")]]);
    pinning(byId("pin-trial"), trial);
    if (plot.drawnRanges) plot.moveMark();
  }

  byId("what-if").classList.toggle("many", n > 5);
  goTo(state.design ?? designOf(0));
  byId("try-shown").onclick = () => goTo(state.design);
  on("design", () => (byId("try-shown").disabled = !state.design));
  on("pinned", () => pinning(byId("pin-trial"), trial));
  await plot.start();
}
