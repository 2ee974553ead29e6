"""What every file reader returns: named leads that load on demand, in mV."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..core.errors import EcgcsError, require, unknown, warn
from .lead_names import standard_name
from .memory import check_memory
from .units import is_counts, millivolts_per

MAX_LEADS = 256
MAX_LEAD_SAMPLES = 2**32  # 49 days at 1 kHz
MAX_SAMPLES = 2**36  # over all leads: 66 days of 12 at 1 kHz


@dataclass(frozen=True)
class ReadOptions:
    """What the user states about a file that lacks it, or is ambiguous.

    Args:
        fs: Sampling rate in Hz, for a file that states none.
        unit: V, mV, uV or nV, for a file that states none.
        decimal: The decimal mark of a text file.
        encoding: The encoding of a text file that has no byte-order mark.
        empty_rows: Whether a text file's rows of empty cells are spacing to skip, or a gap in the signal.
        variable: The array, sheet, row or group of waveforms to read from a file that holds several.
        gain: Counts per mV, for a file of ADC counts.
        baseline: The count that stands for 0 mV.
        windows: Whether the rows or the columns of a matrix are separate windows or beats, or none, being leads.
    """

    fs: float | None = None
    unit: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    empty_rows: Literal["skip", "gap"] | None = None
    variable: str | None = None
    gain: float | None = None
    baseline: float | None = None
    windows: Literal["rows", "columns", "none"] | None = None

    def __post_init__(self) -> None:
        require(self.fs is None or 0 < self.fs < 1e7, f"--fs is a rate in Hz above zero, not {self.fs}.")
        require(
            self.gain is None or 0 < abs(self.gain) < math.inf,
            f"--gain is in counts per mV, and cannot be {self.gain}.",
        )
        require(math.isfinite(self.baseline or 0), f"--baseline is in counts, and cannot be {self.baseline}.")
        if self.unit is not None and millivolts_per(self.unit) is None:
            raise unknown("unit", self.unit, ["V", "mV", "uV", "nV"])
        if self.windows not in (None, "rows", "columns", "none"):
            raise unknown("layout of windows", str(self.windows), ["rows", "columns", "none"])

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Lead:
    """One signal of a recording. `raw` returns its `length` samples in `unit` (empty if unstated), NaN in gaps.

    Attributes:
        aside: Why the signal is taken to be no ECG. Such a signal is read only when it is asked for by name.
        aliases: The other names that the file gives it, which also select it.
        window: For separate windows or beats that are joined end to end, the samples of each.
    """

    name: str
    fs: float
    length: int
    unit: str
    raw: Callable[[], np.ndarray]
    adc_bits: int | None = None
    aside: str = ""
    aliases: tuple[str, ...] = ()
    window: int | None = None


@dataclass(frozen=True)
class Recording:
    """The leads of one file. No personal field of the file is kept.

    Attributes:
        start: When the first sample was taken, by the recorder's clock.
        origins: Where the "leads", the "rate" and the "unit" come from, if not from a header.
        passed_over: What the file holds besides its leads.
    """

    name: str
    leads: tuple[Lead, ...]
    options: ReadOptions
    format: str = ""
    start: datetime | None = None
    origins: Mapping[str, str] = field(default_factory=dict)
    passed_over: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require(
            any(lead.length for lead in self.leads), f"{self.name} holds no samples. Check that it is the right file."
        )
        check_size(self.name, [lead.length for lead in self.leads])

    def select(self, wanted: Sequence[str | int] | None = None) -> list[Lead]:
        """Leads by name, or by index from 0. By default, all that can be ECG.

        Letter case does not matter, and "II" finds a lead that the file calls "Lead II" or "ECG II".
        """
        if wanted:
            return list({id(lead): lead for lead in (self._find(str(name)) for name in wanted)}.values())
        left_out = self.left_out()
        for reason in dict.fromkeys(left_out.values()):
            names = ", ".join(name for name, why in left_out.items() if why == reason)
            warn(f"{self.name}: left out {names} ({reason}). To read one, name it with --lead.")
        return [lead for lead in self.leads if lead.name not in left_out]

    def left_out(self) -> dict[str, str]:
        """The signals that are not read by default, each with the reason. At least one signal is always read."""
        foreign = {
            lead.name: f"in {lead.unit}, no voltage"
            for lead in self.leads
            if lead.unit and not (millivolts_per(lead.unit) or is_counts(lead.unit))
        }
        aside = {lead.name: lead.aside for lead in self.leads if lead.aside}
        return next((found for found in (aside | foreign, foreign, aside) if len(found) < len(self.leads)), {})

    def has(self, wanted: str | int) -> bool:
        """Whether `wanted` is the name or the index of a lead."""
        return bool(self._matches(str(wanted)))

    def _find(self, wanted: str) -> Lead:
        matches, offered = self._matches(wanted), (f"{lead.name} ({index})" for index, lead in enumerate(self.leads))
        if not matches:
            raise EcgcsError(f"Record {self.name} has no lead '{wanted}'. Choose --lead from: {', '.join(offered)}.")
        require(len(matches) == 1, f"{self.name} has several leads named {wanted}. Choose --lead by index.")
        return matches[0]

    def _matches(self, wanted: str) -> Sequence[Lead]:
        folded = wanted.strip().casefold()
        tests: list[Callable[[Lead], bool]] = [
            lambda lead: lead.name == wanted,
            lambda lead: lead.name.strip().casefold() == folded,
            lambda lead: folded in map(str.casefold, lead.aliases),
            lambda lead: standard_name(lead.name) == standard_name(wanted) != "",
        ]
        for test in tests:
            if matches := list(filter(test, self.leads)):
                return matches
        return self.leads[int(wanted) :][:1] if wanted.isdecimal() else []

    def read(self, lead: Lead) -> np.ndarray:
        """The samples of `lead` as float32 in mV, with NaN in gaps."""
        options, stated = self.options, millivolts_per(lead.unit)
        given = 1 / options.gain if options.gain else millivolts_per(options.unit or "")
        if lead.unit and not (stated or given or is_counts(lead.unit)):
            raise EcgcsError(f"Lead {lead.name} of {self.name} is in '{lead.unit}'. If it is a voltage, pass --unit.")
        if stated and (options.gain or options.baseline):
            warn(f"{self.name} states {lead.unit} for lead {lead.name}, so --gain and --baseline are not used.")
        elif stated and given and stated != given:
            warn(f"{self.name} states {lead.unit} for lead {lead.name}, so --unit {options.unit} is not used.")
        elif options.gain and options.unit:
            warn(f"--gain gives mV, so --unit {options.unit} is not used.")
        if options.fs and options.fs != lead.fs:
            warn(f"{self.name} states {lead.fs:g} Hz for lead {lead.name}, so --fs {options.fs:g} is not used.")
        check_memory(self.name, lead.length)
        raw = lead.raw()
        with np.errstate(all="ignore"):
            centred = np.subtract(raw, options.baseline, dtype=float) if options.baseline and not stated else raw
            samples = np.multiply(centred, stated or given or 1.0).astype(np.float32, copy=False)
        samples[np.isinf(samples)] = np.nan
        if options.gain and options.baseline is None and not stated and _is_off_zero(samples):
            warn(
                "The counts lie far from zero and never cross it. That offset stays in the signal, and flatters PRD "
                "and SNR. Pass --baseline with the count at 0 mV, such as 1024 for 11 bits, or 0 to keep the offset."
            )
        if not (stated or options.gain) and np.isfinite(samples).any():
            self._warn_of_odd_scale(centred, float(np.nanmax(samples)) - float(np.nanmin(samples)), bool(given))
        return samples

    def _warn_of_odd_scale(self, raw: np.ndarray, span: float, unit_given: bool) -> None:
        some = raw[:: max(1, len(raw) // 100_000)].astype(float)
        some = some[np.isfinite(some)]
        whole = len(some) and np.ptp(some) > 20 and (some == np.rint(some)).all()
        remedy = "Pass --gain (counts per mV) and --baseline (the count at 0 mV)"
        if whole and some.min() >= 0:
            warn(f"{self.name}: its values look like ADC counts, not voltages. {remedy}.")
        elif whole and not unit_given:
            warn(
                f"{self.name} states no unit, and its values look like ADC counts. {remedy}, or --unit if they are uV."
            )
        elif not unit_given and (span > 50 or 0 < span < 0.02):
            likely = "uV" if span > 50 else "V"
            warn(f"{self.name} states no unit and is read as mV, which seems off. If it is in {likely}, pass --unit.")


def _is_off_zero(samples: np.ndarray) -> bool:
    """Whether an ECG in mV stays on one side of zero, and mostly more than 0.5 mV away from it."""
    some = samples[:: 1 + len(samples) // 100_000]
    some = some[np.isfinite(some)]
    return bool(len(some) and some.min() * some.max() >= 0 and abs(np.median(some)) > 0.5)


def distinct_names(names: Sequence[str | None]) -> list[str]:
    """Lead names that can key a table: a missing one becomes its index, and a repeated one gets it appended."""
    cleaned = [(name or "").strip() for name in names]
    return [
        str(index) if not name else f"{name} {index}" if cleaned.count(name) > 1 else name
        for index, name in enumerate(cleaned)
    ]


def check_size(name: str | Path, lengths: Sequence[int]) -> None:
    require(
        len(lengths) <= MAX_LEADS and max(lengths, default=0) <= MAX_LEAD_SAMPLES and sum(lengths) <= MAX_SAMPLES,
        f"{name} claims {len(lengths)} leads of up to {max(lengths, default=0):,} samples, past the limits of "
        f"{MAX_LEADS} leads, {MAX_LEAD_SAMPLES:,} samples a lead and {MAX_SAMPLES:,} in all. Split the recording.",
    )


def settle_rate(name: str | Path, stated: float | None, options: ReadOptions) -> float:
    """The file's own sampling rate or else the user's. The two must not disagree."""
    if stated is None or not 0 < stated < 1e7:
        if options.fs is None:
            raise EcgcsError(f"{name} does not state its sampling rate. Pass it in Hz with --fs.")
        return float(options.fs)
    if options.fs is not None and abs(options.fs / stated - 1) > 0.01:
        raise EcgcsError(f"{name} states {stated:g} Hz, but --fs says {options.fs:g}. Drop --fs, or mend the file.")
    return float(options.fs or stated)


def settle_rates(name: str | Path, stated: Sequence[float], options: ReadOptions) -> list[float]:
    """`settle_rate` for leads of several sampling rates. The user's rate has to agree with only one of them."""
    agree = [bool(options.fs and rate and abs(options.fs / rate - 1) <= 0.01) for rate in stated]
    return [
        settle_rate(name, rate, options if fits or not any(agree) else ReadOptions())
        for rate, fits in zip(stated, agree, strict=True)
    ]
