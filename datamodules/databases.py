"""The public databases and their splits."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..core.errors import EcgcsError, unknown
from .download import download

PROTOCOL_SAMPLES = 204_800


@dataclass(frozen=True)
class Database:
    """A folder under the data folder.

    Attributes:
        suffixes: The files of a record. The first is the one to open.
        records: Every record of the database; empty where names are not checked before a download.
        leads: The default leads; None for all.
        beats: The suffix of the beat annotations; `fetal_beats` says that they are the fetus's.
        scored_samples: How much of a record is scored, from its start.
        fs: The rate that its papers decimate it to.
        unit: The unit that is assumed where its files state none.
        patients: Who a record is of, where that is not the record's own name. '*' stands for every record.
        home: Where to get it, if not from PhysioNet.
    """

    name: str
    suffixes: tuple[str, ...]
    splits: Mapping[str, Sequence[str]]
    records: Sequence[str] = ()
    leads: tuple[str, ...] | None = None
    beats: str | None = None
    fetal_beats: bool = False
    scored_samples: int | None = None
    fs: float | None = None
    unit: str | None = None
    patients: Mapping[str, str] = field(default_factory=dict)
    home: str | None = None

    def patient(self, record: str) -> str:
        return self.patients.get(record) or self.patients.get("*") or record

    def files(self, record: str) -> list[str]:
        return [record + suffix for suffix in self.suffixes]

    def has(self, folder: Path, record: str) -> bool:
        return all((folder / name).is_file() for name in self.files(record))

    def fetch(self, folder: Path, records: Sequence[str]) -> None:
        """See that `records` are in `folder`. Annotations come along with a record, but are not needed."""
        missing = [record for record in dict.fromkeys(records) if not self.has(folder, record)]
        for record in missing:
            if (self.records and record not in self.records) or os.sep in record:
                raise unknown(f"{self.name} record", record, self.records)
        suffixes = (*self.suffixes, *([self.beats] if self.beats else []))
        names = [record + end for record in missing for end in suffixes if not (folder / (record + end)).is_file()]
        if names and self.home:
            raise EcgcsError(
                f"{', '.join(names)} cannot be downloaded. Get them from {self.home} and put them in {folder}."
            )
        if names:
            download(self.name, folder, names)


def _numbered(prefix: str, first: int, last: int) -> list[str]:
    return [f"{prefix}_{number:02}" for number in range(first, last + 1)]


def _names(*numbers: int, prefix: str = "") -> list[str]:
    return [f"{prefix}{number}" for number in numbers]


_MITDB_UNUSED = {110, 120, 204, 206, 211, 216, 218, 224, 225, 226, 227, 229}

DATABASES = {
    database.name: database
    for database in (
        Database(
            "mitdb",
            (".hea", ".dat"),
            {
                "train": _names(103, 105, 106, 108, 112, 113, 114, 116, 121, 122)
                + _names(210, 212, 213, 214, 215, 217, 219, 220, 221, 222),
                "validation": _names(111, 118, 205, 209, 223),
                "test": _names(100, 101, 107, 109, 117),
                "arrhythmia": _names(201, 202, 207, 208, 230, 231),
            },
            records=_names(*(n for n in (*range(100, 125), *range(200, 235)) if n not in _MITDB_UNUSED)),
            leads=("MLII",),
            beats=".atr",
            scored_samples=PROTOCOL_SAMPLES,
            patients={"202": "201"},
        ),
        Database(
            "nifeadb",
            (".hea", ".dat"),
            {
                # Hua's training records less two. ARR_02 is dropped at run time, being a copy of the test record NR_13.
                "train": _numbered("ARR", 1, 9) + _numbered("NR", 1, 9),
                "validation": ["ARR_10", "NR_10"],
                "test": _numbered("ARR", 11, 12) + _numbered("NR", 11, 13),
            },
            records=_numbered("ARR", 1, 12) + _numbered("NR", 1, 14),
            leads=("ECG",),
            scored_samples=PROTOCOL_SAMPLES,
            patients={"NR_13": "ARR_02", "NR_14": "NR_07"},
        ),
        Database(
            "nifecgdb",
            (".edf",),
            {
                "train": _names(300, 416, 445, 473, 699, 811, 826, 868, 876, 900, 902, 986, 998, prefix="ecgca"),
                "validation": _names(102, 274, prefix="ecgca"),
                "test": ["ecgca154"],
            },
            leads=("Thorax_1", "Thorax_2", "Abdomen_1", "Abdomen_2", "Abdomen_3"),
            scored_samples=32_000,
            fs=250,
            patients={"*": "the one woman"},
        ),
        Database(
            "adfecgdb",
            (".edf",),
            {"train": ["r04"], "validation": ["r07"], "test": ["r01"]},
            records=["r01", "r04", "r07", "r08", "r10"],
            leads=("Abdomen_1", "Abdomen_2", "Abdomen_3", "Abdomen_4"),
            beats=".edf.qrs",
            fetal_beats=True,
            fs=250,
        ),
        Database(
            "daisy",
            (".dat",),
            {"test": ["foetal_ecg"]},
            records=["foetal_ecg"],
            unit="uV",
            home="DaISy, the Database for the Identification of Systems (data set 96-012)",
        ),
        Database(
            "oset",
            (".mat",),
            {"train": ["signal_12"], "validation": ["signal_18"], "test": ["signal_03"]},
            fs=250,
            unit="uV",
            home="OSET, the Open-Source Electrophysiological Toolbox",
        ),
    )
}
