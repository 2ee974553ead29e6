"""`--reader openecg`: the rhythm head of OpenECG's codec (Apache-2.0), a research model that others have trained."""

import warnings
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any
from unittest import mock

import numpy as np
import torch

from ...core.errors import require
from ...core.precision import full_precision
from ...datamodules.labels import FIBRILLATION, PACED
from ...recordings.resampling import resample

VERSION = "0.11.0"
_LABELS = ("sinus", "AV block", PACED, FIBRILLATION, "bundle branch block", "ventricular")  # in the network's order
_FS, _SAMPLES, _MARGIN = 500, 5000, 1000  # it reads 10 s, and lacks context in the first and the last 2 s


def require_openecg() -> None:
    try:
        found = version("openecg")
    except PackageNotFoundError:
        found = "none"
    require(
        found == VERSION,
        f'--reader openecg needs openecg {VERSION}, and found {found}. Run pip install "ecgcs[openecg]".',
    )


@cache
def _network() -> Any:
    """The package's own loader would run any code that its file of weights held."""
    from openecg import load_codec

    safely = mock.patch(
        "openecg.stage2.train.load_checkpoint_blob", lambda path: torch.load(path, "cpu", weights_only=True)
    )
    with safely, warnings.catch_warnings(action="ignore"):  # torch warns of a fast path that its layers cannot take
        return load_codec()


def openecg(lead: np.ndarray, fs: float) -> dict[str, float]:
    """The rhythm of the lead's middle 10 s. A shorter lead is mirrored at its ends."""
    from openecg import rank_normalize

    samples = resample(lead, fs, _FS)
    samples = np.pad(samples, max(0, _SAMPLES - len(samples) + 1) // 2, "symmetric")
    middle = samples[(len(samples) - _SAMPLES) // 2 :][:_SAMPLES]
    with torch.no_grad(), full_precision(torch.device("cpu")):
        logits = _network()(torch.from_numpy(rank_normalize(middle))[None], torch.zeros(1, dtype=torch.long))[2]
    return dict(zip(_LABELS, logits[0, _MARGIN:-_MARGIN].softmax(1).mean(0).tolist(), strict=True))


# A rhythm is read from one lead. Its model cards name these databases as training data, though Chapman only in passing.
vars(openecg).update(lead="II", trained_on=("mitdb", "sample", "ptb-xl", "ludb", "svdb", "vfdb", "chapman"))
