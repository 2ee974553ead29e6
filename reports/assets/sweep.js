// The charts of a sweep or a study. `data` has those of each table, and the charts of one metric share their axes.
function showSweeps() {
  all(".charts").forEach((parent, index) => {
    const charts = data[index], room = parent.clientWidth;
    const abreast = Math.max(1, Math.min(charts.length, Math.floor(room / 350)));
    const width = Math.min(680, Math.floor((room - 24 * (abreast - 1)) / abreast) - 1);
    parent.replaceChildren();
    for (const { title, heading, axis, entrants } of charts) {
      const every = charts.filter((other) => other.title === title).flatMap((other) => other.entrants.flatMap((one) => one.points));
      if (axis.levels.length === 1 && !heading) drawBars(parent, axis, entrants, title, width);
      else drawCurves(parent, axis, heading, entrants, every, title, width);
    }
  });
}

window.addEventListener("resize", showSweeps);
showSweeps();
