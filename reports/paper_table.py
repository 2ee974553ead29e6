"""The main table as it goes into a paper: LaTeX with booktabs, and the same figures as Markdown and CSV."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from .bibliography import database_keys, method_keys
from .comparison import Comparison, Entrant
from .formats import Table, Value, as_value, csv, latex_text, markdown
from .metrics import Metric, cost_notes
from .ranking import averaging, has_scores, sensing_note, sensor_note, symbols, training_notes

# Sizes in points: the widths of a two-column `article`, which are among the narrowest, and type at \footnotesize.
_COLUMN, _PAGE, _LEAST_GAP = 229, 469, 5
_DIGIT, _NARROW, _CAPITAL = 4.3, 2.6, 6.3
_BOLD, _TINY = 1.16, 0.8  # how much wider such type is
_MOST_LINES = 40  # a table of more is set closer, so that it fits on a page with its caption and notes
# Lets a table that was written for booktabs compile without that package.
WITHOUT_BOOKTABS = (
    r"\ifdefined\toprule\else\def\toprule{\hline}\let\midrule\toprule\let\bottomrule\toprule"
    r"\def\cmidrule(#1){\cline}\fi" + "\n"
)


@dataclass(frozen=True)
class Caption:
    """What a paper says around a table.

    Attributes:
        subject: What was scored. The citations of the `databases` follow it.
        notes: What a reader who has only this table must know of its columns and rows.
        sources: By a row's name, the keys that it cites.
        data: The data's name, which starts the table's label.
        setting: What the figures share besides, if `subject` leaves it out.
    """

    subject: str
    averaging: str
    notes: Sequence[str]
    sources: Mapping[str, Sequence[str]]
    databases: Sequence[str]
    data: str
    setting: str = ""

    @classmethod
    def of(cls, comparison: Comparison, table: Table) -> "Caption":
        sources = sources_of(comparison.entrants) | {one.label: ["hua2022"] for one in comparison.published}
        words = comparison.subject(), averaging(comparison), table_notes(comparison, table)
        return cls(*words, sources, comparison.databases, comparison.protocol["data"])

    def parts(self, table: Table) -> tuple[str, str]:
        """What the table holds, and how to read it."""
        return f"{table.title} on {self.subject}", f"{self.setting}, {self.averaging}. {symbols(table)}".rstrip()


def sources_of(entrants: Iterable[Entrant]) -> dict[str, list[str]]:
    return {entrant.label: method_keys(entrant.base_method) for entrant in entrants}


def table_notes(comparison: Comparison, table: Table) -> list[str]:
    about_mean = comparison.protocol["headline"] == "record_snr" and ("SNR" in table.title or "PRDN" in table.title)
    notes = ["A lead's power is taken about its mean."] * about_mean
    notes += [*sensor_note(comparison), *training_notes(comparison)]
    return [*notes, *cost_notes(comparison, table.columns), *sensing_note(comparison)]


def label_of(caption: Caption, table: Table, entrants: Iterable[Entrant], place: str) -> str:
    """The data's name, and a digest of the table's place, rows and columns. New scores in the same table keep it."""
    shape = [place, table.title, caption.subject, table.flat_columns(), sorted(one.name for one in entrants)]
    data = re.sub(r"[^A-Za-z0-9]+", "-", caption.data).strip("-") or "results"
    return f"tab:{data}-{hashlib.sha256(repr(shape).encode()).hexdigest()[:6]}"


def _width(table: Table) -> float:
    """An estimate of the table's width in points, without the gaps between its columns."""

    def points(text: str, scale: float = 1.0) -> float:
        return scale * sum(_NARROW if one in ".,-()il " else _CAPITAL if one.isupper() else _DIGIT for one in text)

    width = 28.0  # for a citation and marks
    for index, title in enumerate(table.columns):
        values = [as_value(row[index]) for row in table.rows]
        widest = max(points(value.text, _BOLD if value.bold else 0.9 if "±" in value.text else 1) for value in values)
        widest += max(points(f" ±±{value.sd}", _TINY) * bool(value.sd) for value in values)
        width += max(widest, *map(points, title.rsplit(" ", 1)))
    return width


