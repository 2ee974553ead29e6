"""What the product raises and warns of. Every message gives the cause and the remedy in one line."""

import difflib
import errno
import re
import warnings
from collections.abc import Iterable


class EcgcsError(Exception):
    """Input that the user can mend. The command line prints it without a traceback."""


class UnsupportedError(EcgcsError):
    """A combination that makes no sense. A grid skips it and shows the reason."""


class EcgcsWarning(UserWarning):
    """Something that the user should know before trusting a result."""


def warn(message: str) -> None:
    warnings.warn(message, EcgcsWarning, stacklevel=3)


def require(condition: object, message: str) -> None:
    if not condition:
        raise EcgcsError(message)


def unknown(what: str, given: str, choices: Iterable[str]) -> EcgcsError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    names = list(choices)
    nearest = difflib.get_close_matches(given, names, n=1, cutoff=0.7)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return EcgcsError(f"Unknown {what} '{given}'.{hint} Choose from: {', '.join(names) or '(none)'}.")


def file_problem(error: OSError) -> str:
    """The cause and the remedy of an error that a library met with a file."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"Cannot write: {error.strerror}. Free some space or choose another --out."
    return f"{error.filename or 'A file'} cannot be used: {error.strerror or error}. Check the path and the disk."


def device_problem(error: BaseException | None) -> str:
    """The cause and the remedy if a GPU has run out of memory or failed. Empty for any other error."""
    text = str(error) if isinstance(error, RuntimeError) else ""
    if "out of memory" in text or "ALLOC_FAILED" in text or "can't allocate memory" in text:
        return (
            "The device is out of memory. Free it of other work, or lower --jobs, the batch size or the network's size."
        )
    failed = re.search("CUDA error|cuDNN error|CUBLAS_STATUS", text)
    return f"The GPU failed ({text.splitlines()[0]}). Run the command again." if failed else ""


def first_line(error: BaseException) -> str:
    """Another library's error, cut to fit inside one of ours."""
    lines = str(error).strip().splitlines()
    return lines[0][:200].rstrip(".") if lines else type(error).__name__
