"""One set of checks over the whole registry."""

import pytest
import torch

from ecgcs.core import EcgcsError, LinearMethod, Measurements, Spec, snr
from ecgcs.harness import ContractError, check_method, load_method
from ecgcs.harness.registry import BUILT_IN, lookup
from ecgcs.models import Unrolled

SMALL_PRIOR = {"components": 4, "windows": 3000, "em_iterations": 2}
QUICK = {
    "window-gmm": SMALL_PRIOR,
    "beat-adaptive": SMALL_PRIOR | {"passes": 1},
    "strip-net": {"components": 4, "windows": 3000, "width": 16, "stages": 1, "batch_size": 1},
    "multi-lead": {"components": 4, "windows": 3000, "width": 16, "stages": 1, "recordings": 1},
    "bm-map-omp": {"windows": 300},
    "ecglet": {"windows": 300, "iterations": 4},
    "cluss-mcmc": {"sweeps": 8, "cooling": 0.3},
    "st-sbl": {"iterations": 8},
    "pnp-gmm": {"patches": 3000, "stages": 3, "components": 3},
    "pnp-gmm-paper": {"patches": 3000, "stages": 3, "components": 3},
    "pca": {"windows": 3000},
    "inception-lstm": {"batch_size": 8, "learning_rate": 1e-4},
    "csnet": {"batch_size": 8, "learning_rate": 1e-4},
    "ista-net": {"recipe": "paper", "batch_size": 4, "kernel": 3},
    "tcsso": {"recipe": "paper", "batch_size": 16},
    "unrolled": {"width": 16, "stages": 2, "blocks": 1, "batch_size": 16},
    "pnp-deep": {"width": 16, "blocks": 1, "iterations": 4, "batch_size": 16},
    "cae": {"batch_size": 16},
    "bsbl-bo": {"iterations": 8},
    "bsbl-em": {"iterations": 8},
}
OWN_MATRIX_OR_NO_WEIGHTS = ("dct", "pca", "unrolled", "pnp-gmm-paper")
ANY_MATRIX = [
    name for name in BUILT_IN if issubclass(lookup(name).cls, LinearMethod) and name not in OWN_MATRIX_OR_NO_WEIGHTS
]


@pytest.mark.parametrize("name", BUILT_IN)
def test_contract(name):
    assert check_method(name, Spec(76, sensing=lookup(name).cls.sensing_kinds[0]), QUICK.get(name)) > (
        0 if name == "cae" else 8
    )


@pytest.mark.parametrize("name", ANY_MATRIX)
def test_any_unit_scale_and_rank(name, windows):
    method, x = load_method(name, 0.3, "gaussian"), windows[:4]
    expected = snr(x, method.validation_step(x)).mean()
    for unit in (1e3, 1e-3):
        score = snr(x * unit, method.validation_step(x * unit)).mean()
        assert score.isfinite() and (method.needs_training or abs(score - expected) < 1)
    method.matrix = 300 * torch.cat([method.matrix, method.matrix[:2], torch.zeros(1, 256)])  # no new information
    assert snr(x, method.validation_step(x)).mean() > expected - 1
    method.matrix = torch.zeros(76, 256)
    with pytest.raises(EcgcsError, match="all zeros"):
        method.validation_step(x)


class Honest(LinearMethod):
    def solve(self, matrix, values, noise_std):
        return values @ matrix


class Peeks(Honest):
    kept = torch.zeros(24, 256)

    def encode(self, windows):
        self.kept = windows.clone()
        return super().encode(windows)

    def decode(self, measurements):
        return self.kept


class Smooths(Honest):
    def decode(self, measurements):
        return super().decode(measurements) + super().decode(measurements).roll(1, 0)


class HidesSideValues(Honest):
    def encode(self, windows):
        return Measurements(super().encode(windows).values, windows[:, :2])


class AveragesLeads(Honest):
    joins_leads = True

    def decode(self, measurements):
        values = measurements.values.nan_to_num()
        return (values + 5 * values[2:].sum(0)) @ self.matrix


@pytest.mark.parametrize(
    ("cls", "reason"),
    [
        (Peeks, "receiver made from"),
        (Smooths, "other windows"),
        (HidesSideValues, "side_count"),
        (AveragesLeads, "spoils the others"),
    ],
)
def test_a_breach_is_caught(cls, reason):
    assert check_method(Honest) > 0
    with pytest.raises((ContractError, EcgcsError), match=reason):
        check_method(cls)


def test_a_users_method_has_defaults_by_sensing_rate():
    class Damped(Honest):
        def __init__(self, spec, gain: float | None = None):
            super().__init__(spec)
            self.gain = self.tuned_options({0.1: {"gain": 0.5}, 0.5: {"gain": 0.9}}, gain=gain)["gain"]

    assert [Damped(Spec(m)).used_settings()["gain"] for m in (12, 100)] == [0.5, 0.9]
    assert Damped(Spec(12), gain=0.7).gain == 0.7


def test_only_the_options_that_the_caller_passed_on_are_stored():
    class Narrow(Unrolled):
        def __init__(self, spec, depth: int = 1, **options):
            super().__init__(spec, width=8, stages=depth, **options)

    assert Narrow(Spec(24), epochs=3).options == {"depth": 1, "epochs": 3}
