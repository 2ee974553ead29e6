"""What the paths of a user's records say about their splits and their patients."""

import re
from collections.abc import Collection, Mapping
from itertools import pairwise

from ..recordings.lead_names import words_of
from .patients import name_key, split_named

# Each matches the words of a folder's name.
_PATIENT = re.compile(r"(patient|pat|pt|p|person|participant|subject|subj|sub|s|id|case|volunteer)( id)? \d+( .*)?")
_VISIT = re.compile(r"(?i)(?<=\d)[-_ ]*(day|night|visit|ses|pre|post|before|after|rest|exercise|follow|base|[vt]\d).*")
_NO_PATIENT = re.compile(
    r"((raw|clean|filtered|processed|resampled|original|e[ck]gs?|data|dataset|signals|files|records|recordings|csv|edf"
    r"|mat|npy|wfdb|holters?|patients|subjects) ?)+(\d{3} ?)?|\d+ hz|\d{4} \d\d \d\d"
    r"|(day|night|visit|session|ses|run|trial|batch|part|fold|class|site|hospital|cent(er|re))( \w+)?"
    r"|normal|abnormal|healthy|controls?|nsr|sinus|af|afib|arr|arrhythmia|chf|mi|pvc|noisy|other|rest|exercise|stress"
)


def splits_by_path(records: Collection[str]) -> dict[str, str] | None:
    """The split of each record that lies in a folder named for one, or is a file named so, such as test.npy.

    None unless that tells some records from others.
    """
    found = {record: next(filter(None, map(split_named, record.split("/"))), None) for record in records}
    named = set(found.values())
    if len(named) < 2 or named == {"train", None}:
        return None
    if "train" in named:
        return {record: split for record, split in found.items() if split}
    # Beside a folder `test` alone, all else is for training. One file of that name says nothing about the others.
    if not any(split_named(folder) for record in records for folder in record.split("/")[:-1]):
        return None
    return {record: split or "train" for record, split in found.items()}


def is_numbered_patient(folder: str) -> bool:
    """Whether a name such as patient01 or sub-7 leaves no doubt."""
    return bool(_PATIENT.fullmatch(words_of(folder)))


def patients_by_path(records: Collection[str], split_of: Mapping[str, str]) -> dict[str, str]:
    """The patient of each record that lies in a patient's folder.

    That is a folder with a name such as patient01. Failing that, it is the outermost one that is not named for
    something else, such as a split, a format, a session or a diagnosis, and does not hold all the records.
    """
    folders = {record: record.split("/")[:-1] for record in records}
    names = {name for path in folders.values() for name in path}
    names -= set.intersection(*map(set, folders.values()))
    numbered = set(filter(is_numbered_patient, names))
    possible = {name for name in names - numbered if not (split_named(name) or _NO_PATIENT.fullmatch(words_of(name)))}
    possible -= {outer for path in folders.values() for outer, inner in pairwise(path) if split_named(inner)}

    def outermost(among: set[str]) -> dict[str, str]:
        return {r: name for r, path in folders.items() if (name := next((n for n in path if n in among), None))}

    guessed = outermost(possible)
    train, test = ({name_key(guessed[r]) for r in guessed if split_of.get(r) == split} for split in ("train", "test"))
    if 2 * len(test & train) > len(test | train):  # the splits have much the same folders, so those are classes
        guessed = outermost(possible - set(guessed.values()))
    # P01_day and P01_night are one patient.
    return guessed | {r: _VISIT.sub("", name) for r, name in outermost(numbered).items()}
