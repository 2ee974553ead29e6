"""One table from several conditions. One thing runs along its columns, and whatever else varies makes blocks of rows.

Every figure comes from the summary of its own condition, so nothing is pooled, ranked or starred across conditions.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from ..core.errors import EcgcsError, require, unknown
from ..core.sensing import measurement_count
from .comparison import Comparison, Entrant, legend_of, sentence_case
from .conditions import Condition
from .contents import row_names, rows_named, with_methods
from .formats import Table, Value, as_value
from .metrics import Metric, chosen_metrics, offered
from .paper_table import Caption, paper_sheet, sources_of, table_notes
from .ranking import averaging, listed, ranking, symbols
from .results import Results
from .statistics import overall, paired_differences, summarise

_MOST_RECORDS = 100  # that get a row or a column each
_SIDE = ", without the side values"
_OF_RECORDS = {"snr": "record_snr", "pcc": "record_pcc", "prdn": "record_prd"}


class Axis(NamedTuple):
    """Something that can vary.

    Attributes:
        title: Above the columns, and under a figure.
        text: A value as the heading of a column.
        phrase: A value with its meaning, as the heading of a block.
    """

    title: str
    text: Callable[[Any], str]
    phrase: Callable[[Any], str]


def _axis(title: str, phrase: str, form: str = "", scale: float = 1, absent: tuple[str, str] = ("", "")) -> Axis:
    """`absent` is the text and the phrase for None."""

    def text(value: Any) -> str:
        return absent[0] if value is None else format(value * scale if form else value, form)

    return Axis(title, text, lambda value: absent[1] if value is None else phrase.format(text(value)))


AXES = {
    "data": _axis("Data", "{}"),
    "record": _axis("Record", "record {}"),
    "n": _axis("Window length N", "N = {}"),
    "noise": _axis("Noise", "{}", absent=("none", "no noise")),
    "noise_snr": _axis("Noise at SNR (dB)", "noise at {} dB", "g", absent=("none", "no noise")),
    "bits": _axis("Bits per measurement", "{} bits", absent=("float", "no rounding")),
    "packet_loss": _axis("Packet loss (%)", "{}% packet loss", "g", 100),
    "rate": _axis("Sensing rate", "rate {}", ".3g"),
    "bps": _axis("Bits per sample", "{} bits/sample", ".3g"),
    "cr": _axis("Compression ratio (%)", "CR {}%", ".3g"),
}
COLUMNS = ("rate", "cr", "data", "record", "n", "noise_snr", "bits", "packet_loss")  # what --columns takes
_NAMED = ("data", "record", "noise")  # whose values have no order


class _Point(NamedTuple):
    """One column of one block: its value on each of `AXES`, and its rows of a summary."""

    values: dict[str, Any]
    rows: pd.DataFrame


class Block(Comparison):
    """A comparison whose levels are the values of any axis. In its rows, `m` is the number of the column.

    Attributes:
        heading: What sets it apart from the table's other blocks.
        places: Where each level lies on the horizontal axis of a chart.
    """

    def __init__(self, rows: pd.DataFrame, protocol: dict[str, Any], along: str, values: Sequence[Any], heading: str):
        super().__init__(rows.assign(data=""), protocol | {"data": ""})
        self.summary = self.whole = rows
        self.axis, self.values, self.heading = AXES[along], values, heading
        self.levels = {column: self.axis.text(value) for column, value in enumerate(values)}
        self.is_named, evenly = along in _NAMED, along in (*_NAMED, "n", "bps") or None in values
        self.places = [float(column if evenly else text) for column, text in self.levels.items()]

    def level(self, m: int) -> str:
        return self.axis.phrase(self.values[m])

    def level_columns(self, headings: Sequence[str]) -> tuple[list[str], list[tuple[str, int]]]:
        if len(headings) == 1 < len(self.levels):
            return list(self.levels.values()), [(self.axis.title, len(self.levels))]
        spans = [(_capped(self.level(m), self.axis is AXES["data"]), len(headings)) for m in self.levels]
        return list(headings) * len(self.levels), spans

    def place(self, row: Any) -> float:
        return self.places[row.m]

    def sensor_rate(self) -> str:
        rates = self.whole["sensed_fs"].dropna().unique()
        is_told = self.whole["resampled"].any() and len(rates) and not self.at_budgets
        return f"{' or '.join(f'{fs:g}' for fs in rates)} Hz" if is_told else ""


def _capped(phrase: str, is_name: bool) -> str:
    return phrase if is_name else sentence_case(phrase)


@dataclass(frozen=True)
class Choice:
    """What a report shows. The fields are the flags of `ecgcs report`."""

    methods: Sequence[str] = ()
    metrics: Sequence[str] = ()
    rates: Sequence[float] = ()
    columns: str | None = None
    by_record: bool = False

    def __post_init__(self) -> None:
        if self.columns not in (None, *COLUMNS):
            raise unknown("choice of --columns", str(self.columns), COLUMNS)

    @property
    def is_plain(self) -> bool:
        """Whether one condition's report has it already: the methods at each rate."""
        return self.columns in (None, "rate") and not self.by_record


