"""Folders of trained models: a user's run, or the weights that ship with the package."""

import shlex
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ..core.checkpoints.format import Checkpoint, name_of
from ..core.checkpoints.restoring import misfit, revive
from ..core.errors import EcgcsError, require, unknown, warn
from ..core.method import Method
from ..core.outputs import refuse_outdated
from ..core.sensing import RATES, Spec, measurement_count
from .catalogue import WEIGHTS, file_stem, set_serving, sets_holding, shipped_files
from .registry import Entry, MethodReference, as_primitives, lookup

_UNSET: Any = object()
_shipped = cache(Checkpoint.load)  # these files do not change, and a method copies what it takes of one


def run_name(name: str, spec: Spec) -> str:
    """A file name that tells every spec apart, and sorts by method, sensing and rate."""
    size = f"rate{spec.rate:g}" if spec.rate in RATES and spec.n == 256 else f"n{spec.n}_m{spec.m}"
    extras = (f"_ones{spec.ones}" if spec.ones else "") + (f"_seed{spec.seed}" if spec.seed else "")
    return f"{file_stem(name)}_{spec.sensing}_{size}{extras}"


def size_flag(spec: Spec) -> tuple[str, float]:
    """The flag that gives the spec's M, `rate` or `m`, and its value."""
    by_rate = spec.rate >= 1 / 64 and measurement_count(spec.rate, spec.n) == spec.m
    return ("rate", spec.rate) if by_rate else ("m", spec.m)


def train_command(entry: Entry, spec: Spec, data: str, options: Mapping[str, Any] | None = None) -> str:
    """The command that trains this model, without its --out."""
    spec = spec.as_trained()
    flag, size = size_flag(spec)
    words = ["ecgcs", "train", "--method", entry.argument, "--data", data, "--sensing", spec.sensing]
    words += [f"--{flag}", str(size)]
    for flag, value, default in (("--n", spec.n, 256), ("--seed", spec.seed, 0), ("--ones", spec.ones, None)):
        words += [flag, str(value)] if value != default else []
    for key, value in as_primitives(options or {}).items():
        words += [f"--{entry.name}.{key}", "null" if value is None else str(value)]
    return shlex.join(words)


def _lenders(entry: Entry) -> list[str]:
    """The names that a method's checkpoints may bear. A plain Trainer knows the class's, and not an entry point's."""
    return list(dict.fromkeys([entry.name, name_of(entry.cls), *entry.cls.borrows_from]))


class ModelStore:
    """The checkpoints of a run folder or of one file; without a path, the shipped ones.

    `weights` names one shipped set, of which `tuned` falls back on `wide`. Without it a method gets the first set that
    holds it.
    """

    def __init__(self, run: str | Path | None = None, weights: str | None = None) -> None:
        if weights is not None and weights not in WEIGHTS:
            raise unknown("set of weights", weights, WEIGHTS)
        self.run, self.weights = None if run is None else Path(run), weights

    def every_set(self) -> list["ModelStore"]:
        """The stores to search for weights that are known by their digest: each shipped set, unless one is named."""
        return [self] if self.run or self.weights else [ModelStore(None, name) for name in WEIGHTS]

    def set_for(self, entry: Entry) -> str | None:
        """The shipped set that a method's weights come from, at every rate."""
        if self.run:
            return None
        if self.weights:
            return set_serving(self.weights, entry.name)
        return next(iter(sets_holding(*_lenders(entry))), None)

    @cached_property
    def checkpoints(self) -> list[Checkpoint]:
        """All of the run, or of one shipped set: by default the first."""
        if self.run is None:
            return [_shipped(path) for path in shipped_files(self.weights or next(iter(WEIGHTS)))]
        found = [self.run] if self.run.is_file() else sorted((self.run / "models").glob("*.ckpt"))
        require(
            found,
            f"There is no checkpoint in {self.run}. Check --run, or run `ecgcs train --out {self.run}` to its end.",
        )
        return [Checkpoint.load(path) for path in found]

    @staticmethod
    def serves(entry: Entry, checkpoint: Checkpoint) -> bool:
        return checkpoint.method in _lenders(entry)

    def holds(self, entry: Entry) -> bool:
        return bool(self.models(entry) if self.run else self._files(entry))

    def _files(self, entry: Entry) -> list[Path]:
        weights = self.set_for(entry)
        return shipped_files(weights, *_lenders(entry)) if weights else []

    def models(self, entry: Entry) -> list[Checkpoint]:
        """All that can serve the method."""
        found = self.checkpoints if self.run else map(_shipped, self._files(entry))
        return [checkpoint for checkpoint in found if self.serves(entry, checkpoint)]

    def candidates(self, entry: Entry, spec: Spec) -> list[Checkpoint]:
        """The method's own checkpoints, then its lenders'; of each, those made for `spec` before adaptable ones."""
        lenders, adapts, spec = _lenders(entry), entry.cls.serves_any_matrix, spec.as_trained()
        if self.run or adapts:
            found = self.models(entry)
        else:
            stems = [run_name(name, spec) for name in lenders]
            found = [_shipped(path) for path in self._files(entry) if path.stem in stems]
        usable = (c for c in found if c.spec == spec or (adapts and c.spec.n == spec.n))
        return sorted(usable, key=lambda c: (lenders.index(c.method), c.spec != spec))

    def find(self, entry: Entry, spec: Spec) -> Checkpoint | None:
        return next(iter(self.candidates(entry, spec)), None)


