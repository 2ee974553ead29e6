"""`check`: all the checks that a method must pass, the built-in ones and a user's alike."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from ..core.method import Measurements, Method
from ..core.metrics import snr
from ..core.seeding import seeded
from ..core.sensing import Spec, sensing_matrix
from ..core.windows import cut
from ..datamodules.datamodule import ECGDataModule
from ..device.link import receive_leads, sense, sense_leads
from .quick_checks import alike, check_quickly, decoded, expect
from .registry import MethodReference, lookup
from .training.fit import Fitting, fit

_SPOILT = 2.0  # dB


def check_method(method: MethodReference, spec: Spec | None = None, options: Mapping[str, Any] | None = None) -> float:
    """Train `method` briefly on the sample if it needs that, and raise ContractError at the first rule that it breaks.

    Returns its mean SNR in dB on the windows that were tried.
    """
    entry, data = lookup(method), ECGDataModule("sample")
    spec = spec or Spec(100, sensing=entry.cls.sensing_kinds[0])
    model = entry.build(spec, entry.checked(options or {})).eval()
    if model.needs_training:
        fit(model, data, Fitting(entry.name, {"max_epochs": 1, "limit_train_batches": 20, "limit_val_batches": 1}))

    windows = cut(data.test_tracks[0].samples, spec.n)[:24].clone()
    untouched = windows.clone()
    sent = sense(model, windows)
    expect(model, torch.equal(windows, untouched), "encode changes its input. Work on a copy.")
    values = sent.values.clone()
    estimate = decoded(model, sent)
    expect(model, torch.equal(values, sent.values), "decode changes its input. Work on a copy.")
    expect(model, estimate.isfinite().all(), "decode returns NaN or infinity on real ECG.")
    check_quickly(model, windows[:16])

    if spec.sensing != "learned" and type(model).linear_map is not Method.linear_map:
        matrix = model.linear_map()
        expect(
            model,
            matrix is None or torch.equal(matrix, sensing_matrix(spec)),
            "its matrix is not sensing_matrix(spec).",
        )

    windows[1], windows[2] = 0.0, 0.7
    expect(
        model,
        decoded(model, sense(model, windows)).isfinite().all(),
        "a zero or constant window gives NaN or infinity.",
    )
    values[3] = torch.nan
    others = torch.arange(len(values)) != 3
    spoiled = decoded(model, Measurements(values, sent.side))[others]
    unmoved = model.context != "window" or _draws_random_numbers(model, sent) or alike(spoiled, estimate[others])
    expect(
        model,
        spoiled.isfinite().all() and unmoved,
        "one bad window spoils others.",
    )
    if model.takes_lost_measurements:
        values[4:8, ::4] = torch.nan
        expect(
            model,
            decoded(model, Measurements(values, sent.side)).isfinite().all(),
            "it sets takes_lost_measurements, but NaN gets through.",
        )
    if model.joins_leads:
        _check_leads(model, untouched)
    return float(snr(untouched, estimate).mean())


@torch.no_grad()
def _draws_random_numbers(model: Method, sent: Measurements) -> bool:
    sent = Measurements(sent.values[None], sent.side[None]) if model.joins_leads else sent
    with seeded(0):
        return not torch.equal(model.decode(sent.part(slice(2))), model.decode(sent.part(slice(2))))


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
        expect(
            model, found > alone - _SPOILT, f"a lead that is {kind} spoils the others: {found:.1f} dB for {alone:.1f}."
        )
