"""`ecgcs COMMAND ...`: find the command, and turn whatever goes wrong into one line."""

import atexit
import codecs
import gc
import importlib
import io
import logging
import os
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..core.version import full_version

# command: (its module, what it does). Modules load on demand, since torch takes seconds to import.
COMMANDS = {
    "train": ("train", "Train methods into a run folder."),
    "tune": ("tune", "Search a method's options on the validation data."),
    "compare": ("tune", "Tune, train and score methods by one protocol, beside our reference."),
    "evaluate": ("evaluate", "Score methods head to head, and write the tables and the report."),
    "report": ("report", "Rebuild or merge reports from stored results."),
    "study": ("study", "Train, score and write all the tables of a paper, from one YAML file."),
    "reproduce": ("reproduce", "Run a paper's experiments, ours beside the published figures."),
    "list": ("methods", "Show the main methods, all methods, or one method's options."),
    "check": ("methods", "Check that a method of yours behaves as every method must."),
    "info": ("info", "Show what is understood of a recording or a compressed file."),
    "compress": ("device", "Sense a recording, and write the measurements to a file."),
    "reconstruct": ("device", "Rebuild a recording from a compressed file, or from your own measurements."),
    "export": ("device", "Write a linear encoder as .npy, CSV or a C header; or a task for another program."),
}
_SIGNS = {"−": "-", "×": "x", "±": "+-", "≤": "<=", "≥": ">=", "→": "->", "‖": "||", "†": "+", "µ": "u"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        _survive_any_encoding(stream)
    if argv is None:  # a process of its own, whose exit would walk torch's million objects several times
        atexit.register(gc.freeze)
    command, *arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if command in ("-h", "--help"):
        lines = (f"  {name:<12} {purpose}" for name, (_, purpose) in COMMANDS.items())
        print("usage: ecgcs COMMAND [--help] | --version\n\nCompressed sensing of ECG.\n", *lines, sep="\n")
        return 0
    if command == "--version":
        print(f"ecgcs {full_version()}")
        return 0
    if command not in COMMANDS:
        return _fail(f"Unknown command '{command}'. Choose from: {', '.join(COMMANDS)}.")
    try:
        return _run(command, arguments)
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from what was finished.", file=sys.stderr)
        return 130


def _survive_any_encoding(stream: object) -> None:
    """Spell out what the stream's encoding lacks: piped output on Windows is cp1252, which has no Greek."""
    if isinstance(stream, io.TextIOWrapper) and not codecs.lookup(stream.encoding).name.startswith("utf"):
        codecs.register_error("ecgcs", _spell)
        stream.reconfigure(errors="ecgcs")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name, plain = unicodedata.name(character, ""), unicodedata.normalize("NFKD", character)
    if name.startswith("GREEK"):
        word = name.split()[-1].replace("LAMDA", "LAMBDA")
        return word.lower() if character.islower() else word.title(), error.start + 1
    spelled = _SIGNS.get(character) or plain.encode("ascii", "ignore").decode() or ascii(character)[1:-1]
    return spelled, error.start + 1


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Importing torch makes a million objects that never die, and the collector would walk them again and again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _run(command: str, arguments: list[str]) -> int:
    from ..core.errors import EcgcsError, file_problem

    module = importlib.import_module(f".{COMMANDS[command][0]}", __package__)
    try:
        with _messages_to_stderr(), _rare_collections():
            return int(getattr(module, f"run_{command}")(arguments))
    except EcgcsError as error:
        if os.environ.get("ECGCS_DEBUG"):
            raise
        return _fail(str(error))
    except BrokenPipeError:  # the reader of our output, such as `head`, has left
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(file_problem(error))
    except MemoryError:
        return _fail("Out of memory. Split the recording, or use fewer leads or --jobs.")
    except Exception as error:
        from ..core.user_code import describe_error, users_frames

        if os.environ.get("ECGCS_DEBUG") or not users_frames(error):
            raise
        return _fail(describe_error(error))


def _fail(message: str) -> int:
    """One line, and below it the frames of the user's own code, if the message has any."""
    text, start, frames = message.partition('\n  File "')
    print("error:", " ".join(text.splitlines()) + start + frames, file=sys.stderr)
    return 1


class _Stderr(logging.Handler):
    """Looks sys.stderr up each time, since a progress bar replaces it while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


@contextmanager
def _messages_to_stderr() -> Iterator[None]:
    """Show our log, and each warning once as a plain line."""
    log, handler, shown = logging.getLogger("ecgcs"), _Stderr(), set[str]()

    def show(message: object, category: type[Warning], *_: object, **__: object) -> None:
        if str(message) not in shown and not issubclass(category, DeprecationWarning):
            shown.add(str(message))
            log.warning("warning: %s", message)

    def in_thread(failure: threading.ExceptHookArgs) -> None:
        # TensorBoard's writer raises a full disk in its own thread, and again in ours, where it is reported.
        from_writer = type(failure.thread).__module__.startswith("tensorboard")
        if not (from_writer and isinstance(failure.exc_value, OSError)):
            hook(failure)

    level, hook, threading.excepthook = log.level, threading.excepthook, in_thread
    log.addHandler(handler)
    log.setLevel(logging.DEBUG if os.environ.get("ECGCS_DEBUG") else logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", module="ecgcs", category=UserWarning)
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        threading.excepthook = hook
