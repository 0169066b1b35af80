// Talking to the server, and what both views draw with. Text from the server is only ever set as text.
"use strict";

const TOKEN = new URLSearchParams(location.search).get("token");
const LINE_COLORS = ["#0072b2", "#d55e00", "#000000", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294"];

const byId = (id) => document.getElementById(id);
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const counted = (number) => number.toLocaleString("en-US");

class Problem extends Error {}  // one that the server has put into words

// An answer is the length of some JSON, that JSON, and then any bytes: see frames.py.
async function request(name, query, options) {
  const response = await fetch(`api/${name}?${new URLSearchParams({ ...query, token: TOKEN })}`, options);
  if (!response.ok) throw new Problem(`The viewer refused a request (${response.status}).`);
  const buffer = await response.arrayBuffer();
  const length = new DataView(buffer).getUint32(0, true);
  const answer = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  if (answer.problem) throw new Problem(answer.problem);
  return { ...answer, bytes: new Uint8Array(buffer, 4 + length) };
}

const get = (name, query = {}) => request(name, query);
const post = (name, fields = {}) => request(name, {}, { method: "POST", body: new URLSearchParams(fields) });

function wordsFor(error) {
  if (error instanceof Problem) return error.message;
  if (error instanceof TypeError && /fetch|network|load/i.test(error.message)) return "The viewer has ended.";
  throw error;
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;  // setting it would drop the user's selection
}

const say = (text) => setText(byId("status"), text);

// Runs one call at a time. Of those that come meanwhile only the last is made, so a drag piles nothing up.
function latestOnly(action, report = say) {
  let waiting = null;
  let isBusy = false;
  return async (...given) => {
    waiting = given;
    if (isBusy) return;
    isBusy = true;
    while (waiting) {
      const next = waiting;
      waiting = null;
      await action(...next).catch((error) => report(wordsFor(error)));
    }
    isBusy = false;
  };
}

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// `choices` are pairs of a value and its label.
function fillSelect(select, choices, chosen) {
  const key = JSON.stringify(choices);
  if (select.dataset.choices !== key) {
    select.dataset.choices = key;
    select.replaceChildren(...choices.map(([value, label]) => make("option", { value }, label)));
  }
  if (chosen !== undefined && select.value !== String(chosen)) select.value = chosen;
}

function download(name, blob) {
  const link = make("a", { download: name, href: URL.createObjectURL(blob) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

// Plotly reads tags and templates in its texts.
const plain = (text) => text.replace(/[&<>%$]/g, (mark) => `&#${mark.charCodeAt(0)};`);

function drawChart(element, traces, layout) {
  const size = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const axis = (given) => ({ automargin: true, zeroline: false, gridcolor: "#e8ebee", ...given });
  const whole = {
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { size: 0.92 * size, family: "system-ui, sans-serif" },
    width: element.clientWidth,
    height: element.clientHeight,
    hovermode: "closest",
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis(layout.yaxis),
  };
  return Plotly.react(element, traces, whole, { displayModeBar: false });
}

// A logarithmic one leaves out step 0. Either has room on the right, so that the latest change lies inside.
function stepAxis(steps, isLogarithmic) {
  const end = 1.04 * Math.max(10, steps.at(-1) ?? 0);
  const look = isLogarithmic ? { type: "log", dtick: 1, range: [0, Math.log10(end)] } : { type: "linear", range: [0, end] };
  return { title: { text: "Step" }, exponentformat: "none", ...look };
}
