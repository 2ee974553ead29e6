"""Telling the user, once, how many windows failed a decoder's check and fell back on a safer estimate."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from .errors import warn


@dataclass
class Fallbacks:
    """Of the `windows` that were checked, `failed` fell back."""

    failed: int = 0
    windows: int = 0


_OPEN: ContextVar[Fallbacks | None] = ContextVar("fallbacks", default=None)


@contextmanager
def counting_fallbacks(subject: str = "", quiet: bool = False) -> Iterator[Fallbacks]:
    """Add up the fallbacks of all decoding within it, and give one warning at its end, which starts with `subject`.

    Inside another such block it only adds to that block's count. With `quiet` it neither adds nor warns.
    """
    outer, count = _OPEN.get(), Fallbacks()
    token = _OPEN.set(count)
    try:
        yield count
    finally:
        _OPEN.reset(token)
    if quiet:
        return
    if outer is not None:
        outer.failed, outer.windows = outer.failed + count.failed, outer.windows + count.windows
    elif count.failed:
        warn(
            f"{subject}{': ' if subject else ''}{count.failed:,} of {count.windows:,} windows held a wave that their "
            "measurements do not support. They fell back on a safer estimate with a wide uncertainty, and may lack "
            "detail. Artefacts cause this, and so do too few measurements: then raise --bps or --rate."
        )
