"""Small figures for TensorBoard."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from torch.utils.tensorboard import SummaryWriter


def new_axes(width: float, height: float) -> "Axes":
    """Margins are fixed, since a layout engine would draw everything twice."""
    from matplotlib.figure import Figure

    margins = {"left": 0.85 / width, "right": 1 - 0.15 / width, "bottom": 0.5 / height, "top": 1 - 0.3 / height}
    return Figure(figsize=(width, height)).subplots(gridspec_kw=margins)


def add_axes(writer: "SummaryWriter", tags: str | list[str], axes: "Axes", step: int) -> None:
    """The writer's own `add_figure` imports pyplot, which picks a window system."""
    import numpy as np
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(axes.figure)  # type: ignore[arg-type]
    canvas.draw()
    for tag in [tags] if isinstance(tags, str) else tags:
        writer.add_image(tag, np.asarray(canvas.buffer_rgba())[..., :3], step, dataformats="HWC")
