"""An evaluation in TensorBoard."""

import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .formats import Table


def _preformatted(table: Table) -> str:
    """As a block of code, since TensorBoard would squeeze a Markdown table until its numbers break."""
    rows = [[" ".join(str(cell).split()) for cell in row] for row in (table.flat_columns(), *table.rows)]
    widths, lines = [max(map(len, column)) for column in zip(*rows, strict=True)], [" ".join(table.title.split())]
    for index, row in enumerate(rows, -1):
        lines += [f"-- {table.headings[index]}"] if table.headings.get(index) else []
        padded = (f"{cell:{'<' if at < table.names else '>'}{widths[at]}}" for at, cell in enumerate(row))
        lines.append("  ".join(padded))
    return "".join(f"    {line}\n" for line in [*lines, "", *textwrap.wrap(table.whole_note(), 100)])


def log_evaluation(folder: Path, tables: Sequence[Table], figures: dict[str, Figure]) -> None:
    """Tables as text, and figures as images. As scalars, quality against rate would be bent by the smoothing."""
    from torch.utils.tensorboard import SummaryWriter

    shutil.rmtree(folder, ignore_errors=True)
    with SummaryWriter(str(folder)) as writer:
        for place, table in enumerate(tables, 1):  # it sorts them by name
            writer.add_text(f"{place:02} {table.title}".replace(",", ""), _preformatted(table))
        for name, figure in figures.items():
            pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # add_figure would import pyplot
            image = np.frombuffer(pixels, np.uint8).reshape(size[1], size[0], 4)
            writer.add_image(f"4 Test/{name}", image[..., :3], dataformats="HWC")
