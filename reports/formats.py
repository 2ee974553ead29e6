"""A table of text, and its forms as Markdown, LaTeX, HTML and CSV. A name stays text in each, whatever it holds."""

import html
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_lowercase
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `ecgcs list` prints a table, and must start at once
    import pandas as pd

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "µ": r"$\mu$",
    "−": "$-$",
    "†": r"$\dagger$",
}


@dataclass(frozen=True)
class Value:
    """A table's cell that is more than its text.

    Attributes:
        marks: Keys of the table's legend.
        star: Whether its lead over the other rows is significant.
        sd: Its standard deviation over seeds.
        shade: From 0 for its column's best to 1, by which the page colours it.
        link: Where it leads on the page.
    """

    text: str
    marks: tuple[str, ...] = ()
    star: bool = False
    sd: str = ""
    bold: bool = False
    shade: float | None = None
    link: str = ""

    def suffix(self) -> str:
        return "*" * self.star + "".join(f" {mark}" for mark in self.marks) + f" ±{self.sd}" * bool(self.sd)

    def __str__(self) -> str:
        return self.text + self.suffix()


def as_value(cell: str | Value) -> Value:
    return cell if isinstance(cell, Value) else Value(cell)


@dataclass(frozen=True)
class Table:
    """The first `names` columns are names, and the rest are figures.

    Attributes:
        spans: Titles above the columns of figures, each with the number of columns that it covers.
        headings: By the index of a row, the title of the group of rows that starts there.
        legend: What each mark means.
        keys: For each row, the attributes by which the page's controls know it.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Value]]
    note: str = ""
    names: int = 1
    spans: Sequence[tuple[str, int]] = ()
    headings: Mapping[int, str] = field(default_factory=dict)
    legend: Mapping[str, str] = field(default_factory=dict)
    keys: Sequence[Mapping[str, str]] = ()

    def flat_columns(self) -> list[str]:
        """The columns' titles for a format that has one line of them, such as "Rate 0.1" or "PCC (rate 0.1)"."""
        above = [title for title, count in self.spans for _ in range(count)]
        titles = [""] * (len(self.columns) - len(above)) + above
        return [
            column if not title else f"{title} {column}" if column[0].isdigit() else f"{column} ({title.lower()})"
            for column, title in zip(self.columns, titles, strict=True)
        ]

    def whole_note(self) -> str:
        return " ".join([*(f"{mark}: {text}" for mark, text in self.legend.items()), self.note]).strip()

    def letters(self) -> dict[str, str]:
        """The superscript that stands for each mark in print."""
        return dict(zip(self.legend, ascii_lowercase, strict=False))

    def split(self, fits: Callable[["Table"], bool]) -> list["Table"]:
        """The fewest parts that each fit a width. A part has some of the spans, and the rows with figures there."""
        parts = [self]
        for count in range(1, len(self.spans) + 1):
            parts = list(self._parts(-(-len(self.spans) // count)))
            if all(map(fits, parts)):
                break
        return parts

    def _parts(self, size: int) -> Iterator["Table"]:
        end = self.names
        for first in range(0, len(self.spans), size):
            spans = self.spans[first : first + size]
            start, end = end, end + sum(count for _, count in spans)
            kept = [*range(self.names), *range(start, end)]
            rows = [[row[index] for index in kept] for row in self.rows]
            part = replace(self, columns=[self.columns[index] for index in kept], rows=rows, spans=spans)
            yield part._without_empty_rows() if size < len(self.spans) else part

    def _without_empty_rows(self) -> "Table":
        kept = [index for index, row in enumerate(self.rows) if set(map(str, row[self.names :])) - {"-", ""}]
        if not kept:
            return self
        firsts: dict[int, int] = {}  # the row at which a group started -> the place of its first row that is kept
        for place, index in enumerate(kept):
            firsts.setdefault(max((start for start in self.headings if start <= index), default=-1), place)
        return replace(
            self,
            rows=[self.rows[index] for index in kept],
            headings={firsts[start]: title for start, title in self.headings.items() if start in firsts},
            keys=[self.keys[index] for index in kept if self.keys],
        )


def number(value: float | None, digits: int = 2) -> str:
    """A figure for a table; a dash where there is none."""
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_|\[\]~$])", r"\\\1", html.escape(" ".join(text.split()), quote=False))


def markdown(table: Table) -> str:
    def cell(value: Value) -> str:
        text, suffix = _markdown_text(value.text), value.suffix()
        return (f"**{text}**" if value.bold else text) + " " * suffix.startswith(" ") + _markdown_text(suffix)

    columns = table.flat_columns()
    lines = [map(_markdown_text, columns), (":--" if index < table.names else "--:" for index in range(len(columns)))]
    for index, row in enumerate(table.rows):
        if index in table.headings:
            lines.append(iter([f"*{_markdown_text(table.headings[index])}*", *[""] * (len(columns) - 1)]))
        lines.append(cell(as_value(value)) for value in row)
    body, note = "".join(f"| {' | '.join(line)} |\n" for line in lines), _markdown_text(table.whole_note())
    return f"### {_markdown_text(table.title)}\n\n{body}" + f"\n{note}\n" * bool(note)


def latex_text(text: str) -> str:
    """pdfLaTeX stops at a character that it has no glyph for, so those beyond Latin-1's letters appear as U+XXXX."""

    def escaped(character: str) -> str:
        plain = character.isascii() or ("À" <= character <= "ÿ" and character not in "ÐÞðþ")
        return _LATEX.get(character, character if plain else f"U+{ord(character):04X}")

    return "".join(map(escaped, " ".join(text.split())))


def latex(table: Table) -> str:
    """A plain float for \\input that needs no package."""
    header, *rows = (
        " & ".join(latex_text(str(cell)) for cell in row) + r" \\" for row in (table.flat_columns(), *table.rows)
    )
    lines = [
        r"\begin{table}[htbp]\centering\small",
        rf"\caption{{{latex_text(f'{table.title}. {table.whole_note()}')}}}",
        rf"\begin{{tabular}}{{{'l' * table.names}{'r' * (len(table.columns) - table.names)}}}",
        *(r"\hline", header, r"\hline", *rows, r"\hline"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def html_table(table: Table) -> str:
    letters, starts, place = table.letters(), set(), table.names
    for _, count in table.spans:
        starts.add(place)
        place += count

    def cell(tag: str, index: int, value: Value) -> str:
        kinds = ["name"] * (index < table.names) + ["first"] * (index in starts) + ["best"] * value.bold
        attributes = f' class="{" ".join(kinds)}"' * bool(kinds)
        if value.shade is not None:
            attributes += f' style="--behind:{value.shade:.2f}"'
        text = html.escape(value.text)
        text = f'<a href="#traces" data-jump="{html.escape(value.link)}">{text}</a>' if value.link else text
        text += '<span class="star">*</span>' * value.star + f"<small>±{value.sd}</small>" * bool(value.sd)
        text += "".join(f'<sup title="{html.escape(table.legend[m])}">{letters[m]}</sup>' for m in value.marks)
        return f"<{tag}{attributes}>{text}</{tag}>"

    def line(tag: str, cells: Sequence[str | Value], keys: Mapping[str, str]) -> str:
        attributes = "".join(f' data-{name}="{html.escape(key)}"' for name, key in keys.items())
        return f"<tr{attributes}>{''.join(cell(tag, at, as_value(value)) for at, value in enumerate(cells))}</tr>\n"

    above = "".join(f'<th class="span" colspan="{count}">{html.escape(title)}</th>' for title, count in table.spans)
    head = f'<tr><th class="name" colspan="{table.names}"></th>{above}</tr>' * bool(above) + line(
        "th", table.columns, {}
    )
    bodies = [""]
    for index, row in enumerate(table.rows):
        if heading := table.headings.get(index):
            bodies.append(f'<tr class="heading"><th colspan="{len(row)}"><span>{html.escape(heading)}</span></th></tr>')
        bodies[-1] += line("td", row, table.keys[index] if table.keys else {})
    body = "".join(f"<tbody>{rows}</tbody>" for rows in bodies if rows)
    legend = "".join(f" <sup>{letters[mark]}</sup>&nbsp;{html.escape(text)}" for mark, text in table.legend.items())
    values = [as_value(cell) for row in table.rows for cell in row]
    note = table.note + " Click a blue figure to see its window." * any(value.link for value in values)
    note += " The bluer a cell, the nearer it is to its column's best." * any(value.shade for value in values)
    notes = "".join(f'<p class="note">{text}</p>' for text in (html.escape(note), legend) if text)
    return f'<div class="scroll"><table><thead>{head}</thead>{body}</table></div>{notes}'


def csv(frame: "pd.DataFrame") -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    import pandas as pd

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+@-](?!\d*\.?\d*$)", cell) else cell

    safe = frame.copy()
    for name, column in frame.items():
        if not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.map({cell: inert(cell) for cell in column.unique()})
    return safe.rename(columns=inert).to_csv(index=False, float_format="%.6g", lineterminator="\n")