def _fits(table: Table, room: float = _PAGE) -> bool:
    return _width(table) + _LEAST_GAP * (len(table.columns) - 0.5) <= room


def _with_sds_below(table: Table) -> Table:
    """For a table that is too wide with them beside their figures: the SDs in rows of their own, which have no name."""
    rows, headings = list[Sequence[Value]](), dict[int, str]()
    for index, row in enumerate(table.rows):
        values = [as_value(cell) for cell in row]
        headings |= {len(rows): table.headings[index]} if index in table.headings else {}
        rows.append([replace(value, sd="") for value in values])
        if any(value.sd for value in values):
            rows.append([Value(f"±{value.sd}" if value.sd else "") for value in values])
    return replace(table, rows=rows, headings=headings, keys=())


def _cite(keys: Sequence[str]) -> str:
    return rf"~\cite{{{','.join(keys)}}}" if keys else ""


def _tabular(table: Table, sources: Mapping[str, Sequence[str]], room: float) -> list[str]:
    """A column with SDs is two columns of LaTeX, so that its figures stay aligned."""
    letters, rows = table.letters(), [[as_value(cell) for cell in row] for row in table.rows]
    sizes = [1 + any(row[index].sd for row in rows) for index in range(len(table.columns))]

    def figure(value: Value, size: int) -> str:
        text = "--" if value.text == "-" else re.sub("^-", "$-$", latex_text(value.text))
        text, star = rf"\textbf{{{text}}}" if value.bold else text, "$^*$" * value.star
        if size == 1:
            return text + rf"\rlap{{{star}}}" * value.star
        return f"{text} & {star}" + rf"{{\tiny$\,\pm${value.sd}}}" * bool(value.sd)

    spans, rules, column = [""], "", 1
    for title, count in table.spans:
        first, last = sum(sizes[:column]) + 1, sum(sizes[: column + count])
        spans.append(rf"\multicolumn{{{last - first + 1}}}{{c}}{{{latex_text(title)}}}")
        rules, column = rules + rf"\cmidrule(lr){{{first}-{last}}}", column + count
    # A title's unit, or its second word, goes on a line of its own.
    words = [re.sub(r" (%|dB|mV|s|ms|min)$", r" (\1)", title).rsplit(" ", 1) for title in table.columns]
    titles = [[latex_text("".join(parts[line : line + 1])) for parts in words] for line in (0, 1)]
    gap = min(6, max(_LEAST_GAP, (room - _width(table)) / len(sizes)) / 2)
    lines = [
        rf"\setlength{{\tabcolsep}}{{{gap:.1f}pt}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{@{{}}l{''.join('r' if size == 1 else 'r@{}l' for size in sizes[1:])}}}",
        r"\toprule",
        " & ".join(spans) + r" \\",
        rules,
        *(
            " & ".join(title + " &" * (size - 1) for title, size in zip(line, sizes, strict=True)) + r" \\"
            for line in titles
            if any(line)
        ),
    ]
    for index, (name, *figures) in enumerate(rows):
        lines += [r"\midrule"] * (index in table.headings)
        if heading := table.headings.get(index):
            lines.append(rf"\multicolumn{{{sum(sizes)}}}{{@{{}}l}}{{\emph{{{latex_text(heading)}}}}} \\")
        marks = rf"\textsuperscript{{{','.join(letters[mark] for mark in name.marks)}}}" * bool(name.marks)
        cells = (figure(value, size) for value, size in zip(figures, sizes[1:], strict=True))
        if name.text:
            lines.append(
                " & ".join([latex_text(name.text) + marks + _cite(sources.get(name.text, ())), *cells]) + r" \\"
            )
        else:
            lines[-1] += "[-3pt]"
            lines.append(" & ".join(["", *(rf"{{\tiny {cell}}}" if cell else "" for cell in cells)]) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}}\par\smallskip"]


