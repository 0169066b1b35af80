// The live model's measures over time, and what each means: see curves.py.
"use strict";

const DASHES = ["", "", "8,4", "8,3,2,3", "2,3", "", "8,4", "8,3,2,3"];  // by the curve's number
const OWN_DASHES = ["1,5", "14,3"];  // of the curves that only some runs have
const LABELLED_CHANGES = 3;  // the latest ones, each on a line of its own above the chart
const chosenCurves = new Map();  // by name: whether the user has ticked it

const colorOf = (number) => LINE_COLORS[number % LINE_COLORS.length];
const dashesOf = (number) => (number < DASHES.length ? DASHES[number] : OWN_DASHES[Math.floor(number / DASHES.length) % 2]);
const isOffTheScale = ({ values }) => values.some((value) => Math.abs(value) > 1);

function lineSample(number) {
  const [sample, line] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  const look = { d: "M0 5H40", stroke: colorOf(number), "stroke-width": 3, "stroke-dasharray": dashesOf(number) };
  for (const [name, value] of Object.entries(look)) line.setAttribute(name, value);
  sample.append(line);
  return sample;
}

const isShown = ({ name, is_shown: isUsual }) => chosenCurves.get(name) ?? isUsual;

function explainCurves(curves, redraw) {
  const key = JSON.stringify(curves.map((curve) => [curve.name, curve.observed, curve.is_shown, isOffTheScale(curve)]));
  if (byId("meanings").dataset.key !== key) {
    byId("meanings").dataset.key = key;
    const shownFirst = curves.toSorted((one, other) => other.is_shown - one.is_shown);
    byId("meanings").replaceChildren(...shownFirst.map((curve) => entryFor(curve, redraw)));
  }
  for (const { number, now } of curves) setText(byId(`now-${number}`), now);
}

function entryFor(curve, redraw) {
  const { name, title, meaning, number, observed } = curve;
  const box = make("input", { type: "checkbox", checked: isShown(curve), ariaLabel: `Draw ${title}` });
  box.onchange = () => {
    chosenCurves.set(name, box.checked);
    redraw();
  };
  const axis = isOffTheScale(curve) ? " Read it on the right." : "";
  const ofTheCensus = observed === null ? "" : ` The thin line is the observed ${observed.toFixed(2)}.`;
  const heading = make("strong", {}, `${title}: `, make("span", { id: `now-${number}`, className: "now" }));
  return make("li", {}, box, lineSample(number), heading, ` · ${meaning}${axis}${ofTheCensus}`);
}

function drawCurves({ steps, curves: allCurves, changes, change_labels: changeLabels }, redraw) {
  explainCurves(allCurves, redraw);
  const curves = allCurves.filter(isShown);
  const isLogarithmic = byId("log-time").checked;
  const traces = curves.map(({ title, number, values }) => ({
    x: steps,
    y: values,
    name: title,
    mode: values.length > 1 ? "lines" : "markers",
    yaxis: isOffTheScale({ values }) ? "y2" : "y",
    line: { color: colorOf(number), dash: dashesOf(number).replace(/\d+/g, "$&px") || "solid" },
  }));
  const observed = curves.filter((curve) => curve.observed !== null).map(({ number, observed: level }) => (
    { type: "line", xref: "paper", x0: 0, x1: 1, y0: level, y1: level, line: { color: colorOf(number), width: 1 } }
  ));
  const marks = changes.map((step) => (
    { type: "line", x0: step, x1: step, y0: 0, y1: 1, yref: "paper", line: { color: "#57606a", width: 1.5, dash: "dot" } }
  ));
  const xaxis = stepAxis(steps, isLogarithmic);
  const lineHeight = 1.3 * parseFloat(getComputedStyle(document.documentElement).fontSize);
  const labelled = changes.map((step, index) => [step, changeLabels[index]]).filter(([step]) => step > 0);
  const labels = labelled.slice(-LABELLED_CHANGES).reverse().map(([step, label], line) => {
    const x = isLogarithmic ? Math.log10(step) : step;
    const isOnTheRight = x > xaxis.range[1] / 2;
    const words = `${counted(step)}: ${plain(label)}`;
    return {
      x,
      y: 1,
      yref: "paper",
      xanchor: isOnTheRight ? "right" : "left",
      xshift: isOnTheRight ? 7 : -7,
      yanchor: "bottom",
      yshift: line * lineHeight,
      text: isOnTheRight ? `${words} ▾` : `▾ ${words}`,
      showarrow: false,
    };
  });
  const lowest = Math.min(0, ...curves.filter((curve) => !isOffTheScale(curve)).flatMap(({ values }) => values));
  return drawChart(byId("live-curves"), traces, {
    xaxis,
    margin: { l: 10, r: 10, t: 10 + labels.length * lineHeight, b: 10 },
    yaxis: { range: [lowest - 0.02, 1.02] },
    yaxis2: { overlaying: "y", side: "right", showgrid: false, rangemode: "tozero", automargin: true },
    shapes: [...marks, ...observed],
    annotations: labels,
    showlegend: false,
  });
}
