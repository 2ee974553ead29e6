"""The columns that `--metric` chooses from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..core.errors import require, unknown
from .comparison import Comparison
from .formats import number

DEFAULT = ("prd", "snr", "pcc")


@dataclass(frozen=True)
class Metric:
    """
    Attributes:
        name: What `--metric` calls it.
        column: Its column of the summary.
        digits: Decimals; None for a count, which is shortened as in 2.58M.
        sign: 1 if more is better, -1 if less is, and 0 if no row is to be called the best.
        per_level: Whether a table gives it at every rate. A cost is given once.
    """

    name: str
    column: str
    title: str
    unit: str = ""
    digits: int | None = 2
    sign: int = 0
    per_level: bool = True

    @property
    def heading(self) -> str:
        return f"{self.title} {self.unit}".strip()

    @property
    def axis_title(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def of(self, row: Any) -> float:
        value = getattr(row, self.column, None)  # a published row has only some
        return math.nan if value is None else float(value)

    def sd_of(self, row: Any) -> float:
        """Over seeds; NaN with one seed."""
        return float(getattr(row, f"{self.column}_seed_sd", math.nan))

    def cost_text(self, row: Any) -> str:
        """With a mark if the count misses some of the decoder's work."""
        value, is_partial = self.of(row), getattr(row, f"{self.column}_partial", False)
        return self.text(value) if not is_partial else "unknown" if math.isnan(value) else f">{self.text(value)}"

    def text(self, value: float) -> str:
        if self.digits is not None or math.isnan(value):
            return number(value, self.digits or 0)
        rounded = float(f"{value:.3g}")
        size, prefix = next((unit for unit in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if rounded >= unit[0]), (1, ""))
        return f"{rounded / size:.3g}{prefix}"


_QUALITY = (
    Metric("prd", "prd", "PRD", "%", sign=-1),
    Metric("snr", "snr", "SNR", "dB", sign=1),
    Metric("pcc", "pcc", "PCC", digits=4, sign=1),
    Metric("prdn", "prdn", "PRDN", "%", sign=-1),
)
# Over a whole record the mean is always taken out, so there is a PRDN and no PRD.
_OF_RECORDS = {"snr": "record_snr", "pcc": "record_pcc", "prdn": "record_prd"}
_FAILURES = (
    Metric("invented", "invented", "Invented", digits=0),
    Metric("worst_error", "worst_error", "Worst", "mV", sign=-1),
    Metric("labels_changed", "labels_changed", "Labels changed", "%", 1, sign=-1),
)
COSTS = (
    Metric("parameters", "parameters", "Parameters", digits=None, per_level=False),
    Metric("flops", "flops", "FLOPs", digits=None, per_level=False),
    Metric("delay", "delay", "Delay", "s", 1, per_level=False),
    Metric("training_windows", "training_windows", "Training windows", digits=None, per_level=False),
    Metric("training_minutes", "training_minutes", "Training", "min", 1, per_level=False),
    Metric("decode_ms", "decode_ms", "Decoding", "ms", 3, per_level=False),
)
_MEANINGS = {
    "parameters": "Parameters are those that the decoder uses, without the matrix and a linear first estimate.",
    "flops": "FLOPs are the decoder's, per window; > marks a count that misses some of its work.",
    "delay": "Delay is the signal that the decoder waits for.",
    "training_minutes": "Training time is CPU time.",
    "decode_ms": "Decoding time is CPU time per window, and depends on the machine and its load.",
}
_DEVICES = {"training_minutes": "training_device", "decode_ms": "device"}  # the column that says where a time was taken


def cost_notes(comparison: Comparison, headings: Sequence[str]) -> list[str]:
    """What the cost columns among a table's `headings` count, and which times were not taken on the CPU."""
    notes = []
    for cost in (cost for cost in COSTS if cost.heading in headings and cost.name in _MEANINGS):
        elsewhere = dict[str, list[str]]()
        for entrant in comparison.entrants if cost.name in _DEVICES else ():
            if (device := getattr(entrant.nearest(comparison.focus), _DEVICES[cost.name])) not in ("", "cpu"):
                elsewhere.setdefault(device, []).append(entrant.name)
        notes.append(_MEANINGS[cost.name])
        notes += [f"For {', '.join(names)} it is the time by the clock on {on}." for on, names in elsewhere.items()]
    return notes


def own_metrics(comparison: Comparison) -> list[Metric]:
    """The user's metrics, with the decimals that give the largest value four digits."""

    def digits(largest: float) -> int:
        return min(8, max(0, 3 - math.floor(math.log10(largest)))) if 0 < largest < math.inf else 2

    whole = comparison.whole
    return [Metric(name, name, name, digits=digits(whole[name].abs().max())) for name in comparison.protocol["metrics"]]


def offered(comparison: Comparison) -> dict[str, Metric]:
    """By name. Where the headline is `record_snr`, the scores are those of whole records, and "prd" gives the PRDN."""
    quality = {metric.name: metric for metric in _QUALITY}
    if comparison.protocol["headline"] == "record_snr":
        quality |= {name: replace(quality[name], column=column) for name, column in _OF_RECORDS.items()}
        quality["prd"] = quality["prdn"]
    return quality | {metric.name: metric for metric in (*own_metrics(comparison), *_FAILURES, *COSTS)}


def check_metric_names(names: Sequence[str], own: Sequence[str]) -> None:
    """Refuse a name that no results could have. `own` are those of the user's metrics."""
    known = [*(metric.name for metric in (*_QUALITY, *_FAILURES, *COSTS)), *own]
    for name in (name for name in names if not {name, name.lower()} & {*known, *_OF_RECORDS.values()}):
        raise unknown("metric", name, known)


def is_measured(comparison: Comparison, metric: Metric) -> bool:
    return bool(comparison.whole[metric.column].notna().any())


def chosen_metrics(comparison: Comparison, names: Sequence[str] = ()) -> list[Metric]:
    """The metrics of these names; by default PRD, SNR, PCC and the user's own."""
    known, chosen = offered(comparison), []
    if not names:
        defaults = [known[name] for name in (*DEFAULT, *comparison.protocol["metrics"])]
        return [metric for metric in defaults if metric.name == "snr" or is_measured(comparison, metric)]
    aliases = {metric.column: metric for metric in reversed(known.values())} | known
    for name in names:
        if (metric := aliases.get(name, aliases.get(name.lower()))) is None:
            raise unknown("metric", name, known)
        require(
            is_measured(comparison, metric),
            f"These results hold no {name} for any of the methods. Drop it from --metric, or evaluate them again.",
        )
        require(
            metric.name != "labels_changed" or comparison.whole["reader"].nunique() == 1,
            "These rows had different readers, so labels_changed cannot be one column. Choose rows with --method.",
        )
        chosen.append(metric)
    return list(dict.fromkeys(chosen))
