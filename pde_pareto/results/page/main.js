// Starts the views. They are linked through `state` and its events.

function showThinning() {
  const notes = [];
  if (data.count < summary.boxes) {
    notes.push(
      `This page holds ${grouped(data.count)} of the ${grouped(summary.boxes)} designs, one for each group of ` +
      "neighbours; points.csv has them all.",
    );
  }
  if (data.count > MARKS) notes.push("Of marks that overlap, one is drawn: zoom in for more.");
  if (data.count > LINES) notes.push(`The plot of all quantities shows up to ${grouped(LINES)} of the selected designs.`);
  byId("thinning").textContent = notes.join(" ");
}

async function explore() {
  startColours();
  startLimits();
  startDesign();
  startTable();
  showThinning();
  await applyFilters();
  const options = { marked: () => state.design, live: true };
  const plots = [new Scatter("front", data.conflict, options), new Scatter("space", data.pair, options), new Parallel("parallel")];
  await Promise.all([...plots.map((plot) => plot.start()), startWhatIf()]);
}

showQuestion();
showPart();
showRecommended();
showEvidence();
byId("explorer").hidden = !data.count;
Promise.all([data.count && explore(), showConvergence()]).then(() => {
  document.body.dataset.ready = "true";
});
