"""Tables in the terminal: within its width, and as plain text of 80 columns when piped."""

import sys
from collections.abc import Iterable, Iterator, Mapping

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..reports.formats import Table, Value, as_value

_RULE = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_GAP = 2  # spaces between two columns


def print_tables(tables: Iterable[Table]) -> None:
    console = Console(width=None if sys.stdout.isatty() else 80, highlight=False)
    for table in tables:
        console.print(Text(table.title, style="bold"))
        if table.keys:  # its rows are methods
            for part in table.split(lambda part: max(map(len, _grouped(part))) <= console.width):
                console.print(*_grouped(part), sep="\n", soft_wrap=True)
        else:
            console.print(_wrapped(table))
        if note := table.whole_note():
            console.print(Text(note.replace("±", "+-"), style="dim"))
        console.print()


def _wrapped(table: Table) -> RichTable:
    """A plain table, whose names may take several lines."""
    grid = RichTable(box=_RULE, show_edge=False, pad_edge=False, padding=(0, 0, 0, 0 if len(table.columns) > 8 else 1))
    for index, column in enumerate(table.columns):
        figure = index >= table.names
        grid.add_column(Text(column), justify="right" if figure else "left", overflow="fold", no_wrap=figure)
    for row in table.rows:
        grid.add_row(*(Text(str(cell)) for cell in row))
    return grid


def _grouped(table: Table) -> Iterator[Text]:
    """The lines of a table of methods, which may have headings among its rows and spans above its columns."""

    def suffix(value: Value) -> str:
        return value.suffix().replace(" ±", "+-")

    rows = [[as_value(cell) for cell in row] for row in (table.columns, *table.rows)]
    name_width = max(len(str(row[0])) for row in rows)
    columns = list(zip(*rows, strict=True))[1:]
    after = [max(len(suffix(value)) for value in column) for column in columns]
    # A star stands in the gap before the next column.
    widths = [
        _GAP - bool(before) + max(len(value.text) for value in column)
        for before, column in zip([0, *after], columns, strict=False)
    ]
    above, first = " " * name_width, 0
    for title, count in table.spans:
        room = sum(widths[first : first + count]) + sum(after[first : first + count])
        widths[first] += max(0, len(title) + _GAP - room)
        above, first = above + " " * _GAP + title.center(room - _GAP), first + count
    if table.spans:
        yield Text(above.rstrip())
    for index, (name, *figures) in enumerate(rows, -1):
        if table.headings.get(index):
            yield Text(f"-- {table.headings[index]} ".ljust(name_width + sum(widths) + sum(after), "-"), style="dim")
        line = Text(str(name).ljust(name_width))
        for value, width, room in zip(figures, widths, after, strict=True):
            line.append(value.text.rjust(width), "bold" if value.bold else None).append(suffix(value).ljust(room))
        line.rstrip()
        yield line


def print_reasons(kind: str, reasons: Mapping[str, str]) -> None:
    for cell, reason in reasons.items():
        print(f"{kind}: {cell}: {reason}", file=sys.stderr)