def restore(
    entry: Entry, spec: Spec, checkpoint: Checkpoint | None, options: Mapping[str, Any] | None = None
) -> Method:
    """A method ready to use, with `options` laid over those that it was trained with."""
    if checkpoint is None:
        return entry.build(spec, options).eval()
    borrowed = checkpoint.method in entry.cls.borrows_from
    return revive(entry.cls, spec, checkpoint, options or {}, lookup(checkpoint.method).cls if borrowed else None)


def load_method(
    method: MethodReference,
    rate: float | None = None,
    sensing: str | None = None,
    run: str | Path | None = None,
    spec: Spec | None = None,
    weights: Any = _UNSET,
    **options: Any,
) -> Method:
    """A method ready to encode and decode, with the weights of `run` or else the shipped ones.

    `weights` names the shipped set, `mitdb`, `wide` or `tuned`, unless the method has an option of that name. A `run`
    that holds one model of the method needs no rate.

    >>> load_method("dct", rate=0.1).spec.m
    24
    """
    entry = lookup(method)
    if "weights" in entry.defaults and weights is not _UNSET:
        options["weights"], weights = weights, None
    store = ModelStore(run, None if weights is _UNSET else weights)
    spec = spec or _spec_for(entry, store, rate, sensing)
    return restore(entry, spec, needed_checkpoint(entry, spec, store), entry.checked(options))._lock()


def _spec_for(entry: Entry, store: ModelStore, rate: float | None, sensing: str | None) -> Spec:
    """The protocol's spec at this rate; where the run cannot serve that, the one of its own that fits."""
    asked = None if rate is None else Spec(measurement_count(rate), sensing=sensing or entry.cls.sensing_kinds[0])
    if asked and (not store.run or not entry.cls.needs_training or store.find(entry, asked)):
        return asked
    trained = {checkpoint.spec for checkpoint in store.models(entry)} if store.run else set()
    fitting = [
        spec
        for spec in trained
        if sensing in (None, spec.sensing) and (rate is None or spec.m == int(64 * rate + 1e-9) * spec.n // 64)
    ]
    if spec := fitting[0] if len(fitting) == 1 else asked:
        return spec
    require(trained or not store.run, f"{store.run} holds no {entry.name}. Check the method's name, or pass a rate.")
    raise EcgcsError("No size is given. Pass a rate or a spec.")


class MissingWeightsError(EcgcsError):
    """A method that needs training has none for the spec."""


def _check_code(entry: Entry, checkpoint: Checkpoint, run: Path, models: int) -> None:
    """Refuse weights that a user's class, as it is now, turns into other outputs than when they were saved.

    Our own code is not checked, since every release opens the weights of earlier ones. `models` is how many models of
    the method the run holds. A checkpoint's own command would train only one of them.
    """
    made, what = checkpoint.provenance, f"{entry.name} in {run}"
    if made.divergence:
        warn(f"{what}: {made.divergence}")
    if entry.is_built_in or checkpoint.method in entry.cls.borrows_from:
        return
    if not checkpoint.outputs:
        warn(f"{what} has no stored outputs to check your code against. If you have edited that, train it again.")
    if not (problem := misfit(entry.cls, checkpoint)):
        return
    if not (made.command and run.is_dir()):
        remedy = "Train it again with your Trainer."
    elif (run / "tuning").is_dir():
        remedy = "Tune and train it again: repeat your `ecgcs compare` command with --overwrite."
    elif models > 1:
        remedy = f"Train its {models} models again: repeat your `ecgcs train` command with --overwrite."
    else:
        remedy = f"Train it again with `{made.command} --out {shlex.quote(str(run))} --overwrite`."
    refuse_outdated(f"{what} was trained with other code: {problem}", remedy)


def needed_checkpoint(entry: Entry, spec: Spec, store: ModelStore, data: str = "mitdb") -> Checkpoint | None:
    """None for a method that needs no training."""
    if not entry.cls.needs_training:
        return None
    if checkpoint := store.find(entry, spec):
        if store.run:
            _check_code(entry, checkpoint, store.run, len(store.models(entry)))
        return checkpoint
    entry.build(spec)  # a pair that makes no sense says so, rather than ask for training
    where, out = (f"in {store.run}", store.run) if store.run else ("shipped", "runs/mine")
    quoted = shlex.quote(str(out))
    remedy = f"it with `{train_command(entry, spec, data)} --out {quoted}`, and pass --run {quoted}."
    for other in [] if store.run else ModelStore().every_set():
        if other.find(entry, spec):
            raise MissingWeightsError(
                f"No such model is among the {store.set_for(entry)} weights. "
                f"Pass --weights {other.weights}; or train {remedy}"
            )
    raise MissingWeightsError(f"No such model is {where}. Train {remedy}")
