"""What the declaration of a public database holds."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .labels import Facts
from .profile import Profile

Splits = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class PublicDatabase:
    """A folder under the data folder. Its files are found by name, in whatever subfolder they lie.

    Attributes:
        name: What `--data` calls it.
        suffixes: The files of a record. The first is the one to open.
        title: Its full name, and `credit` whom to cite.
        folder: Its name on PhysioNet and under the data folder, if that is not `name`.
        archive: How the name of the folder in PhysioNet's ZIP file begins.
        version: The version that is downloaded.
        stem: A format that turns a record's name into the name of its files, without the ending.
        records: Every record of the database; empty where names are not checked before a download.
        leads: The default leads; None for all.
        beats: The suffix of the beat annotations; `fetal_beats` says that they are the fetus's.
        wave_marks: Each lead has a file of wave marks, whose suffix is the lead's name.
        scored_samples: How much of a record is scored, from its start.
        fs: The rate that its papers decimate it to. The decimated signal is the reference.
        profile: How it is trained on and scored by default.
        split_by_time: Its test records also train (their first 60%) and validate (the next 10%).
        excerpt: (a record's length in seconds, the paths of its files) -> the start and end of the stretch to use.
        unit: The unit that is assumed where its files state none.
        patients: Who a record is of, where that is not the record's own name. '*' stands for every record.
        names_patients: False if nothing tells whether two records are of one patient.
        tables: Files that describe all records, each with a test of a download's content. `facts` gets their paths.
        subfolder: A format that turns a file's name into its subfolder on PhysioNet, where the name alone tells.
        checksum_lists: Where the server may have a list of checksums, the best first.
        facts: (record, the path of its header, the tables) -> its patient and diagnoses.
        pattern: For a database of which the splits name only a part: matches a header's name, and captures the record.
        split_of: The tables -> the split of each record, where the database's authors give one.
        home: Where to get it, if not from PhysioNet.
    """

    name: str
    suffixes: tuple[str, ...]
    splits: Splits
    title: str
    credit: str
    folder: str = ""
    archive: str = ""
    version: str = "1.0.0"
    stem: str = "{}"
    records: Sequence[str] = ()
    leads: tuple[str, ...] | None = None
    beats: str | None = None
    fetal_beats: bool = False
    wave_marks: bool = False
    scored_samples: int | None = None
    fs: float | None = None
    profile: Profile = field(default_factory=Profile)
    split_by_time: bool = False
    excerpt: Callable[[float, Sequence[Path]], tuple[float, float]] | None = None
    unit: str | None = None
    patients: Mapping[str, str] = field(default_factory=dict)
    names_patients: bool = True
    tables: Mapping[str, Callable[[Path], bool]] = field(default_factory=dict)
    subfolder: str = ""
    checksum_lists: tuple[str, ...] = ("SHA256SUMS.txt",)
    facts: Callable[[str, Path, Sequence[Path]], Facts] | None = None
    pattern: str | None = None
    split_of: Callable[[Sequence[Path]], Mapping[str, str]] | None = None
    home: str | None = None

    @property
    def folder_name(self) -> str:
        return self.folder or self.name

    def is_named_by(self, path: Path) -> bool:
        """Whether `path` has a name that PhysioNet gives its folder: mitdb, mitdb/1.0.0, or that in its ZIP file."""
        name = (path.parent if re.fullmatch(r"\d+\.\d+\.\d+", path.name) else path).name.lower()
        is_archive = self.archive and re.fullmatch(rf"{self.archive}[a-z\d-]*?(-\d+\.\d+\.\d+)?", name)
        return bool(is_archive or re.fullmatch(rf"{self.folder_name}(-\d+\.\d+\.\d+)?", name))

    def patient(self, record: str) -> str:
        """The record's patient, as far as the declaration knows it without the tables."""
        return self.patients.get(record) or self.patients.get("*") or record

    def files(self, record: str) -> list[str]:
        return [self.stem.format(record) + suffix for suffix in self.suffixes]

    def usual_path(self, name: str) -> str:
        """Where a file is expected on PhysioNet, if no list gives its path."""
        return f"{self.subfolder.format(name)}/{name}" if self.subfolder else name

    def beats_file(self, record: str) -> str | None:
        return self.beats and self.stem.format(record) + self.beats

    def marks_file(self, record: str, lead: str) -> str | None:
        return f"{self.stem.format(record)}.{lead.lower()}" if self.wave_marks else None

    def annotations(self, record: str) -> list[str]:
        names = [self.beats_file(record), *(self.marks_file(record, lead) for lead in self.leads or ())]
        return [name for name in names if name]
