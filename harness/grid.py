"""What to run: methods × sensing kinds × rates × seeds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..core.errors import require, unknown, warn
from ..core.sensing import SENSING_KINDS, Spec, measurement_count
from .registry import Entry, MethodReference, lookup


@dataclass(frozen=True)
class Grid:
    """The cells of an experiment. What is left empty takes the command's default.

    Args:
        methods: Names, 'file.py:Class' references or classes.
        rates: Sensing rates in (0, 1].
        sensing: Sensing kinds; by default each method's own.
        seeds: Each draws a sensing matrix and initial weights.
        n: Samples per window; by default 256.
        m: Measurements per window, in place of `rates`.
        ones: Entries per column that are not zero, in a sparse or ternary matrix.
        options: Constructor arguments, by method name.
    """

    methods: Sequence[MethodReference] = ()
    rates: Sequence[float] = ()
    sensing: Sequence[str] = ()
    seeds: Sequence[int] = ()
    n: int | None = None
    m: Sequence[int] = ()
    ones: int | None = None
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(not (self.rates and self.m), "--rate and --m both set the number of measurements. Pass one of them.")
        for kind in self.sensing:
            if kind not in SENSING_KINDS:
                raise unknown("sensing kind", kind, SENSING_KINDS)
        Spec(1, 256 if self.n is None else self.n)
        for m in self.sizes(self.n or 256):
            for seed in self.seeds or [0]:
                Spec(m, self.n or 256, seed=seed, ones=self.ones)

    def sizes(self, n: int) -> list[int]:
        return list(dict.fromkeys(self.m or [measurement_count(rate, n) for rate in self.rates]))

    def warn_of_equal_rates(self, n: int) -> None:
        for m in self.sizes(n) if self.rates else ():
            if len(same := [f"{r:g}" for r in dict.fromkeys(self.rates) if measurement_count(r, n) == m]) > 1:
                warn(
                    f"With N = {n}, the rates {' and '.join(same)} give the same M = {m}, so only {same[0]} is run. "
                    "For finer steps, pass --m."
                )

    def entries(self, default: Sequence[str] = ()) -> list[Entry]:
        entries = list(dict.fromkeys(lookup(method) for method in self.methods or default))
        names = [entry.name for entry in entries]
        require(len(set(names)) == len(names), "Two methods share a name. Set the attribute `name` on one class.")
        for name in self.options:
            if self.options[name] and name not in names:
                warn(f"The options of {name} are not used, since it is not among the methods.")
        return entries

    def options_of(self, entry: Entry) -> dict[str, Any]:
        return entry.checked(self.options.get(entry.name, {}))

    def specs(self, entry: Entry, default_rates: Sequence[float], like: Spec | None = None) -> Iterator[Spec]:
        """The specs of one method. `like` supplies whatever the grid leaves open."""
        n = self.n or (like.n if like else 256)
        self.warn_of_equal_rates(n)
        sizes = self.sizes(n) or ([like.m] if like else [measurement_count(rate, n) for rate in default_rates])
        for kind in dict.fromkeys(self.sensing or [like.sensing if like else entry.cls.sensing_kinds[0]]):
            for m in sizes:
                for seed in dict.fromkeys(self.seeds or [like.seed if like else 0]):
                    ones = self.ones or (like.ones if like else None)
                    yield Spec(m, n, kind, seed, ones if kind in ("sparse", "ternary") else None)

    def single(self, default_rate: float | None = None) -> tuple[Entry, Spec]:
        """The first cell, for a command that takes one."""
        require(self.methods, "No method is named. Pass --method; `ecgcs list` shows them.")
        require(self.rates or self.m or default_rate, "No size is given. Pass --rate or --m.")
        entry = self.entries()[0]
        return entry, next(self.specs(entry, [default_rate or 1]))

    def rate_of(self, spec: Spec) -> float:
        """The rate as the user typed it, where they did."""
        return next((rate for rate in self.rates if measurement_count(rate, spec.n) == spec.m), spec.rate)


def describe(name: str, spec: Spec) -> str:
    return f"{name}, {spec.sensing}, rate {spec.rate:.3g}" + (f", seed {spec.seed}" if spec.seed else "")
