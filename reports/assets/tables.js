// The tables for a choice of rows: their order, headings, names, bold figures, stars and shades.
const PALEST = 9; // dB behind a column's best
const isBlank = (cell) => !/[\p{L}\p{N}]/u.test(cell.textContent);
const tables = all("table").map((table) => ({
  table,
  rows: all("[data-entrant], [data-pair]", table),
  spans: all(".span", table).map((span) => [span, span.colSpan]),
  labels: Number(table.dataset.labels),
})).filter(({ rows }) => rows.length);

// Columns that hold only dashes are hidden, and so is a table without rows.
function hideBlanks({ table, spans, labels }, rows) {
  const titles = table.tHead.lastElementChild;
  const blank = [...titles.cells].map((_, at) => at >= labels && rows.every((row) => isBlank(row.cells[at])));
  for (const row of [titles, ...rows]) blank.forEach((hidden, at) => { row.cells[at].hidden = hidden; });
  let first = 1;
  for (const [span, count] of spans) {
    const left = blank.slice(first, first += count).filter((hidden) => !hidden).length;
    Object.assign(span, { hidden: !left, colSpan: left || 1 });
  }
  table.closest("section, details, .ranking > .table").hidden = !rows.length;
}

// A group's best figure is bold, if there is another to beat. A shade is by the distance from the column's best.
function markScores(groups, view) {
  const score = (cell) => Number(cell.dataset.score), figure = (cell) => cell.firstChild.textContent;
  const column = (rows, at) => rows.map((row) => row.cells[at]).filter((cell) => cell.dataset.score);
  for (const rows of groups) {
    for (let at = 1; at < rows[0].cells.length; at++) {
      const cells = column(rows, at), best = cells.find((cell) => score(cell) === Math.max(...cells.map(score)));
      for (const cell of cells) {
        if ("shaded" in cell.dataset) {
          cell.style.setProperty("--behind", Math.min(1, (Math.max(...column(groups.flat(), at).map(score)) - score(cell)) / PALEST));
          continue;
        }
        cell.classList.toggle("best", cells.length > 1 && Boolean(best) && figure(cell) === figure(best));
        cell.querySelector(".star")?.remove();
        if (view.hasStar(Number(cell.parentNode.dataset.entrant), cell.dataset.m)) cell.firstChild.after(add(cell, "span", { class: "star" }, "*"));
      }
    }
  }
}

function showMethods(parts, view) {
  const { table, rows } = parts, body = table.tBodies[0];
  const published = { heading: view.across ? "" : data.published[0]?.track, members: view.published };
  const groups = [...view.groups, published]
    .map(({ heading, members }) => ({ heading, rows: members.flatMap((number) => rows.filter((row) => Number(row.dataset.entrant) === number)) }))
    .filter((group) => group.rows.length);
  const shown = groups.flatMap((group) => group.rows), legend = legendOf(shown.map((row) => row.dataset.entrant), view);
  body.replaceChildren();
  for (const { heading, rows: own } of groups) {
    if (heading) add(add(add(body, "tr", { class: "heading" }), "th", { colspan: own[0].cells.length }), "span", {}, heading);
    body.append(...own);
  }
  for (const { cells: [name], dataset: { entrant }, classList } of shown) {
    name.textContent = view.form(entrant).label;
    for (const { letter, texts } of marksOf(entrant, view, legend)) add(name, "sup", { title: [...texts].join(" ") }, letter);
    classList.toggle("published", entrant >= data.entrants.length);
  }
  writeLegend(table.closest(".table").querySelector(".legend"), legend);
  markScores(groups.map((group) => group.rows), view);
  hideBlanks(parts, shown);
}

function showPairs(parts, view) {
  const shown = parts.rows.filter((row) => view.oneGroup && row.dataset.pair.split(" ").every((number) => view.chosen.includes(Number(number))));
  parts.table.tBodies[0].replaceChildren(...shown);
  hideBlanks(parts, shown);
}

function showTables(view) {
  for (const parts of tables) (parts.rows[0].dataset.pair ? showPairs : showMethods)(parts, view);
  for (const fold of all("[data-of]")) fold.hidden = !view.chosen.includes(Number(fold.dataset.of));
  byId("too-many").hidden = view.oneGroup;
  byId("nothing").hidden = view.chosen.length > 0;
  for (const sentence of all(".standing")) sentence.hidden = !view.everything; // it counts all the rows
}
