// The charts under the main table.
const LINE = 15; // pixels for a line of text
const labelWidth = (entrants) => 14 + Math.max(...entrants.map(({ name, letters, own }) => (own ? 7.8 : 6.8) * (name.length + letters.length)));

function addName(parent, { name, letters, own }, attributes) {
  const text = add(parent, "text", { ...attributes, "font-weight": own ? 700 : 400 }, name);
  add(text, "tspan", { dx: 2, dy: -4, "font-size": 10 }, letters);
}

// With one rate there is no curve: a bar for each method, under the heading of its group.
function drawBars(parent, axis, entrants, title, width) {
  const tracks = [...new Set(entrants.map((entrant) => entrant.heading))], row = 21;
  const left = Math.min(labelWidth(entrants), 0.55 * width), bottom = row * (entrants.length + tracks.filter(Boolean).length) + 4;
  const svg = add(parent, "svg", { width, height: bottom + 40, role: "img", "aria-label": title });
  const [low, high] = range([0, ...entrants.map((entrant) => entrant.points[0][2])]);
  const x = (value) => left + (value - low) / (high - low || 1) * (width - left - 56);
  for (const value of ticks(low, high > low ? high : low + 1, 5)) {
    add(svg, "line", { x1: x(value), x2: x(value), y1: tracks[0] ? row : 0, y2: bottom, stroke: "#e8e8e8" });
    add(svg, "text", { x: x(value), y: bottom + 14, "text-anchor": "middle" }, value);
  }
  add(svg, "text", { x: (left + width - 56) / 2, y: bottom + 32, "text-anchor": "middle" }, `${title} at ${axis.levels[0].name}`);
  let y = 0;
  for (const track of tracks) {
    if (track) add(svg, "text", { x: 0, y: (y += row) - 5, "font-style": "italic" }, track);
    for (const entrant of entrants.filter(({ heading }) => heading === track)) {
      const { own, colour, points: [[, , value, text]] } = entrant;
      const line = { y: (y += row) - 5, "font-weight": own ? 700 : 400 }, [from, to] = range([x(0), x(value)]);
      addName(svg, entrant, { y: line.y, x: left - 6, "text-anchor": "end" });
      add(svg, "rect", { x: from, y: y - 16, width: to - from, height: 14, fill: colour });
      add(svg, "text", { ...line, x: to + 4 }, text);
    }
  }
}

