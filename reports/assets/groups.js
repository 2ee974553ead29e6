// How a choice of rows is grouped, ranked and starred. A test holds these rules to those of comparison.py and statistics.py.
// A row is known by its number. The published rows follow the scored ones.
const rowOf = (number) => data.entrants[number] ?? data.published[number - data.entrants.length];
const ahead = new Set(data.ahead);

// Best first, by the mean at the rates that all share. If they share none, by wins less losses at those that each two share.
function ranked(numbers) {
  const shared = (some) => data.levels.map(({ m }) => m).filter((m) => some.every((number) => m in rowOf(number).scores));
  const total = (number, sizes) => sizes.reduce((sum, m) => sum + (rowOf(number).scores[m] ?? -Infinity), 0);
  const wins = (one) => numbers.reduce((sum, other) => {
    const sizes = shared([one, other]);
    return sum + (Math.sign(total(one, sizes) - total(other, sizes)) || 0);
  }, 0);
  const common = shared(numbers), merit = (number) => (common.length ? total(number, common) : wins(number));
  return [...numbers].sort((a, b) => merit(b) - merit(a) || 0);
}

// All that the page needs to show the `chosen` rows.
function arrange(chosen) {
  const byTrack = [...chosen].sort((a, b) => rowOf(a).trackOrder - rowOf(b).trackOrder);
  const tracks = [...new Set(byTrack.map((number) => rowOf(number).track))];
  const oneGroup = chosen.length <= data.oneGroup, across = oneGroup && tracks.length > 1;
  const groups = across ? [{ heading: "", members: ranked(byTrack) }]
    : tracks.map((track) => ({ heading: track, members: ranked(chosen.filter((number) => rowOf(number).track === track)) }));
  const everything = chosen.length === data.entrants.length;
  const published = data.published.map((_, index) => data.entrants.length + index)
    .filter((number) => everything || rowOf(number).ours.some((ours) => chosen.includes(ours)));
  const compete = (one, other) => oneGroup || rowOf(one).track === rowOf(other).track || rowOf(one).codec || rowOf(other).codec;
  const hasStar = (one, m) => {
    const rivals = chosen.filter((other) => other !== one && compete(one, other));
    return rivals.length > 0 && rivals.every((other) => ahead.has(`${m} ${one} ${other}`));
  };
  const form = (number) => rowOf(number).forms[Number(across)];
  return { chosen, everything, oneGroup, across, groups, published, hasStar, form };
}

// The letter and the text of each mark that these rows have.
function legendOf(numbers, { form }) {
  const legend = new Map();
  for (const [mark, text] of numbers.flatMap((number) => form(number).marks)) {
    if (!legend.has(mark)) legend.set(mark, { letter: String.fromCharCode(97 + legend.size), texts: new Set() });
    legend.get(mark).texts.add(text);
  }
  return legend;
}

function writeLegend(paragraph, legend) {
  paragraph.replaceChildren();
  for (const { letter, texts } of legend.values()) {
    add(paragraph, "sup", {}, letter);
    paragraph.append(`\u00a0${[...texts].join(" ")} `);
  }
}

const marksOf = (number, { form }, legend) => [...legend].filter(([mark]) => form(number).marks.some(([own]) => own === mark)).map(([, entry]) => entry);
