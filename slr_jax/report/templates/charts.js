"use strict";
// Draws the charts that report/charts/marks.py describes, at the width that each is given.

const ROW_HEIGHT = 22, CHARACTER_WIDTH = 6.2, DENSE = 150;

function svgElement(parent, name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// The range of the values, with a little room at each end.
function domain(axis, values) {
  if (axis.names.length) return [-0.5, axis.names.length - 0.5];
  const known = axis.limits ?? values.filter((value) => value !== null);
  if (!known.length) return [0, 1];
  const low = known.reduce((a, b) => Math.min(a, b)), high = known.reduce((a, b) => Math.max(a, b));
  if (axis.kind === "hidden") return [0, high || 1];
  const room = (high - low) / 30 || Math.abs(high) / 10 || 1;
  return [low - room, high + room];
}

// At most about `most` [position, text] pairs.
function ticks(axis, [low, high], most) {
  if (axis.kind === "hidden") return [];
  if (axis.names.length) {
    const every = Math.ceil(axis.names.length / most);
    return axis.names.map((name, place) => [place, name]).filter(([place]) => place % every === 0);
  }
  const rough = (high - low) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max([1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.8) * power, axis.kind === "whole");
  const largest = Math.min(Math.max(-low, high), 100 * step);
  const units = axis.kind === "percent" ? [[0.01, "%"]] : [[1e9, "bn"], [1e6, "m"], [1e3, "k"]].filter(([size]) => largest >= Math.max(size, 1e4));
  const [size, suffix] = units[0] ?? [1, ""], found = [];
  for (let count = Math.ceil(low / step); count * step <= high && found.length < 50; count++) {
    const text = ((count * step) / size).toLocaleString("en-US", { maximumSignificantDigits: 8 }).replace("-", "−");
    found.push([count * step, count ? text + suffix : "0"]);
  }
  return found;
}

function drawMark(svg, [kind, colour, xs, ys, ends], x, y, box) {
  const points = xs.map((value, place) => [value, ys[place], ends[place]]).filter((point) => !point.includes(null));
  const stroke = (d, width) => svgElement(svg, "path", { d, stroke: colour, "stroke-width": width, fill: "none" });
  const fill = (d) => svgElement(svg, "path", { d, fill: colour });
  const through = (pairs) => "M" + pairs.map(([a, b]) => `${x(a)},${y(b)}`).join("L");
  const each = (piece) => points.map(piece).join("");
  if (kind === "y_rule") return stroke(`M${box.left},${y(ys[0])}H${box.right}`, 0.8);
  if (!points.length) return;
  if (kind === "x_rule") stroke(`M${x(xs[0])},${box.top}V${box.bottom}`, 2);
  if (kind === "line") stroke(through(points), 1.5);
  if (kind === "band") fill(through([...points, ...points.map(([a, , end]) => [a, end]).reverse()]));
  if (kind === "spans") stroke(each(([a, b, end]) => `M${x(a)},${y(b)}H${x(end)}`), 6);
  if (kind === "bars") fill(each(([a, b, end]) => `M${x(a)},${y(0)}V${y(b)}H${Math.max(x(end) - 1, x(a) + 0.5)}V${y(0)}Z`));
  if (kind === "dots") {
    const size = box.rows ? 8 : points.length > DENSE ? 3 : 5;
    stroke(each(([a, b]) => `M${x(a)},${y(b)}h0`), size).setAttribute("stroke-linecap", "round");
  }
}

function drawChart(element, width) {
  const chart = JSON.parse(element.dataset.chart), rows = chart.y.names.length;
  const across = ([kind]) => kind === "bars" || kind === "spans";
  const xRange = domain(chart.x, chart.marks.flatMap((mark) => [...mark[2], ...(across(mark) ? mark[4] : [])]));
  const yRange = domain(chart.y, chart.marks.flatMap((mark) => [...mark[3], ...(across(mark) ? [] : mark[4])]));
  const below = chart.x.title ? 34 : 20;
  const height = rows ? rows * ROW_HEIGHT + below + 6 : Number(getComputedStyle(element).getPropertyValue("--height"));
  const room = Math.floor((0.42 * width) / CHARACTER_WIDTH);
  const yTicks = ticks(chart.y, yRange, rows || height / 42).map(([at, text]) => [at, text.length > room ? `${text.slice(0, room - 1)}…` : text]);
  const longest = (labels) => CHARACTER_WIDTH * Math.max(0, ...labels.map((text) => text.length));
  const box = { left: longest(yTicks.map(([, text]) => text)) + 8, right: width - 8, top: 6, bottom: height - below, rows };
  const scale = ([low, high], from, to) => (value) => +(from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
  const x = scale(xRange, box.left, box.right), y = rows ? scale(yRange, box.top, box.bottom) : scale(yRange, box.bottom, box.top);
  const tickWidth = chart.x.names.length ? longest(chart.x.names) + 12 : chart.x.kind === "whole" ? 30 : 60;

  element.replaceChildren();
  const svg = svgElement(element, "svg", { viewBox: `0 0 ${width} ${height}` });
  for (const [at, text] of yTicks) {
    if (!rows) svgElement(svg, "path", { class: "grid", d: `M${box.left},${y(at)}H${box.right}` });
    svgElement(svg, "text", { x: box.left - 6, y: y(at) + 4, "text-anchor": "end" }, text);
  }
  for (const [at, text] of ticks(chart.x, xRange, Math.min(Math.max(Math.floor((box.right - box.left) / tickWidth), 2), 12))) {
    if (rows) svgElement(svg, "path", { class: "grid", d: `M${x(at)},${box.top}V${box.bottom}` });
    svgElement(svg, "text", { x: x(at), y: box.bottom + 14, "text-anchor": "middle" }, text);
  }
  svgElement(svg, "text", { x: (box.left + box.right) / 2, y: height - 4, "text-anchor": "middle" }, chart.x.title);
  for (const mark of chart.marks) drawMark(svg, mark, x, y, box);
}

// All are measured before any is drawn, so that the page is laid out once. A hidden chart has no width.
function drawCharts(parent) {
  const elements = [...parent.querySelectorAll(".chart")], widths = elements.map((element) => element.clientWidth);
  elements.forEach((element, place) => widths[place] && drawChart(element, widths[place]));
}