// One panel of curves, whose axes span `every` point. The names stand to its right, or below where that has no room.
// The horizontal `axis` has a title and levels. It may be logarithmic, or hold names, whose points no line joins.
function drawCurves(parent, axis, heading, entrants, every, title, width) {
  const beside = width - labelWidth(entrants) > 330, left = 52, top = 26, right = width - (beside ? labelWidth(entrants) + 14 : 8);
  const bottom = top + (beside ? Math.max(290, LINE * (entrants.length + 1)) : 220);
  const height = bottom + 42 + (beside ? 0 : LINE * entrants.length + 6);
  const svg = add(parent, "svg", { width, height, role: "img", "aria-label": [title, heading].filter(Boolean).join(": ") });
  const scale = axis.logarithmic ? Math.log2 : (value) => value;
  const [first, last] = range([...every.map((point) => point[1]), ...axis.levels.map((level) => level.value)].map(scale))
    .map((end, side) => end + (axis.named ? side - 0.5 : 0));
  const [least, most] = range(every.map((point) => point[2])), margin = (most - least) * 0.06 || Math.abs(most) * 0.1 || 1;
  const x = (value) => left + 8 + (scale(value) - first) / (last - first) * (right - left - 16);
  const y = (value) => bottom - (value - least + margin) / (most - least + 2 * margin) * (bottom - top);
  for (const value of ticks(least - margin, most + margin, 7)) {
    add(svg, "line", { x1: left, x2: right, y1: y(value), y2: y(value), stroke: "#e8e8e8" });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  let written = -Infinity;
  for (const { value, text = String(value) } of axis.levels) {
    add(svg, "line", { x1: x(value), x2: x(value), y1: top, y2: bottom, stroke: "#e8e8e8" });
    if (x(value) - written > Math.max(26, 6.5 * text.length)) add(svg, "text", { x: (written = x(value)), y: bottom + 15, "text-anchor": "middle" }, text);
  }
  add(svg, "text", { x: left, y: 14, "font-weight": 700 }, heading);
  add(svg, "text", { x: (left + right) / 2, y: bottom + 33, "text-anchor": "middle" }, axis.title);
  add(svg, "text", { transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, title);

  // No name lies over a curve. Those on the right are pushed apart, first downwards and then back inside the panel.
  const labels = entrants.map((entrant, index) => ({ entrant, at: beside ? y(entrant.points.at(-1)[2]) : bottom + 50 + LINE * index }));
  if (beside) {
    labels.sort((a, b) => a.at - b.at);
    labels.reduce((above, label) => (label.at = Math.max(label.at, above + LINE)), top - LINE);
    labels.reduceRight((below, label) => (label.at = Math.min(label.at, below - LINE)), bottom + LINE);
  }
  const layer = ({ entrant }) => 2 * entrant.own - (entrant.points.length > 1);
  const placesOf = (points) => points.map(([, across, value]) => [x(across), y(value)]);
  for (const { entrant, at } of labels.sort((a, b) => layer(a) - layer(b))) {
    const { name, own, colour, dashed, hollow, points, theirs } = entrant;
    const curve = add(svg, "g", { class: "curve" }), places = placesOf(points), [endX, endY] = places.at(-1);
    const stroke = { fill: "none", stroke: colour, "stroke-width": own ? 3.5 : 1.5, "stroke-dasharray": dashed ? "6 3" : "none" };
    const dot = (cx, cy) => add(curve, "circle", { cx, cy, r: own ? 6 : 3, fill: hollow ? "#fff" : colour, stroke: colour });
    if (places.length > 1 && !axis.named) add(curve, "path", { d: `M${places.join("L")}`, ...stroke });
    places.forEach((place, i) => add(dot(...place), "title", {}, `${name}: ${points[i][3]}`));
    placesOf(theirs).forEach(([cx, cy], i) => {
      add(add(curve, "path", { d: `M${cx - 4} ${cy - 4}l8 8m0 -8l-8 8`, stroke: colour }), "title", {}, `${name}, published: ${theirs[i][3]}`);
    });
    if (!beside) add(curve, "line", { x1: left, x2: left + 22, y1: at, y2: at, ...stroke });
    else if (endX > (left + right) / 2 && !axis.named) add(curve, "line", { x1: endX, y1: endY, x2: right + 12, y2: at, stroke: colour, "stroke-width": 0.7, "stroke-dasharray": "1 2" });
    else dot(right + 8, at); // a leading line would look like its curve
    addName(curve, entrant, { x: beside ? right + 16 : left + 28, y: at + 4, fill: colour });
  }
}

// One group has a chart for each metric. More rows have one metric, and over several sensing rates a panel for each kind of sensing.
function showCharts(view, { charts, plotted }) {
  const room = byId("chart").clientWidth, shown = view.oneGroup ? charts : [charts[plotted]];
  const members = view.groups.flatMap(({ heading, members: own }) => own.map((number) => ({ number, heading })));
  const legend = legendOf(members.map(({ number }) => number), view);
  const panelOf = (entrant) => (view.oneGroup || data.budgets || data.levels.length === 1 ? "" : entrant.track.split(",")[0]);
  const panels = [...new Set(members.map(({ number }) => panelOf(rowOf(number))))];
  const abreast = Math.max(1, Math.min(shown.length * panels.length, Math.floor(room / 350)));
  const width = Math.min(680, Math.floor((room - 24 * (abreast - 1)) / abreast) - 1);
  const axis = { levels: data.levels, logarithmic: data.budgets, title: data.budgets ? "Bits per sample" : "Sensing rate" };
  byId("chart").replaceChildren();
  for (const { title, points } of shown) {
    const entrants = members.map(({ number, heading }) => ({
      ...rowOf(number),
      heading,
      name: view.form(number).label,
      letters: marksOf(number, view, legend).map(({ letter }) => letter).join(" "),
      hollow: view.across && rowOf(number).fixed,
      points: points[number],
      theirs: view.published.filter((other) => rowOf(other).ours.includes(number)).flatMap((other) => points[other]),
    })).filter((entrant) => entrant.points.length);
    for (const panel of new Set(entrants.map(panelOf))) {
      const own = entrants.filter((entrant) => panelOf(entrant) === panel);
      const keys = [own.some(({ dashed }) => dashed) && "dashed: more context", own.some(({ theirs }) => theirs.length) && "×: published"];
      if (data.levels.length === 1) drawBars(byId("chart"), axis, own, title, width);
      else drawCurves(byId("chart"), axis, [panel, ...keys].filter(Boolean).join("; "), own, entrants.flatMap((one) => [...one.points, ...one.theirs]), title, width);
    }
  }
  writeLegend(add(byId("chart"), "p", { class: "note" }), legend);
}
