"""Finding the recordings in a folder, among the labels and notes that lie beside them."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from ..core.errors import EcgcsError, require, warn
from .formats import ENDINGS, REFUSED_ENDINGS
from .recording import Recording
from .wfdb.headers import named_files

# The names that only a table of patients or splits has.
TABLE_NAME = re.compile(
    r"(?i)((patient|subject|participant)(s|s?[-_ ]?(list|table|info|ids?|map|splits?))|splits?)"
    r"\.(csv|tsv|txt|xls[xm]?|ods)"
)
_SKIPPED = (".", "~$", "README", "LICENSE", "SHA256SUMS")  # how the names begin that are passed over in silence
# What `train`, `tune`, `compare` and `evaluate` leave in their --out: the files that give it away, and the rest.
_OUR_MARKS = {"run.json", "windows.parquet", "best.yaml", "conditions.json"}
_OUR_NAMES = _OUR_MARKS | {"traces.parquet", "summary.csv", "pairs.csv", "diagnoses.csv", "paper", "figures", "cells"}
_OUR_NAMES |= {"patient_scores.csv", "conditions", "reconstructions", "previous"}
_ALWAYS = (".hea", ".edf", ".bdf")
_TEXT = (".csv", ".tsv", ".txt")
_LABELS = re.compile(r"(?i)label|annot|reference|meta|diagnos|records|database|statement|summary|^y[_.]")
_WORDS = re.compile(rb"[A-DF-SU-Ya-df-z]")  # a number or an ISO time has none of these
_SHORTEST = 256  # samples: one window


def _walk(folder: Path) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Each folder's path from `folder`, and its files. Links are followed, but to no folder twice."""
    seen = {folder.resolve()}
    for parent, folders, names in os.walk(folder, followlinks=True):
        if _is_our_output(parent, names):
            # The recordings may lie in the very folder that was given as --out, but in none inside it.
            folders[:], names = ([n for n in found if n not in _OUR_NAMES] for found in (folders, names))
            if Path(parent) != folder:
                folders.clear()
                continue
        fresh = []
        for name in sorted(folders, key=lambda name: (Path(parent, name).is_symlink(), name)):
            if name[0] != "." and name != "__MACOSX" and (real := Path(parent, name).resolve()) not in seen:
                seen.add(real)
                fresh.append(name)
        folders[:] = fresh
        yield Path(parent).relative_to(folder).parts, [name for name in names if not name.upper().startswith(_SKIPPED)]


def _is_our_output(parent: str, names: list[str]) -> bool:
    """Another program may write a run.json too, but not one that opens as ours does."""
    marks = _OUR_MARKS.intersection(names)
    if marks == {"conditions.json"}:
        return b'"ecgcs-conditions"' in Path(parent, "conditions.json").read_bytes()[:64]
    if marks == {"run.json"}:
        return bool(re.match(rb'{\s*"version": \d+,\s*"data"', Path(parent, "run.json").read_bytes()))
    return bool(marks) and (marks != {"windows.parquet"} or "summary.csv" in names or "traces.parquet" in names)


def _ending(name: str) -> str:
    return name[name.rfind(".") :].lower()


def search(folder: Path, open_file: Callable[[Path], Recording], is_used: Callable[[Path], bool]) -> dict[str, Path]:
    """The recordings by name, in order. Only files that stand out from the rest are opened, with `open_file`.

    The other files get a warning, but for a table of patients and those that `is_used` says serve another purpose.
    """
    found, passed, joined = [], [], set[str]()
    for above, names in _walk(folder):
        parent = "/".join([str(folder), *above])
        try:
            named = [part for name in names if _ending(name) == ".hea" for part in named_files(f"{parent}/{name}")]
        except OSError as error:
            raise EcgcsError(f"Cannot read {error.filename}: {error.strerror}. Mend it, or remove it.") from error
        joined.update("/".join([*above, part]) for part in named)
        tables = set(filter(TABLE_NAME.fullmatch, names))
        found += [(*above, name) for name in names if _ending(name) in ENDINGS and name not in tables]
        passed += ["/".join([*above, name]) for name in names if _ending(name) in REFUSED_ENDINGS or name in tables]
    files = [file for file in map("/".join, sorted(found)) if file not in joined]
    usual = Counter(_ending(file) for file in files if not _LABELS.search(file.rpartition("/")[2])).most_common(1)
    stems, kept = Counter(file.rpartition("/")[2].rpartition(".")[0].encode() for file in files), list[str]()
    for file in files:
        ordinary = bool(usual) and _ending(file) == usual[0][0] and not _LABELS.search(file.rpartition("/")[2])
        is_recording = _ending(file) in _ALWAYS or _is_recording(folder / file, ordinary, stems, open_file)
        (kept if is_recording else passed).append(file)
    passed = [file for file in passed if not (is_used(folder / file) or TABLE_NAME.fullmatch(Path(file).name))]
    listed = ", ".join(passed[:5]) + (f" and {len(passed) - 5:,} more" if len(passed) > 5 else "")
    advice = f"To see why, run `ecgcs info` on {listed}" if passed else f"These files are read: {', '.join(ENDINGS)}"
    require(kept, f"{folder} holds no recording. {advice}.")
    if passed:
        warn(f"{folder}: passed over {listed}, in which no recording was found. `ecgcs info FILE` tells more.")
    twice = Counter(file.rpartition(".")[0] for file in kept)
    return {file if twice[stem := file.rpartition(".")[0]] > 1 else stem: folder / file for file in kept}


def _is_recording(path: Path, ordinary: bool, stems: Counter[bytes], open_file: Callable[[Path], Recording]) -> bool:
    """`ordinary` says that the file has the folder's usual ending, and no name that speaks of labels."""
    try:
        wordy = False
        if path.suffix.lower() in _TEXT:
            with path.open("rb") as file:
                lines = file.read(2**13).replace(b"\0", b"").splitlines()[-17:-1]
            if _lists_recordings(path, lines, stems):
                return False
            wordy = not lines or 2 * sum(bool(_WORDS.search(line)) for line in lines) > len(lines)
        if wordy and _LABELS.search(path.name):
            return False
        if ordinary and not wordy:
            return True
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            leads = open_file(path).select()
    except (EcgcsError, OSError) as error:
        # A recording that only lacks a flag, or has one bad line, stays: its message says what to do.
        return bool(
            re.search(
                r"Pass --decimal|Choose --variable|which way time runs|states \d\d.* --fs says|past the limit",
                str(error),
            )
        ) or (not wordy and ", line " in str(error))
    return any(lead.length >= _SHORTEST and lead.fs >= 20 and not lead.aside for lead in leads)


def _lists_recordings(path: Path, lines: list[bytes], stems: Counter[bytes]) -> bool:
    """Whether most lines name a file of the folder. A signal's row numbers do not count, even if files are numbered."""
    own, names = path.stem.encode(), set()
    for line in lines:
        cells = [cell.strip(b"\"'").rpartition(b"/")[2] for cell in re.split(rb"[,;\s]+", line[:400])]
        cells = [re.sub(rb"\.[A-Za-z]\w*$", b"", cell) for cell in cells if re.search(rb"[A-Za-z]", cell)] + cells[:1]
        names |= {cell for cell in cells if cell in stems and cell != own}
    numbered = all(name.isdigit() for name in names) and (own.isdigit() or path.stat().st_size > 64 * len(stems))
    return 2 * len(names) > len(lines) and not numbered
