// An index over a sweep's points, as curves or as a phase diagram. Each mark carries the row of its point.
"use strict";

const MOST_TICKS = 9;
const MOST_CURVES = 30;
const VIRIDIS = ["#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743"];

// Ticks that say the values as the user typed them. `positions` tells where each value lies.
function parameterAxis({ name, labels }, positions) {
  const stride = Math.ceil(labels.length / MOST_TICKS);
  const isTick = (_, code) => code % stride === 0;
  const ticks = { tickvals: positions.filter(isTick), ticktext: labels.filter(isTick).map(plain) };
  return { title: { text: plain(name) }, ...(labels.length > 100 ? {} : ticks) };
}

const codesOf = ({ labels }) => labels.map((_, code) => code);
const chosenMark = (x, y) => (
  { x: [x], y: [y], mode: "markers", hoverinfo: "skip", showlegend: false, marker: { symbol: "circle-open", size: 16, color: "#ff3d00", line: { width: 3 } } }
);

// `view` has the rows to show, the parameters `across` and `second`, the chosen row, and how to word a row.
function phaseDiagram({ rows, across, second, chosen, mirrors, wordsOf }, { mean }, title) {
  const cells = second.labels.map(() => across.labels.map(() => null));
  for (const row of mirrors ? rows : []) {  // F1 and F2 are alike, so a triangle shows its mirror image
    const y = second.values.indexOf(across.values[across.codes[row]]);
    const x = across.values.indexOf(second.values[second.codes[row]]);
    if (x >= 0 && y >= 0) cells[y][x] = row;
  }
  for (const row of rows) cells[second.codes[row]][across.codes[row]] = row;
  const byCell = (value) => cells.map((line) => line.map((row) => (row === null ? null : value(row))));
  const map = {
    type: "heatmap",
    z: byCell((row) => mean[row]),
    customdata: cells,
    text: cells.map((line, y) => line.map((row, x) => {
      if (row === null) return null;
      const isMirrored = across.codes[row] !== x || second.codes[row] !== y;
      return isMirrored ? `${wordsOf(row, { [across.name]: x, [second.name]: y })} (as its mirror image)` : wordsOf(row);
    })),
    hoverinfo: "text",
    hoverongaps: false,
    colorscale: "Cividis",
    colorbar: { title: { text: plain(title), side: "right" }, thickness: 14 },
  };
  const axis = (parameter) => ({ ...parameterAxis(parameter, codesOf(parameter)), showgrid: false, range: [-0.5, parameter.labels.length - 0.5] });
  const marks = rows.includes(chosen) ? [chosenMark(across.codes[chosen], second.codes[chosen])] : [];
  return [[map, ...marks], { xaxis: axis(across), yaxis: axis(second) }];
}

function curveDiagram({ rows, across, second, chosen, isSample, wordsOf }, { mean, error }, title) {
  const positions = across.values ?? codesOf(across);
  const xOf = (row) => positions[across.codes[row]];
  const codes = second ? codesOf(second) : [null];
  const shown = codes.filter((_, number) => number % Math.ceil(codes.length / MOST_CURVES) === 0);
  const traces = shown.map((code, number) => {
    const line = rows.filter((row) => !second || second.codes[row] === code).sort((a, b) => xOf(a) - xOf(b));
    const color = shown.length > LINE_COLORS.length ? VIRIDIS[Math.floor(number * VIRIDIS.length / shown.length)] : LINE_COLORS[number];
    return {
      x: line.map(xOf),
      y: line.map((row) => mean[row]),
      error_y: { array: line.map((row) => error[row]), visible: !isSample, thickness: 1, width: 0 },
      customdata: line,
      text: line.map((row) => wordsOf(row)),
      hoverinfo: "text",
      name: second ? plain(second.labels[code]) : "",
      mode: isSample || !across.values ? "markers" : "lines+markers",
      marker: { color, size: isSample ? 5 : 8 },
    };
  });
  const marks = rows.includes(chosen) ? [chosenMark(xOf(chosen), mean[chosen])] : [];
  const legend = { title: { text: second ? plain(second.name) : "" } };
  const xaxis = isSample && across.values ? { title: { text: plain(across.name) } } : parameterAxis(across, positions);
  return [[...traces, ...marks], { xaxis, yaxis: { title: { text: plain(title) } }, showlegend: Boolean(second), legend }];
}
