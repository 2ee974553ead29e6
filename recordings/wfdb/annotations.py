"""The beats in a WFDB annotation file."""

from pathlib import Path

import numpy as np

from ...core.errors import EcgcsError, first_line

# The AAMI grouping of WFDB's beat symbols. Paced and unclassifiable beats are kept apart.
_BEAT_CLASSES = {
    "normal": "NLRBej",
    "supraventricular": "AaJSn",
    "ventricular": "VEr",
    "fusion": "F",
    "paced": "/f",
    "other": "Q?",
}
_CLASS_OF = {symbol: name for name, symbols in _BEAT_CLASSES.items() for symbol in symbols}


def read_beats(path: Path, fs: float | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The sample numbers and classes of the beats in an annotation file.

    The file counts time at a rate that it states, or else in its record's frames. With `fs`, the numbers are those of
    a lead sampled at `fs` Hz.
    """
    import wfdb

    try:
        notes = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception as error:  # wfdb raises whatever its parser trips over
        raise EcgcsError(f"{path} cannot be read as WFDB ({first_line(error)}). Get a fresh copy.") from error
    beats = notes.sample[np.array([symbol in _CLASS_OF for symbol in notes.symbol], dtype=bool)]
    # --fs may restate a header's rate within 1%, which moves no sample.
    if fs and notes.fs and abs(fs / notes.fs - 1) > 0.01:
        beats = np.rint(beats * (fs / notes.fs)).astype(np.int64)
    return beats, np.array([_CLASS_OF[symbol] for symbol in notes.symbol if symbol in _CLASS_OF], str)