class Sweep:
    """The results of several conditions as one table. It keeps their summaries, and none of their windows.

    Attributes:
        conditions: In the order in which they came.
        summaries: Each condition's summary.csv, whatever rows are shown. `summary` has them as one table.
        pairs: The rows of each condition's pairs.csv.
        reasons: Why cells were skipped or failed.
        blocks: The table's blocks of rows, which share their columns.
        metrics: Its columns at each level.
    """

    def __init__(self, every: Iterable[Results], choice: Choice) -> None:
        self.choice, self.conditions, self.reasons = choice, list[Condition](), dict[str, str]()
        self._shown, self._points, self._options = list[Comparison](), list[_Point](), dict[Any, set[str]]()
        summaries, pairs, names, found = [], [], list[str](), set[object]()
        for results in every:
            self.conditions.append(condition := Condition.of(results.protocol))
            summaries.append(summarise(results))
            pairs.append(paired_differences(results).assign(**condition.columns(without="data")))
            self.reasons |= results.about["skipped"] | results.about["failed"]
            names += row_names(results)
            methods = [name for name in choice.methods if rows_named(results, name)]
            if methods or not choice.methods:
                shown = with_methods(results, methods) if methods else results
                found |= {*methods, *self._add(shown, summarise(shown) if methods else summaries[-1])}
        for name in (name for name in choice.methods if name not in found):
            raise unknown("method in these results", name, dict.fromkeys(names))
        self.summaries = summaries
        self.summary, self.pairs = pd.concat(summaries, ignore_index=True), pd.concat(pairs, ignore_index=True)
        for rate in (rate for rate in choice.rates if rate not in found):
            raise unknown("rate in these results", f"{rate:g}", [f"{one:.3g}" for one in self.summary["rate"].unique()])
        self._arrange()

    def _add(self, results: Results, summary: pd.DataFrame) -> set[float]:
        """Add one condition's points, and return the chosen rates that it has."""
        protocol, condition, found = results.protocol, Condition.of(results.protocol), set[float]()
        comparison = Comparison(summary, protocol)
        self._shown.append(comparison)
        for cell in results.cells.itertuples():
            self._options.setdefault((cell.method, cell.sensing, cell.m, cell.n), set()).add(cell.options)
        noise = None if condition.noise_snr is None else f"{condition.noise} noise on the {condition.noise_on}"
        by_record = self.choice.by_record or self.choice.columns == "record"
        for record, whole in _by_record(results) if by_record else [(None, comparison.whole)]:
            for m, rows in whole.groupby("m"):
                size = float(comparison.levels[m])
                chosen = {rate for rate in self.choice.rates if _means(rate, size, m, comparison)}
                if chosen or not self.choice.rates:
                    sizes = {"bps": size} if comparison.at_budgets else {"rate": size, "cr": rows["cr"].iloc[0]}
                    self._points.append(_Point(vars(condition) | sizes | {"record": record, "noise": noise}, rows))
                found |= chosen
        return found

    def _values(self, name: str) -> list[Any]:
        """Those that an axis takes. A quantity rises, and ends with the clean channel."""
        values = list(dict.fromkeys(point.values[name] for point in self._points))
        return values if name in _NAMED else sorted(values, key=lambda value: math.inf if value is None else value)

    def _arrange(self) -> None:
        kinds, asked = {one.at_budgets for one in self._shown}, self.choice.columns
        require(len(kinds) == 1, "Some of these results are at sensing rates and some at --bps. Report them apart.")
        size = "bps" if kinds.pop() else "cr" if asked == "cr" else "rate"
        require(asked != "cr" or size == "cr", "At --bps no one M holds, so there is no CR. Drop --columns.")
        self._size, names = size, [*(name for name in AXES if name not in ("rate", "bps", "cr")), size]
        self._varying = [name for name in names if len(set(self._values(name)) - _idle(name)) > 1]
        default = (name for name in self._varying if name in COLUMNS and name != "record")
        along = size if asked in ("rate", "cr") else asked or (size if size in self._varying else next(default, size))
        self.along, others = along, [name for name in self._varying if name != along]
        values, groups = self._values(along), dict[tuple[Any, ...], list[pd.DataFrame]]()
        mixed = len({one.protocol["headline"] for one in self._shown}) > 1
        for point in self._points:
            rows = point.rows.assign(m=values.index(point.values[along]))
            if mixed and self._comparison_of(point).protocol["headline"] == "record_snr":
                rows = _as_windows(rows)
            key = [point.values[name] for name in others]
            # A clean channel has no kind of noise, so along the noise's level it is a column of every kind's block.
            is_shared = along == "noise_snr" and "noise" in others and point.values["noise"] is None
            for noise in filter(None, self._values("noise")) if is_shared else [point.values["noise"]]:
                shared = (noise if name == "noise" else value for name, value in zip(others, key, strict=True))
                groups.setdefault(tuple(shared), []).append(rows)
        own = list(dict.fromkeys(name for one in self._shown for name in one.protocol["metrics"]))
        protocol = self._shown[0].protocol | {"metrics": own} | ({"headline": "snr"} if mixed else {})
        orders = [self._values(name) for name in others]

        def block(parts: Sequence[pd.DataFrame], key: Sequence[Any]) -> Block:
            phrases = dict.fromkeys(AXES[name].phrase(value) for name, value in zip(others, key, strict=False))
            heading = _capped(", ".join(phrases), others[:1] == ["data"])
            return Block(_with_fair_stars(pd.concat(parts, ignore_index=True)), protocol, along, values, heading)

        keys = sorted(groups, key=lambda key: [order.index(value) for order, value in zip(orders, key, strict=True)])
        self.blocks = [block(groups[key], key) for key in keys]
        self.together = block([rows for parts in groups.values() for rows in parts], ())
        for one in self.blocks:
            one.focus = self.together.focus
        asked_metrics = self.choice.metrics or (["prdn", "snr", "pcc", *own] if mixed else ())
        self.metrics = chosen_metrics(self.together, asked_metrics)

    def _comparison_of(self, point: _Point) -> Comparison:
        return next(one for one in self._shown if one.protocol["data"] == point.values["data"])

    @property
    def scores(self) -> list[Metric]:
        """The metrics that are drawn. The first is that of the paper's figure: the SNR, if the table has it."""
        scores = [metric for metric in self.metrics if metric.per_level] or [offered(self.together)["snr"]]
        return sorted(scores, key=lambda metric: metric.name != "snr")

    @property
    def entrants(self) -> list[Entrant]:
        return [entrant for block in self.blocks for entrant in block.entrants]

    @cached_property
    def table(self) -> Table:
        """The blocks, one below the other. Blocks that all have one row, of one method, need no headings."""
        rows, headings, keys = list[Sequence[str | Value]](), dict[int, str](), []
        tables, legend = [ranking(block, self.metrics) for block in self.blocks], legend_of(self.entrants)
        lone = len(self.together.entrants) == 1 < len(self.blocks)
        for block, table in zip(self.blocks, tables, strict=True):
            if lone:
                headings[0] = self.together.entrants[0].name
                rows.append([replace(as_value(table.rows[0][0]), text=block.heading), *table.rows[0][1:]])
            else:
                for start, track in table.headings.items():
                    both = "; ".join(filter(None, [block.heading, track.lower()]))
                    headings[len(rows) + start] = both if block.heading else track
                rows += table.rows
            keys += [{"own": one["own"]} for one in table.keys]
        columns = ["" if lone else "Method", *tables[0].columns[1:]]
        return replace(tables[0], columns=columns, rows=rows, headings=headings, legend=legend, keys=keys, note="")

    @cached_property
    def caption(self) -> Caption:
        ways = dict[str, dict[str, None]]()
        for one in self._shown:
            ways.setdefault(averaging(one), {})[one.protocol["data"]] = None
        averaged = "; ".join(way + f" on {listed(list(data))}" * (len(ways) > 1) for way, data in ways.items())
        notes = table_notes(self.together, self.table)
        notes += [f"The compression ratio is CR = 100 (N − M) / N{_SIDE * self._sends_side}."] * (self.along == "cr")
        for method in dict.fromkeys(key[0] for key, options in self._options.items() if len(options) > 1):
            notes.append(f"{method} does not have the same options under all conditions.")
        has_gaps = any(as_value(cell).text == "-" for row in self.table.rows for cell in row[1:])
        notes += ["A dash stands where there is no figure."] * has_gaps
        databases = [name for one in self._shown for name in one.databases]
        sources = sources_of(self.entrants)
        subject, *shared = self._subject()
        setting = "".join(f", {words}" for words in shared)
        return Caption(subject, averaged, notes, sources, databases, self._values("data")[0], setting)

    @property
    def _sends_side(self) -> bool:
        return bool(self.together.whole["side"].any())

    def _subject(self) -> list[str]:
        """The data, and all that the table's figures share."""

        def data(comparison: Comparison) -> str:
            protocol, part = comparison.protocol, comparison.protocol.get("part of")
            sizes = [f"{part[0]:,} of its {part[1]:,} records" if part else comparison.patients()]
            sizes += [f"{protocol['folds']} folds"] * bool(protocol["folds"])
            return f"{protocol['data']} ({', '.join(sizes)})"

        told = {*self._varying, self.along}
        noisy = next((point for point in self._points if point.values["noise"]), self._points[0])
        first = Condition.of(next(one.protocol for one in self._shown if _has(one, noisy)))
        words = [AXES[name].phrase(noisy.values[name]) for name in (self._size, "n") if name not in told]
        words += first.channel_words(without=told)
        words += [AXES["noise_snr"].phrase(first.noise_snr)] * ("noise" in told and "noise_snr" not in told)
        return [listed(list(dict.fromkeys(map(data, self._shown)))), *words]

    def sheet(self) -> pd.DataFrame:
        """The table's figures for paper/table.csv."""
        parts = [paper_sheet(block, self.metrics).assign(block=block.heading) for block in self.blocks]
        sheet = pd.concat(parts, ignore_index=True)
        return sheet[["block", *sheet.columns.drop("block")]]

    def in_words(self, name: str = "") -> Table:
        """The table with its caption as title and note, for the terminal and the page."""
        caption = self.caption
        subject = caption.parts(self.table)[0] + caption.setting
        note = " ".join(filter(None, [f"{sentence_case(caption.averaging)}.", symbols(self.table), *caption.notes]))
        return replace(self.table, title=f"{name}: " * bool(name) + subject, note=note)


