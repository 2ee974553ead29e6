"""The weights of the `tuned` set, and their rows in the reference."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ecgcs.core import snr
from ecgcs.core.metrics import record_snr
from ecgcs.datamodules.batches import EPOCH_WINDOWS
from ecgcs.harness import load_method, reconstruct
from ecgcs.harness.catalogue import BUILT_IN
from ecgcs.harness.evaluation.planning import WIDE_HEADLINE
from ecgcs.harness.registry import lookup
from ecgcs.harness.store import ModelStore
from ecgcs.reports import summarise
from ecgcs.reports.reference import load_reference
from tests.support import write_record

NETWORKS = ("unrolled", "inception-lstm", "cae", "sdae", "csnet", "ista-net", "tcsso")  # with a model for every rate
ALSO_GAUSSIAN = ("unrolled", "inception-lstm", "tcsso")  # at rate 0.1
RATES = (0.05, 0.1, 0.2, 0.3)


@pytest.fixture(scope="module")
def reference():
    """The rows of seed 0, which is the one that ships."""
    results = load_reference()
    first = replace(results, cells=results.cells.query("seed == 0"), tracks=results.tracks.query("seed == 0"))
    return summarise(first).query("data == 'wide'").set_index(["method", "sensing", "rate"]).sort_index()


def test_the_networks_had_the_same_records_and_the_whole_budget():
    shipped = [c for c in ModelStore(None, "tuned").checkpoints if c.method != "window-gmm"]
    expected = {(name, BUILT_IN[name].sensing_kinds[0], rate) for name in NETWORKS for rate in RATES}
    expected |= {(name, "gaussian", 0.1) for name in ("pnp-deep", *ALSO_GAUSSIAN)}
    assert {(c.method, c.spec.sensing, c.spec.rate) for c in shipped} == expected
    records = ModelStore(None, "wide").checkpoints[0].provenance.trained_on
    for checkpoint in shipped:
        made, cls = checkpoint.provenance, lookup(checkpoint.method).cls
        epochs = cls.protocol_epochs * (len(RATES) if cls.serves_any_matrix else 1)
        assert made.trained_on == records and checkpoint.spec.seed == 0 and not made.quick
        assert made.windows == pytest.approx(epochs * EPOCH_WINDOWS, rel=0.01)


@pytest.mark.parametrize(("name", "floor"), [("unrolled", 21.0), ("window-gmm", 19.5), ("inception-lstm", 18.2)])
def test_the_reference_holds_the_scores_of_full_training(reference, name, floor):
    row = reference.loc[name, "learned", 0.1]
    assert row["weights"] == "tuned" and row["record_snr"] >= floor


def test_the_reference_holds_each_default_method_with_both_kinds_of_sensing_that_it_takes(reference):
    both = [name for name in WIDE_HEADLINE if {"learned", "gaussian"} <= set(BUILT_IN[name].sensing_kinds)]
    assert set(both) > set(ALSO_GAUSSIAN)
    assert all((name, sensing, 0.1) in reference.index for name in both for sensing in ("learned", "gaussian"))


@pytest.mark.parametrize(("name", "rival"), [("unrolled", "inception-lstm"), ("inception-lstm", "csnet")])
def test_the_order_with_gaussian_sensing_holds_on_a_new_patient(name, rival, windows):
    ahead, behind = (load_method(each, 0.1, "gaussian", weights="tuned")(windows[:64]) for each in (name, rival))
    assert snr(windows[:64], ahead).mean() > snr(windows[:64], behind).mean()


def test_the_neural_denoiser_is_half_a_db_ahead_of_the_mixture(reference):
    scores = reference["record_snr"]
    assert scores["pnp-deep", "gaussian", 0.1] >= scores["pnp-gmm", "gaussian", 0.1] + 0.5


def test_which_networks_beat_pca_in_the_reference(reference):
    """docs/methods.md says why the others do not."""
    for name in ("unrolled", "inception-lstm", "cae"):
        assert (reference["record_snr"][name, "learned"] > reference["record_snr"]["pca", "learned"]).all(), name


@pytest.mark.parametrize("name", ["unrolled", "inception-lstm", "cae", "window-gmm"])
@pytest.mark.parametrize("rate", RATES[:3])
def test_each_beats_pca_and_its_older_weights_on_a_new_patient(name, rate, windows):
    x = windows[:64]
    rivals = ["pca"] if name == "unrolled" else ["pca", name]
    ours = snr(x, load_method(name, rate, weights="tuned")(x)).mean()
    assert all(ours > snr(x, load_method(rival, rate, weights="wide")(x)).mean() for rival in rivals)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize(
    ("name", "rival"), [("csnet", "csnet"), ("ista-net", "ista-net"), ("tcsso", "tcsso"), ("pnp-deep", "pnp-gmm")]
)
def test_full_training_shows_on_a_new_patient(name, rival, rate, windows):
    x = windows[:32]
    ours, theirs = load_method(name, rate, weights="tuned"), load_method(rival, rate, weights="wide")
    assert snr(x, ours(x)).mean() > snr(x, theirs(x)).mean()


@pytest.mark.parametrize("rate", RATES)
def test_tcsso_stays_behind_pca_even_when_it_is_told_the_true_support(rate, windows):
    x, tcsso = windows[:64], load_method("tcsso", rate, weights="tuned")
    scaled, side = tcsso.scale(x)
    estimate = tcsso.estimate(tcsso.encoder(scaled), tcsso.support(scaled))
    rebuilt = side[:, :1] + (side[:, 1:] - side[:, :1]) * (estimate - tcsso.span[0])
    assert 3 < snr(x, rebuilt).mean() < snr(x, load_method("pca", rate, weights="wide")(x)).mean()


@pytest.mark.parametrize("rate", RATES)
def test_window_gmm_senses_with_the_matrix_of_unrolled(rate):
    assert torch.equal(load_method("window-gmm", rate, weights="tuned").matrix, load_method("unrolled", rate).matrix)


def test_a_file_of_a_method_that_only_this_set_holds_opens(cli, ecg, windows):
    write_record(".", "a", ecg[:2048])
    cli("compress a --method unrolled --rate 0.1 -o a.ecgcs")
    direct = load_method("unrolled", 0.1)(windows[:8]).detach().flatten().numpy()
    assert record_snr(direct, np.ravel(reconstruct("a.ecgcs").samples)) > 50
