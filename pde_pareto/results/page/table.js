// The selected designs as a table and as a file, and the pinned ones side by side.

const table = { column: columns[data.conflict[0]], sign: 1, length: 10 };

function sortedSelection() {
  const { column: { exact }, sign } = table;
  return [...state.selection].sort((a, b) => sign * (exact[a] - exact[b]));
}

/** Neighbouring designs hardly differ, so by default the rows span the whole selection. */
function tableBoxes() {
  const boxes = sortedSelection();
  if (boxes.length <= table.length || !byId("spread").checked) return boxes.slice(0, table.length);
  return Array.from({ length: table.length }, (_, i) => boxes[Math.round((i * (boxes.length - 1)) / (table.length - 1))]);
}

function tableHead() {
  const cells = listed.map((column) => {
    const sort = () => {
      Object.assign(table, { column, sign: column === table.column ? -table.sign : 1 });
      showTable();
    };
    const ariaSort = column !== table.column ? null : table.sign > 0 ? "ascending" : "descending";
    const unit = small(column.unit ? `[${column.unit}]` : "\u00a0");
    return element("th", { scope: "col", ariaSort }, button(column.name, sort, { name: `sort-${column.index}` }), unit);
  });
  const standing = element("th", { scope: "col" }, "standing", small("\u00a0"));
  return element("thead", {}, element("tr", {}, element("td", {}), ...cells, standing));
}

function tableRow(box) {
  const design = designOf(box);
  const [{ names, groups }] = data.facts;
  const shown = { name: `show-${box}`, ariaLabel: `Show ${design.title}`, ariaPressed: String(state.design?.box === box) };
  const show = () => {
    choose(design);
    byId("design").scrollIntoView({ block: "nearest" });
  };
  const pin = pinning(button("Pin", null, { name: `pin-${box}`, ariaLabel: `Pin ${design.title}` }), design);
  const cells = listed.map((column) => element("td", {}, figure(column, column.exact[box])));
  return element("tr", {}, element("td", {}, button("Show", show, shown), pin), ...cells, element("td", {}, names[groups[box]]));
}

function showTable() {
  const [boxes, total] = [tableBoxes(), state.selection.length];
  refill(byId("designs"), tableHead(), element("tbody", {}, ...boxes.map(tableRow)));
  byId("listed").textContent = `${grouped(boxes.length)} of ${counted(total, "design")}`;
  byId("more").disabled = boxes.length === total || table.length > 1000;
  Object.assign(byId("download"), { textContent: `Download all ${grouped(total)} as CSV`, disabled: !total });
}

function download() {
  const lines = sortedSelection().map((box) => [...columns.map(({ exact }) => exact[box]), onFront[box]].join(","));
  const address = URL.createObjectURL(new Blob([data.header, lines.join("\n"), "\n"], { type: "text/csv" }));
  element("a", { href: address, download: "selection.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

function showComparison() {
  const { pinned } = state;
  byId("comparison-hint").textContent =
    pinned.length < 2 ? "Pin two or three designs to compare them here." : "Differences are from the first design.";
  const difference = (column, i) => {
    if (!i) return "";
    const [own, first] = [i, 0].map((place) => pinned[place].numbers[column.index]);
    const change = bare(own, digitsOf(column) + 1) === bare(first, digitsOf(column) + 1) ? 0 : own - first;
    const result = small(change ? `${change > 0 ? "+" : ""}${formatted(change, 3)}` : "same");
    if (change && objectives.includes(column)) result.className = change < 0 ? "good" : "bad";
    return element("span", {}, " ", result);
  };
  const heads = pinned.map((design) => {
    const unpin = pinning(button("Unpin", null, { ariaLabel: `Unpin ${design.title}` }), design);
    return element("th", { scope: "col" }, design.title, Object.assign(unpin, { ariaPressed: null }));
  });
  const head = element("thead", {}, element("tr", {}, element("td", {}), ...heads));
  byId("compared").replaceChildren(...(pinned.length ? [head, sideBySide(pinned, difference)] : []));
}

function startTable() {
  on("design pinned", showTable);
  on("pinned", showComparison);
  byId("spread").onchange = showTable;
  byId("more").onclick = () => {
    table.length *= 2;
    showTable();
  };
  byId("download").onclick = download;
  showComparison();
}