def _has(comparison: Comparison, point: _Point) -> bool:
    return Condition.of(comparison.protocol).noise_snr == point.values["noise_snr"]


def _idle(name: str) -> set[None]:
    """The values that do not make an axis vary. With no noise, the noise's level says so already."""
    return {None} if name == "noise" else set()


def _means(rate: float, size: float, m: int, comparison: Comparison) -> bool:
    """Whether a rate of --rate names the level of this size and M. Nearby sensing rates have the same M."""
    if f"{rate:.3g}" == f"{size:.3g}" or comparison.at_budgets:
        return f"{rate:.3g}" == f"{size:.3g}"
    return measurement_count(rate, comparison.protocol["n"]) == m


def _by_record(results: Results) -> Iterator[tuple[str, pd.DataFrame]]:
    records = results.tracks.loc[results.tracks["windows"] > 0, "record"].unique()
    if len(records) > _MOST_RECORDS:
        raise EcgcsError(
            f"{len(records):,} records are too many for a table. Evaluate some with --records, or read patients.csv."
        )
    for record in records:
        tracks, windows = (rows[rows["record"] == record] for rows in (results.tracks, results.windows))
        yield record, overall(summarise(replace(results, tracks=tracks, windows=windows)), results.protocol)


def _as_windows(rows: pd.DataFrame) -> pd.DataFrame:
    """Scores of whole records in the columns of the means over windows, for a table that has both kinds."""
    moved = {f"{to}{end}": rows[f"{name}{end}"] for to, name in _OF_RECORDS.items() for end in ("", "_seed_sd")}
    return rows.assign(**moved, prd=math.nan, prd_seed_sd=math.nan)


def _with_fair_stars(rows: pd.DataFrame) -> pd.DataFrame:
    """A star needs every row of the block to have a score in that column. Its condition may not know them all."""
    complete = rows.groupby("m")["method"].transform("size") == len(rows[["method", "sensing"]].drop_duplicates())
    return rows.assign(winner=rows["winner"] & complete)