def paper_latex(comparison: Comparison, table: Table, place: str = "") -> str:
    """`place`, such as the report's folder, tells its label from those of other tables."""
    caption = Caption.of(comparison, table)
    return captioned_latex(table, caption, label_of(caption, table, comparison.entrants, place))


def captioned_latex(table: Table, caption: Caption, label: str) -> str:
    """A float of one column if the table fits one, or else of two. Columns that do not fit go into a block below."""
    narrow = _fits(table, _COLUMN)
    kind, parts = "table" if narrow else "table*", [table] if _fits(table) else _with_sds_below(table).split(_fits)
    subject, rest = map(latex_text, caption.parts(table))
    notes = [rf"\textsuperscript{{{table.letters()[mark]}}}{latex_text(text)}" for mark, text in table.legend.items()]
    notes += map(latex_text, caption.notes)
    body = [line for part in parts for line in _tabular(part, caption.sources, _COLUMN if narrow else _PAGE)]
    lines = [
        r"% Needs \usepackage{booktabs}. With graphicx, it also shrinks to fit a narrow page.",
        rf"\begin{{{kind}}}[t]",
        r"\providecommand{\resizebox}[3]{#3}",
        r"\centering",
        rf"\caption{{{subject}{_cite(database_keys(caption.databases))}{rest}}}",
        rf"\label{{{label}}}",
        r"\footnotesize\smallskip",
        *[r"\renewcommand{\arraystretch}{0.85}"] * (sum(r" \\" in line for line in body) > _MOST_LINES),
        *body,
        *[rf"{{\scriptsize {' '.join(notes)}\par}}"] * bool(notes),
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def captioned_markdown(table: Table, caption: Caption) -> str:
    return markdown(replace(table, note=" ".join(["".join(caption.parts(table)), *caption.notes])))


def paper_markdown(comparison: Comparison, table: Table) -> str:
    return captioned_markdown(table, Caption.of(comparison, table))


def paper_csv(comparison: Comparison, metrics: Sequence[Metric]) -> str:
    return csv(paper_sheet(comparison, metrics))


def paper_sheet(comparison: Comparison, metrics: Sequence[Metric]) -> pd.DataFrame:
    """A column such as `snr_0.1` for each metric and rate, and `snr_0.1_sd` where there are several seeds."""

    def rounded(metric: Metric, value: float) -> float:
        return value if metric.digits is None else round(value, metric.digits)

    published = [one for one in comparison.published if any(has_scores(one, metric) for metric in metrics)]
    entrants = [*comparison.entrants, *published]
    rows = [
        {
            "track": one.track,
            "method": one.name if one.published else one.method,
            "sensing": one.sensing,
            "notes": " ".join([*one.marks.values(), *sensor_note(comparison), *training_notes(comparison, one)]),
        }
        for one in entrants
    ]
    columns = {}
    for m, level in comparison.levels.items():
        for metric in (metric for metric in metrics if metric.per_level):
            for ending, read in (("", metric.of), ("_sd", metric.sd_of)):
                values = [rounded(metric, read(one.rows[m])) if m in one.rows else None for one in entrants]
                if not ending or pd.notna(values).any():
                    columns[f"{metric.name}_{level}{ending}"] = pd.Series(values, dtype=float)
    for cost in (metric for metric in metrics if not metric.per_level):
        columns[cost.name] = pd.Series([rounded(cost, cost.of(one.nearest(comparison.focus))) for one in entrants])
        if any(
            partial := [getattr(one.nearest(comparison.focus), f"{cost.column}_partial", False) for one in entrants]
        ):
            columns[f"{cost.name}_partial"] = pd.Series(partial)
    return pd.concat([pd.DataFrame(rows), pd.DataFrame(columns)], axis=1)
