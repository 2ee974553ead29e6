// The choice of metric and methods, and the chart under the main table.
const shownBoxes = addBoxes(byId("shown"), () => true);
const LINE = 15; // pixels for a line of text
const labelWidth = (entrants) => 14 + 7.2 * Math.max(...entrants.map((entrant) => entrant.name.length));

// With one rate there is no curve: a bar for each method, under the heading of its track.
function drawBars(entrants, title, width) {
  const tracks = [...new Set(entrants.map((entrant) => entrant.track))], row = 21;
  const left = Math.min(labelWidth(entrants), width / 2), bottom = row * (entrants.length + tracks.length) + 4;
  const svg = add(byId("chart"), "svg", { width, height: bottom + 40, role: "img", "aria-label": title });
  const [low, high] = range([0, ...entrants.map((entrant) => entrant.points[0][2])]);
  const x = (value) => left + (value - low) / (high - low || 1) * (width - left - 56);
  for (const value of ticks(low, high > low ? high : low + 1, 5)) {
    add(svg, "line", { x1: x(value), x2: x(value), y1: row, y2: bottom, stroke: "#e8e8e8" });
    add(svg, "text", { x: x(value), y: bottom + 14, "text-anchor": "middle" }, value);
  }
  add(svg, "text", { x: (left + width - 56) / 2, y: bottom + 32, "text-anchor": "middle" }, `${title} at ${data.levels[0].name}`);
  let y = 0;
  for (const track of tracks) {
    add(svg, "text", { x: 0, y: (y += row) - 5, "font-style": "italic" }, track);
    for (const { name, own, points: [[, , value, text]] } of entrants.filter((entrant) => entrant.track === track)) {
      const line = { y: (y += row) - 5, "font-weight": own ? 700 : 400 }, [from, to] = range([x(0), x(value)]);
      add(svg, "text", { ...line, x: left - 6, "text-anchor": "end" }, name);
      add(svg, "rect", { x: from, y: y - 16, width: to - from, height: 14, fill: own ? "#d55e00" : "#8fb4d0" });
      add(svg, "text", { ...line, x: to + 4 }, text);
    }
  }
}

// One panel of curves. Each is named at its end, and a thin line leads from its last point to its name.
function drawCurves(heading, entrants, all, title, width) {
  const left = 52, top = 26, right = width - Math.min(labelWidth(entrants) + 14, width / 2);
  const bottom = top + Math.max(width > 450 ? 290 : 220, LINE * (entrants.length + 1));
  const svg = add(byId("chart"), "svg", { width, height: bottom + 42, role: "img", "aria-label": `${title}: ${heading}` });
  const scale = data.budgets ? Math.log2 : (value) => value;
  const [first, last] = range([...all.map((point) => point[1]), ...data.levels.map((level) => level.value)].map(scale));
  const [least, most] = range(all.map((point) => point[2])), margin = (most - least) * 0.06 || Math.abs(most) * 0.1 || 1;
  const x = (value) => left + 8 + (scale(value) - first) / (last - first) * (right - left - 16);
  const y = (value) => bottom - (value - least + margin) / (most - least + 2 * margin) * (bottom - top);
  for (const value of ticks(least - margin, most + margin, 7)) {
    add(svg, "line", { x1: left, x2: right, y1: y(value), y2: y(value), stroke: "#e8e8e8" });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  let written = -Infinity;
  for (const { value } of data.levels) {
    add(svg, "line", { x1: x(value), x2: x(value), y1: top, y2: bottom, stroke: "#e8e8e8" });
    if (x(value) - written > 26) add(svg, "text", { x: (written = x(value)), y: bottom + 15, "text-anchor": "middle" }, value);
  }
  add(svg, "text", { x: left, y: 14, "font-weight": 700 }, heading);
  add(svg, "text", { x: (left + right) / 2, y: bottom + 33, "text-anchor": "middle" }, data.budgets ? "Bits per sample" : "Sensing rate");
  add(svg, "text", { transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, title);

  // Names that stand at the same rate are pushed apart, first downwards and then back inside the panel.
  const labels = entrants.map((entrant) => ({ entrant, end: entrant.points.at(-1), at: y(entrant.points.at(-1)[2]) }));
  for (const { m } of data.levels) {
    const column = labels.filter((label) => label.end[0] === m).sort((a, b) => a.at - b.at);
    column.reduce((above, label) => (label.at = Math.max(label.at, above + LINE)), top - LINE);
    column.reduceRight((below, label) => (label.at = Math.min(label.at, below - LINE)), bottom + LINE);
  }
  const layer = ({ entrant }) => 2 * entrant.own - (entrant.points.length > 1);
  for (const { entrant: { name, own, colour, dashed, points }, end, at } of labels.sort((a, b) => layer(a) - layer(b))) {
    const curve = add(svg, "g", { class: "curve" }), places = points.map(([, across, value]) => [x(across), y(value)]);
    const [endX, endY] = places.at(-1), nameX = end[0] === data.levels.at(-1).m ? right + 15 : endX + 18;
    add(curve, "line", { x1: endX, y1: endY, x2: nameX - 3, y2: at, stroke: colour, "stroke-width": 0.7, "stroke-dasharray": "1 2" });
    if (places.length > 1) {
      add(curve, "path", { d: `M${places.join("L")}`, fill: "none", stroke: colour, "stroke-width": own ? 3.5 : 1.5, "stroke-dasharray": dashed ? "6 3" : "none" });
    }
    places.forEach(([cx, cy], i) => add(add(curve, "circle", { cx, cy, r: own ? 6 : 3, fill: colour }), "title", {}, `${name}: ${points[i][3]}`));
    add(curve, "text", { x: nameX, y: at + 4, fill: colour, "font-weight": own ? 700 : 400 }, name);
  }
}

function showScores() {
  const view = byId("metric").selectedIndex, { title, points } = data.charts[view];
  document.querySelectorAll(".ranking").forEach((table, index) => { table.hidden = index !== view; });
  document.querySelectorAll("[data-entrant]").forEach((row) => { row.hidden = !shownBoxes[row.dataset.entrant].checked; });
  const entrants = data.entrants.map((entrant, index) => ({ ...entrant, points: points[index] }))
    .filter((entrant, index) => shownBoxes[index].checked && entrant.points.length);
  const room = byId("chart").clientWidth;
  byId("chart").replaceChildren();
  if (!entrants.length) return;
  if (data.levels.length === 1) return drawBars(entrants, title, Math.min(room, 680));
  // Bits make every kind of sensing comparable. At equal rates, each kind gets a panel.
  const panelOf = (entrant) => (data.budgets ? "" : entrant.track.split(",")[0]), panels = [...new Set(entrants.map(panelOf))];
  const width = panels.length > 1 && room > 900 ? Math.floor(room / 2) - 12 : Math.min(room, 680);
  for (const panel of panels) {
    const own = entrants.filter((entrant) => panelOf(entrant) === panel);
    const heading = [panel, own.some((entrant) => entrant.dashed) && "dashed: more context"].filter(Boolean).join("; ");
    drawCurves(heading, own, entrants.flatMap((entrant) => entrant.points), title, width);
  }
}

// A narrow screen has room for one metric at every rate.
const table = document.querySelector(".ranking .scroll"), choices = [...byId("metric").options].map((option) => option.text);
if (table.scrollWidth > table.clientWidth && window.innerWidth < 700 && choices.includes("SNR")) byId("metric").value = "SNR";
for (const id of ["metric", "shown"]) byId(id).addEventListener("change", showScores);
window.addEventListener("resize", showScores);
showScores();
