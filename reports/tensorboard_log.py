"""An evaluation in TensorBoard."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .formats import Table, markdown


def log_evaluation(folder: Path, tables: Sequence[Table], figures: dict[str, Figure]) -> None:
    """Tables as text, and figures as images. As scalars, quality against rate would be bent by the smoothing."""
    from torch.utils.tensorboard import SummaryWriter

    shutil.rmtree(folder, ignore_errors=True)
    with SummaryWriter(str(folder)) as writer:
        for table in tables:
            writer.add_text(table.title.replace(",", ""), markdown(table))
        for name, figure in figures.items():
            pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # add_figure would import pyplot
            image = np.frombuffer(pixels, np.uint8).reshape(size[1], size[0], 4)
            writer.add_image(f"3 Test/{name}", image[..., :3], dataformats="HWC")
