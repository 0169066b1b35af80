// The live model's measures over time, and what each means: see curves.py.
"use strict";

const DASHES = ["", "", "8,4", "8,3,2,3", "2,3", "", "8,4", "8,3,2,3"];  // by the curve's number
const OWN_DASHES = ["1,5", "14,3"];  // of the curves that only some runs have
const LABELLED_CHANGES = 3;  // the latest ones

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

function explainCurves(curves) {
  const key = JSON.stringify(curves.map((curve) => [curve.name, curve.observed, isOffTheScale(curve)]));
  if (byId("meanings").dataset.key === key) return;
  byId("meanings").dataset.key = key;
  byId("meanings").replaceChildren(...curves.map(({ title, meaning, number, observed, values }) => {
    const axis = isOffTheScale({ values }) ? " Read it on the right." : "";
    const ofTheCensus = observed === null ? "" : ` The thin line is the observed ${observed.toFixed(2)}.`;
    return make("li", {}, lineSample(number), make("strong", {}, title), `. ${meaning}${axis}${ofTheCensus}`);
  }));
}

function drawCurves({ steps, curves, changes }) {
  explainCurves(curves);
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
  const labels = changes.filter((step) => step > 0).slice(-LABELLED_CHANGES).map((step) => ({
    x: isLogarithmic ? Math.log10(step) : step,
    y: 1,
    yref: "paper",
    xanchor: "right",
    yanchor: "top",
    textangle: -90,
    text: `change at ${counted(step)}`,
    showarrow: false,
    bgcolor: "rgba(255, 255, 255, 0.7)",
  }));
  const lowest = Math.min(0, ...curves.filter((curve) => !isOffTheScale(curve)).flatMap(({ values }) => values));
  return drawChart(byId("live-curves"), traces, {
    xaxis: stepAxis(steps, isLogarithmic),
    yaxis: { range: [lowest - 0.02, 1.02] },
    yaxis2: { overlaying: "y", side: "right", showgrid: false, rangemode: "tozero", automargin: true },
    shapes: [...marks, ...observed],
    annotations: labels,
    showlegend: false,
  });
}
