"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
let stretches = [];

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function fill(select, labels) {
  const kept = select.value;
  select.replaceChildren(...labels.map((label) => new Option(label, label)));
  if (labels.includes(kept)) select.value = kept;
}

const currentView = () => data.views.find((v) => v.track === byId("track").value && v.rate === byId("rate").value);
const boxes = () => [...byId("methods").querySelectorAll("input")];
const chosen = () => boxes().filter((box) => box.checked && !box.disabled).map((box) => box.value);

// Samples in mV of one line over some windows; NaN where the line lacks a window.
function samples(view, line, windows) {
  return windows.flatMap((index) => {
    const packed = view.lines[line]?.[index];
    if (!packed) return Array(data.n).fill(NaN);
    const bytes = new DataView(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
    return Array.from({ length: data.n }, (_, i) => bytes.getInt16(2 * i, true) * view.step);
  });
}

function snr(original, estimate) {
  let signal = 0, error = 0;
  original.forEach((x, i) => { signal += x * x; error += (x - estimate[i]) ** 2; });
  return 10 * Math.log10(signal / error);
}

// The opening stretch, then the stored windows from worst to best for the chosen methods.
function listStretches() {
  const view = currentView();
  const windows = Object.keys(view.lines.original).map(Number);
  const opening = windows.filter((index, place) => place < 6 && index === windows[0] + place);
  const score = (index) => Math.min(...chosen().map((line) => snr(samples(view, "original", [index]), samples(view, line, [index])))
    .filter((value) => !Number.isNaN(value)));
  const worst = windows.map((index) => [score(index), index]).sort((a, b) => a[0] - b[0]).slice(0, 10);
  const start = (index) => (index * data.n / view.fs).toFixed(1);
  const kept = stretches[byId("stretch").selectedIndex];
  stretches = [opening, ...worst.map(([, index]) => [index])];
  const labels = ["opening", ...worst.map(([, index], place) => `worst ${place + 1}, at ${start(index)} s`)];
  if (kept?.length === 1 && windows.includes(kept[0]) && !worst.some(([, index]) => index === kept[0])) {
    stretches.push(kept);
    labels.push(`at ${start(kept[0])} s`);
  }
  fill(byId("stretch"), labels);
  byId("stretch").selectedIndex = Math.max(0, stretches.findIndex((windows) => String(windows) === String(kept)));
}

function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

function panel(top, height, title, lines, start, fs) {
  const svg = byId("trace"), left = 64, width = 920, count = lines[0].values.length;
  let low = Infinity, high = -Infinity;
  for (const value of lines.flatMap((line) => line.values).filter(Number.isFinite)) {
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  const margin = (high - low) * 0.05 || 0.001;
  const x = (seconds) => left + (seconds - start) * fs / (count - 1) * width;
  const y = (value) => top + height * (high + margin - value) / (high - low + 2 * margin);
  for (const value of ticks(low - margin, high + margin, height / 25)) {
    add(svg, "line", { x1: left, x2: left + width, y1: y(value), y2: y(value), stroke: "#e6e6e6" });
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  for (const seconds of ticks(start, start + (count - 1) / fs, 10)) {
    add(svg, "line", { x1: x(seconds), x2: x(seconds), y1: top, y2: top + height, stroke: "#e6e6e6" });
    add(svg, "text", { x: x(seconds), y: top + height + 14, "text-anchor": "middle" }, seconds);
  }
  add(svg, "text", { transform: `translate(12 ${top + height / 2}) rotate(-90)`, "text-anchor": "middle" }, title);
  for (const { values, colour, weight, dashed } of lines) {
    const steps = values.map((value, i) => Number.isNaN(value) ? ""
      : `${i && !Number.isNaN(values[i - 1]) ? "L" : "M"}${x(start + i / fs).toFixed(1)} ${y(value).toFixed(1)}`);
    add(svg, "path", { d: steps.join(""), fill: "none", stroke: colour, "stroke-width": weight, "stroke-dasharray": dashed ? "5 3" : "none" });
  }
}

function draw() {
  const view = currentView(), windows = stretches[byId("stretch").selectedIndex];
  const original = samples(view, "original", windows), start = windows[0] * data.n / view.fs;
  boxes().forEach((box) => { box.parentNode.style.borderBottom = ""; });
  // A method keeps the colour of its curves, unless another chosen one has it.
  const taken = [];
  const lines = chosen().map((line) => {
    const own = data.methods[line].colour, reserved = chosen().map((other) => data.methods[other].colour);
    const free = data.colours.findIndex((_, index) => !taken.includes(index) && !reserved.includes(index));
    const index = own !== null && !taken.includes(own) ? own : free >= 0 ? free : taken.length % data.colours.length;
    const dashed = taken.includes(index), colour = data.colours[index];
    taken.push(index);
    boxes()[line].parentNode.style.borderBottom = `3px ${dashed ? "dashed" : "solid"} ${colour}`;
    return { name: data.methods[line].name, values: samples(view, line, windows), colour, weight: 1.2, dashed };
  });
  const errors = lines.map((line) => ({ ...line, values: line.values.map((value, i) => value - original[i]) }));
  byId("trace").replaceChildren();
  panel(8, 250, "signal (mV)", [{ values: original, colour: "#b0b0b0", weight: 3 }, ...lines], start, view.fs);
  panel(286, 108, "error (mV)", [{ values: original.map(() => 0), colour: "#b0b0b0", weight: 1 }, ...errors], start, view.fs);
  add(byId("trace"), "text", { x: 524, y: 426, "text-anchor": "middle" }, "seconds into the scored signal");
  const scores = lines.map((line) => [line.name, snr(original, line.values)])
    .map(([name, value]) => `${name}: ${Number.isFinite(value) ? `${value.toFixed(1)} dB` : value > 0 ? "exact" : "not stored"}`);
  byId("caption").textContent = ["Grey: the original", ...scores].join(" · ");
}

function update() {
  fill(byId("rate"), data.views.filter((view) => view.track === byId("track").value).map((view) => view.rate));
  boxes().forEach((box) => { box.disabled = !(box.value in currentView().lines); });
  listStretches();
  draw();
}

if (data.views.length) {
  fill(byId("track"), [...new Set(data.views.map((view) => view.track))]);
  const ranked = data.methods.map((method, index) => [method.colour ?? 99, index]).sort((a, b) => a[0] - b[0]);
  const first = ranked.slice(0, 3).map(([, index]) => index);
  data.methods.forEach((method, index) => {
    const label = add(byId("methods"), "label");
    add(label, "input", { type: "checkbox", value: index }).checked = first.includes(index);
    label.append(` ${method.name}`);
  });
  for (const id of ["track", "rate", "methods"]) byId(id).addEventListener("change", update);
  byId("stretch").addEventListener("change", draw);
  byId("worst").addEventListener("click", () => {
    byId("stretch").selectedIndex = byId("stretch").selectedIndex % (stretches.length - 1) + 1;
    draw();
  });
  update();
} else {
  byId("viewer").textContent = "These results hold no traces.";
}
