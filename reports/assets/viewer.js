// The trace viewer: the original and its reconstructions on ECG paper, and their errors below.
const MISSING = -32768;
const leadsAt = (id) => data.leads.filter((lead) => lead.id === id);
const currentLead = () => leadsAt(byId("track").value).find((lead) => lead.m === Number(byId("rate").value));
const traceBoxes = addBoxes(byId("methods"));
const ticked = () => traceBoxes.filter((box) => box.checked && !box.parentNode.hidden);
const chosen = () => ticked().filter((box) => !box.disabled).map((box) => box.value);

// `options` are pairs of text and value. The choice stays if it can.
function fill(select, options, wanted = select.value) {
  select.replaceChildren(...options.map(([text, value]) => new Option(text, value)));
  if (options.some(([, value]) => String(value) === String(wanted))) select.value = wanted;
}

// Samples in mV of one line over some windows; NaN where the line lacks them.
function samples(lead, line, windows) {
  return windows.flatMap((index) => {
    const packed = lead.lines[line]?.[index];
    if (!packed) return Array(data.n).fill(NaN);
    const bytes = new DataView(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
    return Array.from({ length: data.n }, (_, i) => bytes.getInt16(2 * i, true)).map((count) => (count === MISSING ? NaN : count * lead.step));
  });
}

const errorOf = (values, original) => values.map((value, i) => value - original[i]);
const largest = (errors) => range(errors.map(Math.abs))[1];

// The typical stretch, then the stored windows that are the worst of their lead for a ticked method, and `wanted`.
function listStretches(wanted) {
  const lead = currentLead(), lines = ticked().map((box) => box.value), facts = new Map();
  for (const [fact, line, index] of lead.facts.filter(([, own]) => lines.includes(own))) {
    facts.set(index, [...facts.get(index) ?? [], `${data.facts[fact]} of ${data.entrants[line].name}`]);
  }
  if (wanted in lead.lines.original && !facts.has(Number(wanted))) facts.set(Number(wanted), []);
  if (!facts.size && !lead.typical.length) facts.set(Number(Object.keys(lead.lines.original)[0]), []);
  const options = [...facts].map(([index, [fact]]) => [`at ${(index * data.n / lead.fs).toFixed(1)} s${fact ? `: ${fact}` : ""}`, index]);
  fill(byId("stretch"), lead.typical.length ? [["typical", "typical"], ...options] : options, wanted);
}

// One panel on ECG paper, whose small boxes are `paper.mm` pixels wide. Returns its lower edge.
function drawPanel(top, mostHeight, title, lines, paper) {
  const svg = byId("trace"), { left, right, mm, x } = paper, [low, high] = range(lines.flatMap((line) => line.values));
  const sizes = [0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000].filter((size) => size >= paper.leastBox);
  const box = sizes.find((size) => (Math.ceil(high / size) - Math.floor(low / size)) * 5 * mm <= mostHeight) ?? high - low; // mV to a large box
  const upper = Math.max(Math.ceil(high / box), Math.floor(low / box) + 2), count = upper - Math.floor(low / box);
  const y = (value) => top + (upper - value / box) * 5 * mm, bottom = top + count * 5 * mm;
  const rule = (ends, large) => add(svg, "line", { ...ends, stroke: large ? "#efb0b0" : "#fbe4e4", "stroke-width": large ? 1 : 0.7 });
  add(svg, "rect", { x: left, y: top, width: right - left, height: bottom - top, fill: "#fffafa" });
  for (let i = 0; i <= 5 * count; i++) rule({ x1: left, x2: right, y1: top + i * mm, y2: top + i * mm }, i % 5 === 0);
  for (let i = Math.ceil(paper.start * paper.speed); x(i / paper.speed) <= right; i++) {
    rule({ x1: x(i / paper.speed), x2: x(i / paper.speed), y1: top, y2: bottom }, i % 5 === 0);
  }
  for (let i = 0; i <= count; i++) add(svg, "text", { x: left - 4, y: top + i * 5 * mm + 4, "text-anchor": "end" }, Number(((upper - i) * box).toPrecision(4)));
  add(svg, "text", { transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, title);
  if (paper.marked) add(svg, "rect", { x: x(paper.marked[0]), y: top, width: x(paper.marked[1]) - x(paper.marked[0]), height: bottom - top, fill: "#ffd54f", opacity: 0.18 });
  for (const { values, colour, weight, dashes = "none" } of lines) {
    const steps = values.map((value, i) => (Number.isNaN(value) ? ""
      : `${i && !Number.isNaN(values[i - 1]) ? "L" : "M"}${x(paper.start + i / paper.fs).toFixed(1)} ${y(value).toFixed(1)}`));
    add(svg, "path", { d: steps.join(""), fill: "none", stroke: colour, "stroke-width": weight, "stroke-dasharray": dashes, "stroke-linejoin": "round" });
  }
  paper.boxes.push(box);
  return bottom;
}

// The chosen stretch's windows. A single window comes with the stored ones on both sides of it.
function windowsShown(lead) {
  if (byId("stretch").value === "typical") return lead.typical;
  const middle = Number(byId("stretch").value), windows = [middle];
  const stored = (index) => Math.abs(index - middle) < 3 && index in lead.lines.original;
  while (stored(windows[0] - 1)) windows.unshift(windows[0] - 1);
  while (stored(windows.at(-1) + 1)) windows.push(windows.at(-1) + 1);
  return windows;
}

function drawTraces() {
  const lead = currentLead(), windows = windowsShown(lead), svg = byId("trace"), width = byId("viewer").clientWidth;
  // At 25 mm/s and 5 pixels to a millimetre a narrow screen holds only a part, which is taken around the marked window.
  const left = 48, room = width - left - 8, marked = windows.indexOf(Number.parseInt(byId("stretch").value));
  const count = Math.min(windows.length * data.n, Math.max(data.n, Math.floor(room / 125 * lead.fs)));
  const first = Math.max(0, Math.min(Math.round((marked + 0.5) * data.n - count / 2), windows.length * data.n - count));
  const cut = (line) => samples(lead, line, windows).slice(first, first + count);
  const seconds = count / lead.fs, start = (windows[0] * data.n + first) / lead.fs, original = cut("original");
  const speed = [25, 50, 100].find((size) => room / (seconds * size) <= 9) ?? 200, mm = Math.min(9, room / (seconds * speed));
  const x = (time) => left + (time - start) * speed * mm;
  const paper = { left, right: x(start + seconds), mm, x, start, speed, fs: lead.fs, leastBox: 0.25, boxes: [] };
  if (marked >= 0 && windows.length > 1) paper.marked = [0, 1].map((end) => (windows[marked] + end) * data.n / lead.fs);

  const judged = marked < 0 ? windows : [windows[marked]];
  traceBoxes.forEach((box) => { box.disabled = !judged.some((index) => lead.lines[box.value]?.[index]); });
  const lines = chosen().map((line, place, drawn) => {
    const { name, colour } = data.entrants[line], twin = drawn.slice(0, place).some((other) => data.entrants[other].colour === colour);
    return { line, name, values: cut(line), colour, weight: 1.2, dashes: twin ? "3 2" : "none" };
  });
  const errors = lines.map((line) => ({ ...line, values: errorOf(line.values, original) }));
  svg.replaceChildren();
  let bottom = drawPanel(8, 330, "Signal (mV)", [{ values: original, colour: "#8c8c8c", weight: 3 }, ...lines], paper);
  bottom = drawPanel(bottom + 20, 160, "Error (mV)", [{ values: original.map(() => 0), colour: "#8c8c8c", weight: 1 }, ...errors], { ...paper, leastBox: 0.1 });
  for (const time of ticks(start, start + seconds, (paper.right - left) / 70)) add(svg, "text", { x: x(time), y: bottom + 16, "text-anchor": "middle" }, time);
  add(svg, "text", { x: (left + paper.right) / 2, y: bottom + 33, "text-anchor": "middle" }, "Seconds into the scored signal");
  svg.setAttribute("width", width);
  svg.setAttribute("height", bottom + 38);
  const sizes = lines.map(({ line, name, dashes }) => {
    const drawn = largest(errorOf(samples(lead, line, judged), samples(lead, "original", judged))).toFixed(2);
    const scored = marked < 0 ? undefined : lead.errors[`${line} ${windows[marked]}`];
    const size = scored && lead.fs !== lead.ownFs ? `${scored} mV (${drawn} as drawn)` : `${scored ?? drawn} mV`;
    return `${name}${dashes === "none" ? "" : " (dashed)"} ${size}`;
  });
  const lacking = traceBoxes.some((box) => box.disabled && !box.parentNode.hidden);
  byId("caption").textContent = `Grey is the original. A large box is ${5 / speed} s by ${paper.boxes[0]} mV. Largest errors here: ${sizes.join(", ") || "choose a method"}.`
    + (lead.fs === lead.ownFs ? "" : ` The curves are drawn at the sensor's ${lead.fs} Hz, and the tables are scored on the recording's own samples at ${lead.ownFs} Hz.`)
    + (lacking ? " These results do not keep this stretch for every method. Methods that one `ecgcs evaluate` scores together keep each other's worst windows." : "");
}

function showTraces(m = byId("rate").value, stretch = byId("stretch").value) {
  const levels = data.levels.filter((level) => leadsAt(byId("track").value).some((lead) => lead.m === level.m));
  fill(byId("rate"), levels.map((level) => [level.name, level.m]), m);
  listStretches(stretch);
  drawTraces();
}

// The list of records has those with a typical stretch, and the one that a worst case has led to.
function listRecords(wanted) {
  const listed = data.leads.filter((lead) => lead.typical.length || lead.id === wanted);
  fill(byId("track"), [...new Map(listed.map((lead) => [lead.id, lead.name]))].map(([id, name]) => [name, id]), wanted);
}

// The viewer offers the chosen methods. One group is all drawn; of more, the user's best method and the tracks' leaders.
function offerTraces(view) {
  const leaders = view.groups.map(({ members }) => members.find((number) => !rowOf(number).own));
  const opening = view.oneGroup ? view.chosen : [view.chosen.find((number) => rowOf(number).own), ...leaders].filter((number) => number >= 0).slice(0, 3);
  traceBoxes.forEach((box, number) => {
    box.parentNode.hidden = !view.chosen.includes(number);
    box.checked = opening.includes(number);
  });
  if (data.leads.length) showTraces();
}

// A figure of the table of worst cases: the patients behind it, and the window of the one at `rank`, or else of the first stored.
function showCase(wanted) {
  const [failure, line, m, rank] = wanted.split(" "), found = data.cases[`${failure} ${line} ${m}`], box = byId("case");
  box.replaceChildren();
  box.hidden = !found;
  byId("viewer").hidden = false;
  if (!found) return;
  const { patients, listed } = found, { name } = data.entrants[line], level = data.levels.find((one) => one.m === Number(m)).name;
  const shown = listed.find((one) => (rank ? one.rank === Number(rank) : one.lead)), invented = failure === "invented";
  add(box, "p", {}, invented ? `${name} at ${level} invents windows in ${patients} patient${patients > 1 ? "s" : ""}. The most are in:` : `The largest errors of ${name} at ${level}, by patient:`);
  const list = add(box, "ol");
  for (const one of listed) {
    const item = add(list, "li", { value: one.rank + 1, class: one === shown ? "best" : "" }), text = `${one.name}: ${one.value}${invented ? "" : " mV"}`;
    if (one.lead) add(item, "a", { href: "#traces", "data-case": `${failure} ${line} ${m} ${one.rank}` }, text);
    else item.append(text);
  }
  if (!shown?.lead) {
    add(box, "p", { class: "note" }, `These results keep no samples of ${invented ? "these windows" : "that window"}. To see them, run \`ecgcs evaluate\` with the record in --records.`);
    byId("viewer").hidden = true;
    add(box, "a", { href: "#traces", "data-case": "" }, "Show the other traces");
    return;
  }
  traceBoxes.forEach((each) => { each.checked = each.value === line; });
  listRecords(shown.lead);
  showTraces(m, shown.window);
}

if (data.leads.length) {
  listRecords((data.leads.find((lead) => lead.typical.length) ?? data.leads[0]).id);
  byId("methods").addEventListener("change", () => showTraces());
  for (const id of ["rate", "track"]) byId(id).addEventListener("change", () => showTraces(undefined, "typical"));
  byId("stretch").addEventListener("change", drawTraces);
  window.addEventListener("resize", drawTraces);
  byId("worst").addEventListener("click", () => {
    byId("stretch").selectedIndex = (byId("stretch").selectedIndex + 1) % byId("stretch").length;
    drawTraces();
  });
  showTraces(data.focus);
} else {
  byId("viewer").textContent = "These results hold no traces.";
}
