"""The method and the weights that a recording is compressed with, where the user names none."""

from pathlib import Path

from ..registry import Entry, MethodReference, lookup
from ..store import ModelStore

DEFAULT_METHOD, JOINT_METHOD = "beat-adaptive", "multi-lead"


def chosen_method(method: MethodReference | None, leads: int, run: str | Path | None = None) -> Entry:
    """The method that is named; or else the best one for so many leads, among those that `run` holds."""
    joint = method is None and leads > 1 and ModelStore(run).holds(lookup(JOINT_METHOD))
    return lookup(method or (JOINT_METHOD if joint else DEFAULT_METHOD))


def default_weights(entry: Entry) -> str | None:
    """The shipped weights that were trained on the most patients."""
    return "wide" if ModelStore(None, "wide").holds(entry) else None
