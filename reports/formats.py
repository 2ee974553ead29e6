"""A table of text, and its forms as Markdown, LaTeX, HTML and CSV. A name stays text in each, whatever it holds."""

import html
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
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
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "→": r"$\rightarrow$",
    "\N{SCRIPT SMALL L}": r"$\ell$",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
}
# From alpha to omega. A letter that looks like a Latin one has no command.
_GREEK = {
    "\N{GREEK SMALL LETTER ALPHA}": "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi "
    "rho varsigma sigma tau upsilon varphi chi psi omega",
    "\N{GREEK CAPITAL LETTER ALPHA}": "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi "
    "X Psi Omega",
}
_LATEX |= {
    chr(ord(alpha) + place): rf"$\{name}$" if len(name) > 1 else name
    for alpha, names in _GREEK.items()
    for place, name in enumerate(names.split())
}
_LATEX |= {character: f"$_{digit}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_LATEX |= {character: f"$^{digit}$" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}


@dataclass(frozen=True)
class Value:
    """A table's cell that is more than its text.

    Attributes:
        marks: Keys of the table's legend.
        star: Whether its lead over the other rows is significant.
        sd: What follows it after ±. The table's note says what that is.
        link: What it opens on the page.
        keys: What the page needs to mark the cell anew for a choice of rows: its `score`, of which more is better;
            the `m` at which it can have a star; and `shaded`, if it is coloured in place of bold.
    """

    text: str
    marks: tuple[str, ...] = ()
    star: bool = False
    sd: str = ""
    bold: bool = False
    link: str = ""
    keys: Mapping[str, str] = field(default_factory=dict)

    def suffix(self) -> str:
        return "*" * self.star + "".join(f" {mark}" for mark in self.marks) + f" ±{self.sd}" * bool(self.sd)

    def __str__(self) -> str:
        return self.text + self.suffix()


def as_value(cell: str | Value) -> Value:
    return cell if isinstance(cell, Value) else Value(cell)


def legend_text(legend: Mapping[str, str]) -> str:
    return " ".join(f"{mark}: {text}" for mark, text in legend.items())


def _uncapped(title: str) -> str:
    """A span's title inside a phrase. One that starts with a name or a symbol stays as it is."""
    return re.sub(r"^(Rate|At|Noise|No)\b", lambda word: word[0].lower(), title)


def _is_blank(cell: str | Value) -> bool:
    """Such as "-" or "- ± -"."""
    return not any(map(str.isalnum, as_value(cell).text))


@dataclass(frozen=True)
class Table:
    """The first `names` columns are names, and the rest are figures.

    Attributes:
        spans: Titles above the columns of figures, each with the number of columns that it covers.
        headings: By the index of a row, the title of the group of rows that starts there. It may be "".
        legend: What each mark means.
        keys: For each row, the attributes by which the page's controls know it.
        labels: How many of the first columns only say what a row is, such as its method and rate.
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
    labels: int = 1

    def flat_columns(self) -> list[str]:
        """The columns' titles for a format that has one line of them, such as "Rate 0.1" or "PCC (rate 0.1)"."""
        above = [title for title, count in self.spans for _ in range(count)]
        titles = [""] * (len(self.columns) - len(above)) + above
        return [
            column if not title else f"{title} {column}" if column[0].isdigit() else f"{column} ({_uncapped(title)})"
            for column, title in zip(self.columns, titles, strict=True)
        ]

    def whole_note(self) -> str:
        return f"{legend_text(self.legend)} {self.note}".strip()

    def letters(self) -> dict[str, str]:
        """The superscript that stands for each mark in print."""
        return dict(zip(self.legend, ascii_lowercase, strict=False))

    def split(self, fits: Callable[["Table"], bool]) -> list["Table"]:
        """The fewest parts that each fit a width. A part has some of the rates, and the rows with figures there."""
        blocks: list[list[int]] = []  # of columns that stay together
        for _, span in itertools.groupby(self._span_of().items(), lambda column: column[1]):
            columns = [index for index, _ in span]
            blocks += [[index] for index in columns] if self.columns[columns[0]][0].isdigit() else [columns]

        def part(chosen: Sequence[list[int]]) -> Table:
            narrow = self._with_columns([*range(self.names), *itertools.chain(*chosen)])
            return narrow._without_blank_rows() or narrow

        if not blocks or fits(self):
            return [self]
        blocks = [piece for block in blocks for piece in ([block] if fits(part([block])) else [[at] for at in block])]
        filled = [[blocks[0]]]
        for block in blocks[1:]:
            if fits(part([*filled[-1], block])):
                filled[-1].append(block)
            else:
                filled.append([block])
        size = -(-len(blocks) // len(filled))
        even = [part(blocks[first : first + size]) for first in range(0, len(blocks), size)]
        return even if all(map(fits, even)) else list(map(part, filled))

    def without_blanks(self) -> "Table | None":
        """Without the columns and rows that hold only dashes; None if nothing is left."""
        filled = [at for at in range(len(self.columns)) if not all(_is_blank(row[at]) for row in self.rows)]
        return self._with_columns(sorted({*range(self.labels), *filled}))._without_blank_rows()

    def _span_of(self) -> dict[int, int]:
        """By the index of a column, that of the span above it."""
        return dict(enumerate((at for at, (_, count) in enumerate(self.spans) for _ in range(count)), self.names))

    def _with_columns(self, kept: Sequence[int]) -> "Table":
        counts = Counter(span for index, span in self._span_of().items() if index in kept)
        return replace(
            self,
            columns=[self.columns[index] for index in kept],
            rows=[[row[index] for index in kept] for row in self.rows],
            spans=[(self.spans[span][0], count) for span, count in counts.items()],
        )

    def _without_blank_rows(self) -> "Table | None":
        kept = [index for index, row in enumerate(self.rows) if not all(map(_is_blank, row[self.labels :]))]
        if not kept:
            return None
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
        if table.headings.get(index):
            lines.append(iter([f"*{_markdown_text(table.headings[index])}*", *[""] * (len(columns) - 1)]))
        lines.append(cell(as_value(value)) for value in row)
    body, note = "".join(f"| {' | '.join(line)} |\n" for line in lines), _markdown_text(table.whole_note())
    return f"### {_markdown_text(table.title)}\n\n{body}" + f"\n{note}\n" * bool(note)


def latex_text(text: str) -> str:
    """pdfLaTeX stops at a character that it has no glyph for, so most beyond Latin-1 and Greek appear as U+XXXX."""

    def escaped(character: str) -> str:
        plain = character.isascii() or ("À" <= character <= "ÿ" and character not in "ÐÞðþ")
        bare = unicodedata.normalize("NFKD", character)[0] if "GREEK" in unicodedata.name(character, "") else character
        return _LATEX.get(bare, character if plain else f"U+{ord(character):04X}")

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

    def data(keys: Mapping[str, str]) -> str:
        return "".join(f' data-{name}="{html.escape(key)}"' for name, key in keys.items())

    def cell(tag: str, index: int, value: Value) -> str:
        kinds = ["name"] * (index < table.names) + ["first"] * (index in starts) + ["best"] * value.bold
        attributes = f' class="{" ".join(kinds)}"' * bool(kinds) + data(value.keys)
        text = html.escape(value.text)
        text = f'<a href="#traces" data-jump="{html.escape(value.link)}">{text}</a>' if value.link else text
        text += '<span class="star">*</span>' * value.star + f"<small>±{value.sd}</small>" * bool(value.sd)
        text += "".join(f'<sup title="{html.escape(table.legend[m])}">{letters[m]}</sup>' for m in value.marks)
        return f"<{tag}{attributes}>{text}</{tag}>"

    def line(tag: str, cells: Sequence[str | Value], keys: Mapping[str, str]) -> str:
        return f"<tr{data(keys)}>{''.join(cell(tag, at, as_value(value)) for at, value in enumerate(cells))}</tr>\n"

    above = "".join(f'<th class="span" colspan="{count}">{html.escape(title)}</th>' for title, count in table.spans)
    head = f'<tr><th class="name" colspan="{table.names}"></th>{above}</tr>' * bool(above) + line(
        "th", table.columns, {}
    )
    body = ""
    for index, row in enumerate(table.rows):
        if heading := table.headings.get(index):
            body += f'<tr class="heading"><th colspan="{len(row)}"><span>{html.escape(heading)}</span></th></tr>'
        body += line("td", row, table.keys[index] if table.keys else {})
    legend = "".join(f" <sup>{letters[mark]}</sup>&nbsp;{html.escape(text)}" for mark, text in table.legend.items())
    values = [as_value(cell) for row in table.rows for cell in row]
    note = table.note + " Click a blue figure to open it." * any(value.link for value in values)
    note += " The bluer a cell, the nearer it is to its column's best." * any("shaded" in one.keys for one in values)
    return (
        f'<div class="table"><div class="scroll"><table data-labels="{table.labels}">'
        f"<thead>{head}</thead><tbody>{body}</tbody></table></div>"
        f'<p class="note">{html.escape(note)}</p><p class="note legend">{legend}</p></div>'
    )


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
