// The reader's choice of methods, metric and worst case. It lives in the address, so that Reload, Back and a link keep it.
const shownBoxes = addBoxes(byId("shown"));
const metrics = [...byId("metric").options].map((option) => option.text);
// A narrow screen has room for one metric at every rate.
const firstTable = document.querySelector(".ranking .scroll");
const firstMetric = firstTable.scrollWidth > firstTable.clientWidth && window.innerWidth < 700 && metrics.includes("SNR") ? "SNR" : metrics[0];
const address = () => new URLSearchParams(location.hash.slice(1));
let current = {};

function show() {
  const wanted = address(), keys = wanted.getAll("method"), opened = wanted.get("case") ?? "";
  const numbers = [...data.entrants.keys()].filter((number) => !keys.length || keys.includes(data.entrants[number].key));
  const view = arrange(numbers), metric = metrics.indexOf(metrics.includes(wanted.get("metric")) ? wanted.get("metric") : firstMetric);
  const isNew = String(numbers) !== String(current.view?.chosen);
  shownBoxes.forEach((box, number) => { box.checked = numbers.includes(number); });
  byId("count").textContent = `${numbers.length} of ${data.entrants.length}`;
  byId("metric").selectedIndex = metric;
  all(".ranking").forEach((table, index) => { table.hidden = index !== metric; });
  const methods = numbers.length < data.stored.rows || data.stored.narrowed ? ` --method ${numbers.map((number) => data.entrants[number].quoted).join(" ")}` : "";
  byId("command").textContent = numbers.length ? `ecgcs report .${methods}${data.stored.flags} ${data.views[metric].flags} --out chosen` : "";
  if (isNew) showTables(view);
  if (isNew) offerTraces(view);
  if (isNew || opened !== current.opened) showCase(numbers.includes(Number(opened.split(" ")[1])) ? opened : "");
  showCharts(view, data.views[metric]);
  current = { view, metric, opened };
}

// `values` replace those of `key` in the address. Only a step that leaves the place on the page is one for Back.
function choose(key, values, step = "replaceState") {
  const wanted = address();
  for (const old of [key, "traces"]) wanted.delete(old);
  for (const value of values) wanted.append(key, value);
  history[step](null, "", `#${wanted}`);
  show();
}

// With no method in the address all are shown, so none is written as one empty name.
const chooseMethods = (some) => choose("method", some.length === data.entrants.length ? [] : some.length ? some.map(({ key }) => key) : [""]);
byId("shown").addEventListener("change", () => chooseMethods(data.entrants.filter((_, number) => shownBoxes[number].checked)));
byId("all").addEventListener("click", () => chooseMethods(data.entrants));
byId("none").addEventListener("click", () => chooseMethods([]));
byId("metric").addEventListener("change", () => choose("metric", [byId("metric").value]));
document.addEventListener("click", (event) => {
  const link = event.target.closest("[data-jump], [data-case]");
  if (!link) return;
  event.preventDefault();
  const [failure, m, rank] = JSON.parse(link.dataset.jump ?? "[]");
  const opened = link.dataset.case ?? [failure, link.closest("tr").dataset.entrant, m, rank].join(" ").trim();
  current.opened = null; // the same figure opens again after the reader has moved on
  choose("case", opened ? [opened] : [], "pushState");
  byId("traces").scrollIntoView();
});
for (const event of ["hashchange", "pageshow"]) window.addEventListener(event, show);
window.addEventListener("resize", () => showCharts(current.view, data.views[current.metric]));
show();
