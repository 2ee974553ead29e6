"""A task goes out, another program solves it, and its estimates are scored as any row."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch

from ecgcs.core import LinearMethod
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.reports import summarise
from tests.support import summary, write_patients


def smoothest(matrix, measurements):
    """The windows with the least squared differences that fit the measurements. NumPy alone."""
    steps = np.diff(np.eye(matrix.shape[1]), axis=0)
    prior = np.linalg.inv(steps.T @ steps + 1e-3 * np.eye(matrix.shape[1]))
    return measurements @ np.linalg.solve(matrix @ prior @ matrix.T, matrix @ prior)


class Inside(LinearMethod):
    def solve(self, matrix, values, noise_std):
        return torch.from_numpy(smoothest(matrix.double().numpy(), values.double().numpy()))


@pytest.fixture
def task(cli, ecg):
    write_patients("own", ecg, 5, 3000)  # which leaves a part of a window at each lead's end
    cli("export --data own --records p3 p4 --rate 0.3 -o task.npz")
    content = dict(np.load("task.npz"))
    return content | {"estimate": smoothest(content["matrix"], content["measurements"])}


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_solver_scores_the_same_outside_as_inside(task, cli, ending):
    if ending == "mat":
        cli("export --data own --records p3 p4 --rate 0.3 -o task.mat")
        task = {name: value for name, value in scipy.io.loadmat("task.mat").items() if name[0] != "_"}
        scipy.io.savemat("mine.mat", task | {"estimate": smoothest(task["matrix"], task["measurements"])})
    else:
        np.savez("mine.npz", **task)
    assert task["train"].shape == (30, 256) and task["measurements"].shape == (24, 76)
    cli(f"evaluate --estimates mine.{ending} --out r")
    inside = evaluate(Grid([Inside], [0.3]), ECGDataModule("own", records=["p3", "p4"])).results
    ours, theirs = summarise(inside).iloc[0], summary("r").iloc[0]
    scores = ["rate", "windows", "snr", "prd", "pcc", "snr_low", "record_snr", "worst_error", "peak_sensitivity"]
    assert theirs[scores].tolist() == pytest.approx(ours[scores].tolist(), rel=1e-4) and theirs["method"] == "mine"
    assert theirs[["decode_ms", "parameters", "flops", "delay", "additions"]].isna().all()
    assert len(pd.read_parquet("r/traces.parquet")) == len(inside.traces)
    assert "Computed outside ecgcs" in Path("r/paper/table.tex").read_text()


def test_estimates_for_other_windows_are_refused(task, refused):
    def reason(flags="", **changes):
        np.savez("bad.npz", **{name: value for name, value in (task | changes).items() if value is not None})
        return refused(f"evaluate --estimates bad.npz {flags}")

    assert "has no `estimate`" in reason(estimate=None)
    assert "a row for each test window" in reason(estimate=task["estimate"][1:])
    assert "seem to be of other windows" in reason(estimate=np.roll(task["estimate"], 1, 0))
    assert "seem to be of other windows" in reason(estimate=np.roll(task["estimate"], 12, 0))
    assert "other windows than are scored" in reason("--records p2 p3")
    assert "`matrix` is not the task's" in reason(matrix=2 * task["matrix"])
    assert "clean measurements" in reason("--bits 8")
    assert "second row called 'bad'" in reason("bad.npz")
    assert "fixed matrix" in refused("export --data own --rate 0.3 --sensing learned -o other.npz")
    assert "exists already" in refused("export --data own --rate 0.3 -o task.npz")
