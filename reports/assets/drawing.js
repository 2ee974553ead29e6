// What the tables, the chart and the trace viewer share.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const all = (selector, parent = document) => [...parent.querySelectorAll(selector)];

// A checkbox for each method in its colour, whose value is the method's number.
function addBoxes(parent) {
  return data.entrants.map((entrant, index) => {
    const label = add(parent, "label", { style: `border-bottom-color: ${entrant.colour}` });
    const box = add(label, "input", { type: "checkbox", value: index, autocomplete: "off" });
    label.append(` ${entrant.name}`);
    return box;
  });
}

// About `count` round numbers from `low` to `high`.
function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

function range(values) {
  return values.filter(Number.isFinite).reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
}
