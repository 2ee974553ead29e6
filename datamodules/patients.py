"""Splitting a user's records by patient."""

import re
from collections.abc import Iterable, Mapping

from ..core.errors import EcgcsError, require, unknown, warn
from ..recordings.lead_names import words_of
from .messages import some_of
from .public_database import Splits

SPLITS = ("train", "validation", "test")
DEFAULT_RULE = "in order of name, the last 20% of the patients test and the 10% before them validate"
_SPELLINGS = {
    "train": r"train(ing)?|trn|learning",
    "validation": r"val|valid|validat(e|ion|ing)|dev|devel(opment)?",
    "test": r"test(ing)?|tst|h[oe]ld ?out",
}
_FILLER = r"(x|ecgs?|data|sets?|data ?sets?|split|subset|files|records|recordings|signals|windows|beats|patients)"


def split_named(name: str) -> str | None:
    """The split that a name such as 'Val', '01_training_set' or 'X_test' stands for."""
    for split, spellings in _SPELLINGS.items():
        if re.fullmatch(rf"(\d+ )?({_FILLER} ?)*({spellings})( ?{_FILLER})*( \d{{4}})?", words_of(name)):
            return split
    return None


def name_key(name: str) -> str:
    """Equal for two spellings of one name: 'P0' and 'p0', or '007' and a spreadsheet's '7' or '7.0'."""
    name = " ".join(name.casefold().split())
    return (match[1].lstrip("0") or "0") if (match := re.fullmatch(r"(\d+)([.,]0+)?", name)) else name


def spelled_alike(patients: Mapping[str, str]) -> dict[str, str]:
    """Each record's patient, in the first of that patient's spellings."""
    first: dict[str, str] = {}
    return {record: first.setdefault(name_key(patient), patient) for record, patient in patients.items()}


def families(patients: Mapping[str, str], copies: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Each record's patient, where patients who share an ECG count as the first of them by name."""
    heads = {patient: patient for patient in patients.values()}

    def head(patient: str) -> str:
        while heads[patient] != patient:
            heads[patient] = heads[heads[patient]]
            patient = heads[patient]
        return patient

    for one, other in copies:
        if one in patients and other in patients:
            first, second = sorted((head(patients[one]), head(patients[other])))
            heads[second] = first
    return {record: head(patient) for record, patient in patients.items()}


def split_patients(patients: Mapping[str, str], given: Mapping[str, str] | None, by_name: bool) -> dict[str, list[str]]:
    """The records of each split. `patients` maps records to patients, and `given` to splits.

    Without `given` it follows DEFAULT_RULE: by the patients' names if `by_name`, or else in the order of their records.
    If only the validation split is missing, the last training patients form it.
    """
    everyone = sorted(set(patients.values())) if by_name else list(dict.fromkeys(patients.values()))
    if given is None:
        tested = set(everyone[len(everyone) - max(1, round(0.2 * len(everyone))) :])
        given = {record: "test" if patient in tested else "train" for record, patient in patients.items()}
    split_of = {record: given[record] for record in patients if record in given}
    trained = {patients[record] for record, split in split_of.items() if split == "train"}
    if len(trained) > 1 and "validation" not in split_of.values():
        count = min(len(trained) - 1, max(1, round(0.1 * len({patients[record] for record in split_of}))))
        last = set([patient for patient in everyone if patient in trained][-count:])
        split_of |= {r: "validation" for r, split in split_of.items() if split == "train" and patients[r] in last}
    splits = {split: [record for record in split_of if split_of[record] == split] for split in SPLITS}
    return {split: records for split, records in splits.items() if records or split == "test"}


def splits_of_records(patients: Mapping[str, str], chosen: Splits) -> dict[str, str]:
    """Each record's split, where `chosen` lists each split's patients."""
    everyone, split_of = {name_key(patient): patient for patient in sorted(patients.values())}, dict[str, str]()
    names, strangers = set(patients.values()), []
    for spelling, members in chosen.items():
        if not (split := split_named(spelling)):
            raise unknown("split", spelling, SPLITS)
        for member in map(str, [members] if isinstance(members, str) else members):
            patient = member if member in names else everyone.get(name_key(member), member)
            strangers += [patient] * (patient not in names)
            first = split_of.setdefault(patient, split)
            require(
                first == split, f"Patient {patient} is in both {first} and {split}. Keep each patient in one split."
            )
    if strangers:
        raise EcgcsError(f"No record is of patient {some_of(strangers)}. The patients are {some_of(sorted(names))}.")
    if left_out := sorted(names - set(split_of)):
        warn(f"Left out, for lack of a split: patient {some_of(left_out)}.")
    return {record: split_of[patient] for record, patient in patients.items() if patient in split_of}
