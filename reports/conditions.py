"""A condition is all that is not the method: the data, the window length and the channel."""

import hashlib
import json
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from ..core.checkpoints.format import require_version
from ..core.errors import EcgcsError
from ..core.files import write_atomically

INDEX_FILE, FORMAT, VERSION = "conditions.json", "ecgcs-conditions", 1


def safe_name(text: str) -> str:
    """A user's text as a file's name. Where it has to change, a digest keeps two texts apart."""
    plain = re.sub(r"[^A-Za-z0-9_.+-]", "-", text).lstrip(".")[:80]
    return plain if plain == text and text else f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"


@dataclass(frozen=True)
class Condition:
    """Results of two conditions are never pooled or ranked together. The fields are named as in a protocol."""

    data: str
    n: int
    noise_snr: float | None = None
    noise: str = "white"
    noise_on: str = "signal"
    bits: int | None = None
    packet_loss: float = 0.0

    @classmethod
    def of(cls, protocol: Mapping[str, Any]) -> Self:
        unused = ("noise", "noise_on") if protocol["noise_snr"] is None else ()
        return cls(**{f.name: protocol[f.name] for f in fields(cls) if f.name in protocol and f.name not in unused})

    def columns(self, without: str = "") -> dict[str, Any]:
        """Its columns in the CSV files."""
        noise = {"noise_kind": self.noise, "noise_on": self.noise_on}
        columns = {"data": self.data, "n": self.n, "noise_snr": self.noise_snr}
        columns |= dict.fromkeys(noise, "") if self.noise_snr is None else noise
        columns |= {"bits": self.bits, "packet_loss": self.packet_loss}
        return {name: math.nan if value is None else value for name, value in columns.items() if name != without}

    def __str__(self) -> str:
        return ", ".join([self.data, f"N = {self.n}", *self.channel_words()])

    def channel_words(self, without: Collection[str] = ()) -> list[str]:
        """What befalls the signal, as a caption says it. `without` names the fields to leave out."""
        words = [f"{self.bits} bit{'s' * (self.bits != 1)}"] * bool(self.bits and "bits" not in without)
        words += [f"{100 * self.packet_loss:g}% packet loss"] * bool(self.packet_loss and "packet_loss" not in without)
        if self.noise_snr is not None and "noise" not in without:
            level = f" at {self.noise_snr:g} dB" * ("noise_snr" not in without)
            words.append(f"{self.noise} noise{level} on the {self.noise_on}")
        return words

    @property
    def folder(self) -> Path:
        """Where a report of several conditions keeps this one, such as conditions/mitdb_n256_white20dB-signal."""
        parts = [safe_name(self.data), f"n{self.n}"]
        parts += [] if self.noise_snr is None else [f"{self.noise}{self.noise_snr:g}dB-{self.noise_on}"]
        parts += [f"{self.bits}bits"] * bool(self.bits) + [f"loss{self.packet_loss:g}"] * bool(self.packet_loss)
        return Path("conditions", "_".join(parts))


def result_folders(folder: Path) -> list[Path]:
    """The folder of each condition that `folder` lists, or else `folder` itself."""
    if not (path := folder / INDEX_FILE).is_file():
        return [folder]
    try:
        index = json.loads(path.read_text(encoding="utf-8"))
        require_version(path, index["version"], VERSION)
        return [folder / "conditions" / Path(name).name for name in index["conditions"]]
    except (ValueError, KeyError, TypeError) as error:
        raise EcgcsError(f"{path} is damaged. Run `ecgcs evaluate` into its folder again.") from error


def write_index(folder: Path, conditions: Collection[Condition]) -> None:
    index = {"format": FORMAT, "version": VERSION, "conditions": [one.folder.name for one in conditions]}
    write_atomically(folder / INDEX_FILE, json.dumps(index, indent=2) + "\n")
