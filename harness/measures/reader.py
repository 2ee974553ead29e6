"""A reader: any function from a lead [L] in mV and its sampling rate to the probabilities of its labels.

It reads each strip of the original and of the reconstruction, and the tables say how often it changes its mind.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ...core.errors import EcgcsError, require
from ...core.outputs import fixed_windows
from ...core.seeding import seeded
from ...core.user_code import absolute, describe_error, load_object
from ...core.user_files import watching
from ...datamodules.track import Track, by_recording

Probabilities = dict[str, float]
ReaderReference = str | Callable[[np.ndarray, float], Mapping[str, Any]]
STRIP_SECONDS = 10  # as a resting ECG
WHOLE_SECONDS = 65  # up to which a lead is one strip, since such a recording has one diagnosis
_FORM = "Write it as a function (lead, fs) that returns a dictionary such as {'AF': 0.9, 'normal': 0.1}."


class ReadStrip(NamedTuple):
    """A strip among a lead's own samples, and what the reader made of its original."""

    place: slice
    probabilities: Probabilities


@dataclass(frozen=True)
class Reader:
    """
    Attributes:
        reference: The function, or FILE.py:FUNCTION, which each worker then imports for itself.
        lead: The one lead that is read of a recording which has it, if the function has such an attribute.
        trained_on: The databases that the function's attribute of this name lists.
    """

    name: str
    reference: ReaderReference
    lead: str | None
    trained_on: tuple[str, ...]

    @classmethod
    def of(cls, given: ReaderReference) -> Self:
        if given == "openecg":
            from .openecg_reader import openecg, require_openecg

            require_openecg()
            given = openecg
        if isinstance(given, str):
            require(":" in given, f"--reader takes openecg or your own FILE.py:FUNCTION, and '{given}' is neither.")
            name, given = given.rpartition(":")[2], absolute(given)
        else:
            name = getattr(getattr(given, "func", given), "__name__", type(given).__name__)
        function = load_object(given) if isinstance(given, str) else given
        require(callable(function) and not isinstance(function, type), f"The reader {name} is no function. {_FORM}")
        databases = getattr(function, "trained_on", ())
        listed = (databases,) if isinstance(databases, str) else tuple(databases)
        return cls(name, given, getattr(function, "lead", None), listed)

    def loaded(self) -> Callable[[np.ndarray, float], Probabilities]:
        """The function, wrapped so that it gets a copy, and that nonsense gets a clear message."""
        function = load_object(self.reference) if isinstance(self.reference, str) else self.reference

        def checked(lead: np.ndarray, fs: float) -> Probabilities:
            try:
                with watching(self.reference), seeded(0), torch.no_grad():
                    result = function(np.array(lead, np.float32), fs)
            except (Exception, SystemExit) as error:  # the user's code can raise anything
                raise EcgcsError(f"It failed. Mend this error: {describe_error(error)}") from error
            try:
                found = {str(label): float(probability) for label, probability in result.items()}
            except (AttributeError, TypeError, ValueError, RuntimeError):
                raise EcgcsError(f"It returned {_brief(result)}. {_FORM}") from None
            valid = found and all(-1e-6 <= probability <= 1 + 1e-6 for probability in found.values())
            require(valid, f"It returned {_brief(found)}, which are no probabilities. Return numbers from 0 to 1.")
            return found

        return checked

    def outputs(self) -> Tensor:
        """What it makes of a fixed signal, by which an edit to it is noticed."""
        return torch.tensor([[*self.loaded()(fixed_windows(15, 256).flatten().numpy(), 360.0).values()]])

    def strips(self, tracks: Sequence[Track]) -> list[list[slice]]:
        """For each track, the strips that are read among its own samples. None has a gap, and none is flat."""
        found: list[list[slice]] = [[] for _ in tracks]
        for group in by_recording(tracks):
            named = [index for index in group if self.lead and tracks[index].lead.lower() == self.lead.lower()]
            for index in named or group:
                samples, fs = tracks[index].reference.samples, tracks[index].reference.fs
                size = round(STRIP_SECONDS * fs) if len(samples) > WHOLE_SECONDS * fs else max(1, len(samples))
                strips = (slice(first, first + size) for first in range(0, len(samples) - size + 1, size))
                found[index] = [strip for strip in strips if np.ptp(samples[strip]) > 0]  # NaN is not above 0
        return found


def _brief(result: object) -> str:
    text = " ".join(repr(result).split())
    return text if len(text) <= 80 else f"{text[:77]}..."
