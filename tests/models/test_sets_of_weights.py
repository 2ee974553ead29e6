"""The set `tuned` beside the older ones, and the trained matrices that window-gmm can hold."""

import copy
import pickle

import numpy as np
import pytest
import torch

from ecgcs.core import EcgcsError, Spec
from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.core.metrics import record_snr
from ecgcs.harness import catalogue, load_method, reconstruct
from ecgcs.harness.registry import lookup
from ecgcs.harness.store import ModelStore
from tests.support import write_record


@pytest.fixture
def trained_matrix(monkeypatch, tmp_path):
    """A `tuned` set that holds only window-gmm: the model of `wide`, with this matrix."""
    method, matrix = load_method("window-gmm", 0.1, weights="wide"), load_method("pca", 0.1).matrix
    method.use_matrix(matrix)
    Checkpoint.of("window-gmm", method).save(tmp_path / "tuned/window-gmm_learned_rate0.1.ckpt")
    monkeypatch.setitem(catalogue.WEIGHTS, "tuned", str(tmp_path / "tuned"))
    return matrix


def test_tuned_falls_back_on_wide(trained_matrix):
    """beat-adaptive could borrow the set's window-gmm, but does far better with the strip-net of `wide`."""
    names = ("window-gmm", "beat-adaptive", "sdae")
    assert [ModelStore(None, "tuned").set_for(lookup(name)) for name in names] == ["tuned", "wide", "wide"]
    assert load_method("beat-adaptive", 0.1, weights="tuned").strip_net is not None


def test_window_gmm_takes_a_trained_matrix_only_where_it_has_one(trained_matrix):
    def matrix(weights, rate=0.1, **options):
        return load_method("window-gmm", rate, weights=weights, **options).matrix

    assert torch.equal(matrix("tuned"), trained_matrix) and not torch.equal(matrix("wide"), trained_matrix)
    assert torch.equal(matrix("tuned", spec=Spec(24, sensing="learned", seed=3)), trained_matrix)
    for other in ({"rate": 0.15}, {"sensing": "gaussian"}):
        assert torch.equal(matrix("tuned", **other), matrix("wide", **other))


def test_a_trained_matrix_is_checked_and_survives_copying():
    method, matrix = load_method("window-gmm", 0.1), torch.randn(24, 256)
    with pytest.raises(EcgcsError, match=r"\[M, 256\]"):
        method.use_matrix(matrix.T)
    method.use_matrix(matrix)
    for other in (copy.deepcopy(method), pickle.loads(pickle.dumps(method))):
        assert torch.equal(other.design_matrix(), matrix) and torch.equal(other.matrix, matrix)


@pytest.mark.usefixtures("trained_matrix")
def test_a_file_opens_with_the_set_that_made_it(cli, ecg, windows):
    """The two models differ in their matrix alone."""
    write_record(".", "a", ecg[:2048])
    for weights in ("tuned", "wide"):
        cli(f"compress a --method window-gmm --rate 0.1 --weights {weights} -o {weights}.ecgcs")
        direct = load_method("window-gmm", 0.1, weights=weights)(windows[:8]).flatten().numpy()
        assert record_snr(direct, np.ravel(reconstruct(f"{weights}.ecgcs").samples)) > 50
