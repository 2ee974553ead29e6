"""The real noises of the MIT-BIH Noise Stress Test Database."""

from pathlib import Path

import numpy as np

from ..recordings.recording import ReadOptions
from .databases import NSTDB
from .download import default_data_dir
from .public import DatabaseSource, signal_cache


def load_noises(fs: float, data_dir: Path | None = None) -> dict[str, np.ndarray]:
    """Baseline wander ("bw"), electrode motion ("em") and muscle noise ("ma"): each [2, L] in mV at `fs`."""
    source = DatabaseSource(NSTDB, data_dir or default_data_dir(), ReadOptions(), signal_cache())
    return {name: np.stack([track.samples for track in source.load([name], None, fs)]) for name in NSTDB.records}
