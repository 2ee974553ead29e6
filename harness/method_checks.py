"""The checks that every method must pass, the built-in ones and a user's alike."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..core.checkpoints.format import Checkpoint
from ..core.errors import EcgcsError
from ..core.method import Measurements, Method
from ..core.metrics import snr
from ..core.sensing import Spec, sensing_matrix
from ..core.windows import cut
from ..datamodules.datamodule import ECGDataModule
from ..device.link import receive, receive_leads, sense, sense_leads
from .registry import MethodReference, lookup
from .store import restore
from .training.fit import Fitting, fit

_SPOILT = 2.0  # dB


class ContractError(EcgcsError):
    """A method breaks the contract."""


def _expect(condition: object, broken: str) -> None:
    if not condition:
        raise ContractError(f"The contract is broken: {broken}")


def _decode(method: Method, measurements: Measurements) -> Tensor:
    return torch.cat([mean for _, mean, _ in receive(method, measurements)])


def _same(one: Tensor, other: Tensor) -> bool:
    """Up to rounding, which can tip a greedy choice in the odd window."""
    return bool(((one - other).abs().amax(1) < 0.01 * other.abs().max()).float().mean() > 0.85)


def check_method(method: MethodReference, spec: Spec | None = None, options: Mapping[str, Any] | None = None) -> float:
    """Train `method` briefly on the sample if it needs that, and raise ContractError at the first rule that it breaks.

    Returns its mean SNR in dB on the windows that were tried.
    """
    entry, data = lookup(method), ECGDataModule("sample")
    spec = spec or Spec(100, sensing=entry.cls.sensing_kinds[0])
    model = entry.build(spec, entry.checked(options or {})).eval()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if model.needs_training:
            fit(model, data, Fitting(entry.name, {"max_epochs": 1, "limit_train_batches": 20, "limit_val_batches": 1}))
        Checkpoint.of(entry.name, model).save(folder / "model.ckpt")
        receiver = restore(entry, spec, Checkpoint.load(folder / "model.ckpt"))

    windows = cut(data.test_tracks[0].samples, spec.n)[:24].clone()
    untouched = windows.clone()
    sent = sense(model, windows)
    _expect(torch.equal(windows, untouched), "encode changes its input. Work on a copy.")
    values = sent.values.clone()
    estimate = _decode(model, sent)
    _expect(torch.equal(values, sent.values), "decode changes its input. Work on a copy.")
    _expect(estimate.isfinite().all(), "decode returns NaN or infinity on real ECG.")
    try:
        apart = _decode(receiver, sent)
    except Exception as error:
        raise ContractError(
            f"The contract is broken: a receiver made from the checkpoint cannot decode ({error})."
        ) from error
    _expect(
        _same(apart, estimate),
        "a receiver made from the checkpoint decodes otherwise. Keep all that it needs in buffers or `side`.",
    )
    _decode(model, sense(model, windows.flip(1)))
    _expect(_same(_decode(model, sent), estimate), "something carries over from one call to the next. Keep no state.")

    if spec.sensing != "learned" and type(model).linear_map is not Method.linear_map:
        matrix = model.linear_map()
        _expect(matrix is None or torch.equal(matrix, sensing_matrix(spec)), "its matrix is not sensing_matrix(spec).")
    if model.context != "recording":
        part = slice(0, 20) if model.context == "past" else slice(20, 24)
        alone = _decode(model, sense(model, windows[part]))
        _expect(_same(alone, estimate[part]), f"it draws on other windows than context = '{model.context}' admits.")

    windows[1], windows[2] = 0.0, 0.7
    _expect(_decode(model, sense(model, windows)).isfinite().all(), "a zero or constant window gives NaN or infinity.")
    values[3] = torch.nan
    others = torch.arange(len(values)) != 3
    spoiled = _decode(model, Measurements(values, sent.side))[others]
    _expect(
        spoiled.isfinite().all() and (model.context != "window" or _same(spoiled, estimate[others])),
        "one bad window spoils others.",
    )
    if model.takes_lost_measurements:
        values[4:8, ::4] = torch.nan
        _expect(
            _decode(model, Measurements(values, sent.side)).isfinite().all(),
            "it sets takes_lost_measurements, but NaN gets through.",
        )
    if model.joins_leads:
        _check_leads(model, untouched)
    return float(snr(untouched, estimate).mean())


def _check_leads(model: Method, windows: Tensor) -> None:
    """The sample has one lead, so a filtered copy stands in for a second."""
    pair = [windows, 0.5 * windows.flatten().roll(3).view_as(windows) - windows]

    def score(third: Tensor | None, lost: bool = False) -> float:
        sent = sense_leads(model, pair if third is None else [*pair, third])
        if lost:
            sent[-1].values[:] = torch.nan
        rebuilt = receive_leads(model, sent)[0]
        return float(snr(torch.stack(pair), rebuilt[:2]).mean())

    alone = score(None)
    thirds = {"flat": score(torch.full_like(windows, 0.7)), "all zeros": score(0 * windows), "a copy": score(windows)}
    for kind, found in (thirds | {"lost": score(windows, lost=True)}).items():
        _expect(found > alone - _SPOILT, f"a lead that is {kind} spoils the others: {found:.1f} dB for {alone:.1f}.")
