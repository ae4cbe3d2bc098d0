// Names and numbers as text. Nothing from the problem passes through an HTML parser.

/** An element whose children are elements or text. */
function element(tag, properties, ...children) {
  const result = Object.assign(document.createElement(tag), properties);
  result.append(...children);
  return result;
}

const small = (...children) => element("small", {}, ...children);
const button = (text, onclick, more) => element("button", { type: "button", onclick, ...more }, text);
const grouped = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;

/** Items with commas between them, and "and" before the last. */
const series = (items) => items.flatMap((item, i) => [!i ? "" : i < items.length - 1 ? ", " : " and ", item]);

/** A number as programs read it. */
function bare(number, digits) {
  const rounded = Number(number.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e6) ? rounded.toExponential().replace("+", "") : String(rounded);
}

/** A number as engineers write it: a power of ten is a multiple of three. */
function formatted(number, digits = 4) {
  if (!Number.isFinite(number)) return Number.isNaN(number) ? "undefined" : "∞";
  const [mantissa, exponent] = Math.abs(number).toExponential(digits - 1).split("e").map(Number);
  const power = exponent < -4 || exponent >= 6 ? 3 * Math.floor(exponent / 3) : 0;
  const raised = String(power).replace(/./g, (c) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "⁻");
  return `${number < 0 ? "−" : ""}${Number(`${mantissa}e${exponent - power}`)}${power ? `×10${raised}` : ""}`;
}

/** Enough digits to tell a column's designs apart. */
function digitsOf({ flat, ends: [low, high] }) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  return flat ? 4 : Math.max(4, Math.ceil(Math.log10(size / (high - low))) + 2);
}

const figure = (column, value, digits = digitsOf(column)) => element("data", { value }, formatted(value, digits));
const withUnit = (text, { unit }) => (unit ? `${text} ${unit}` : text);
const label = ({ name, unit }) => [name, ...(unit ? [" ", small(`[${unit}]`)] : [])];

const row = (name, ...cell) =>
  element("tr", {}, element("th", { scope: "row" }, name), element("td", {}, ...cell));

/** Rows under a heading, or nothing if there are none. */
function group(title, rows, width = 1) {
  const blanks = Array.from({ length: width - 1 }, () => element("td", {}));
  const heading = element("th", { colSpan: width > 1 ? 1 : 2 }, title);
  return rows.length ? [element("tr", { className: "group" }, heading, ...blanks), ...rows] : [];
}

/** The body of a table with a row for each quantity and a column for each design. */
function sideBySide(designs, remark = () => "") {
  const rows = (some, className) =>
    some.map((column) => {
      const cell = (design, i) => element("td", {}, figure(column, design.numbers[column.index]), remark(column, i));
      return element("tr", { className }, element("th", { scope: "row" }, ...label(column)), ...designs.map(cell));
    });
  const width = designs.length + 1;
  return element(
    "tbody",
    {},
    ...group("Objectives", rows(objectives, "objective"), width),
    ...group("Parameters", rows(parameters, ""), width),
    ...group("Outputs", rows(outputs, ""), width),
  );
}

/** Show a command on the results folder, with each word quoted for a POSIX shell. */
function showCommand(id, verb, options) {
  const quoted = (text) => (/^[\w.,/+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
  const folder = quoted(data.folder.replace(/^-/, "./-"));
  const words = options.flatMap(([name, value]) => [" ", element("span", {}, `--${name}=${quoted(value)}`)]);
  byId(id).replaceChildren(`pde-pareto ${verb} ${folder}`, ...words);
}

/** Replace an element's children, and keep the keyboard's focus on the control with the same name. */
function refill(parent, ...children) {
  const name = parent.contains(document.activeElement) && document.activeElement.name;
  parent.replaceChildren(...children);
  if (name) parent.querySelector(`[name="${name}"]`)?.focus({ preventScroll: true });
}
