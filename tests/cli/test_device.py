import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch

from ecgcs.core import snr
from ecgcs.core.windows import cut
from ecgcs.datamodules import ECGDataModule, ReadOptions, open_recording
from ecgcs.harness import Grid, evaluate, load_method
from tests.support import COMMAND, documented_method, summary, write_record


def mean_snr(original, rebuilt):
    return float(snr(cut(original, 256), cut(np.ascontiguousarray(rebuilt), 256)).mean())


def test_separate_processes_give_evaluates_snr_and_size(cli, ecg):
    header = write_record("source", "a", ecg[:20_000])
    original = ECGDataModule(header, split="all").test_tracks[0].samples
    cli(f"evaluate --data {header} --method beat-adaptive --rate 0.1 --bits 7 --out scores")
    told = cli(f"compress {header} --method beat-adaptive --rate 0.1 --bits 7 -o a.ecgcs").out
    shutil.rmtree("source")
    subprocess.run([*COMMAND, "reconstruct", "a.ecgcs", "-o", "a.npy", "--uncertainty", "std.npy"], check=True)
    row = summary("scores").iloc[0]
    assert mean_snr(original, np.load("a.npy")[:, 0]) == pytest.approx(row.snr, abs=1e-3)
    assert float(re.findall(r"([\d.]+) bits per", told)[0]) == pytest.approx(row.bits_per_sample, abs=1e-3)
    assert 0 < Path("a.ecgcs").stat().st_size - row.bits_per_sample * 20_000 / 8 < 400
    assert (np.load("std.npy") > 0).all()


@pytest.mark.parametrize("method", ["sdae", "omp"])
def test_float32_files_give_evaluates_snr(cli, ecg, method):
    data = ECGDataModule(write_record(".", "a", ecg[:5000]), split="all")
    cli(f"compress a --method {method} --rate 0.3 -o a.ecgcs")
    cli("reconstruct a.ecgcs -o a.npy")
    expected = evaluate(Grid([method], [0.3]), data).results.windows["snr"].mean()
    assert mean_snr(data.test_tracks[0].samples, np.load("a.npy")[:, 0]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("ending", ["csv", "npy", "edf", "hea"])
@pytest.mark.parametrize(("fs", "length", "flag"), [(360, 3001, ""), (500, 3250, "--resample")])
def test_every_output_keeps_length_rate_leads_and_gaps(cli, ecg, ending, fs, length, flag):
    signals = np.stack([ecg[:length], -ecg[5000:][:length]])
    signals[1, 700:1333] = np.nan
    write_record(".", "a", signals, fs, ["II", "V 5"])
    cli(f"compress a.dat --method pca --rate 0.6 {flag} -o a.ecgcs")
    cli(f"reconstruct a.ecgcs -o b.{ending}")
    recording = open_recording(f"b.{ending}", ReadOptions(fs=fs if ending == "npy" else None))
    assert [(lead.name, lead.fs) for lead in recording.leads] == [
        (n, fs) for n in (["0", "1"] if ending == "npy" else ["II", "V 5"])
    ]
    rebuilt = np.stack([recording.read(lead) for lead in recording.leads])
    assert np.array_equal(np.isnan(rebuilt), np.isnan(signals)) and np.nanstd(rebuilt - signals) < 0.02


def test_wrong_weights_and_existing_files_are_refused(cli, refused, ecg):
    write_record(".", "a", ecg[:2000])
    cli("train --method pca --pca.windows 999 --out run")
    cli("compress a --method pca --rate 0.1 --run run -o a.ecgcs")
    assert "Wrong weights" in refused("reconstruct a.ecgcs -o a.csv")
    cli("reconstruct a.ecgcs --run run -o a.csv")
    assert "--overwrite" in refused("reconstruct a.ecgcs --run run -o a.csv")
    assert "--overwrite" in refused("reconstruct a.ecgcs --run run -o a.hea")
    assert "--overwrite" in refused("compress a --method dct --rate 0.1 -o a.ecgcs")
    assert "no known ending" in refused("reconstruct a.ecgcs -o a.wav")


def test_a_file_never_says_which_code_to_run(cli, refused, ecg):
    write_record(".", "a", ecg[:2000])
    reference = documented_method()
    cli(f"compress a --method {reference} --rate 0.3 -o a.ecgcs")
    assert "--method FILE.py:CLASS" in refused("reconstruct a.ecgcs -o a.csv")
    cli(f"reconstruct a.ecgcs --method {reference} -o a.csv")


@pytest.mark.parametrize("method", ["window-gmm", "bsbl-bo", "pnp-gmm"])
def test_a_users_own_matrix(cli, refused, windows, method):
    matrix, x = np.random.default_rng(0).integers(-8, 9, (90, 256)), windows[:6].numpy()
    np.savetxt("phi.csv", matrix, "%d", ",")
    np.save("y.npy", x @ matrix.T)
    cli(f"reconstruct --matrix phi.csv --measurements y.npy --method {method} -o x.npy")
    assert mean_snr(x.ravel(), np.load("x.npy").ravel()) > 20
    assert "[windows, 90]" in refused(f"reconstruct --matrix phi.csv --measurements phi.csv --method {method} -o z.npy")
    assert "own encoder" in refused("reconstruct --matrix phi.csv --measurements y.npy --method sdae -o z.npy")


PROGRAM = """
#include <stdio.h>
#include "encoder.h"
int main(void) {
    float x[ECGCS_N], y[ECGCS_M + ECGCS_SIDE];
    while (fread(x, sizeof x, 1, stdin)) { ecgcs_encode(x, y); fwrite(y, sizeof y, 1, stdout); }
    return 0;
}
"""


@pytest.mark.parametrize(
    ("method", "sensing"),
    [("beat-adaptive", "learned"), ("bsbl-bo", "sparse"), ("omp", "bernoulli"), ("inception-lstm", "learned")],
)
def test_the_c_header_measures_as_python_does(cli, windows, method, sensing):
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    cli(f"export --method {method} --sensing {sensing} --rate 0.1 -o encoder.h")
    Path("main.c").write_text(PROGRAM)
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", "-o", "main"], check=True)
    output = subprocess.run(["./main"], input=windows[:5].numpy().tobytes(), capture_output=True, check=True).stdout
    sent = load_method(method, 0.1, sensing).encode(windows[:5])
    assert np.allclose(
        np.frombuffer(output, np.float32).reshape(5, -1), torch.cat([sent.values, sent.side], 1).detach(), atol=1e-4
    )


def test_exported_matrices(cli, refused):
    cli("export --method pca --rate 0.1 -o a.npy")
    cli("export --method pca --rate 0.1 -o a.csv")
    assert np.array_equal(np.load("a.npy"), np.loadtxt("a.csv", np.float32, delimiter=","))
    assert np.array_equal(np.load("a.npy"), load_method("pca", 0.1).matrix)
    assert "not linear" in refused("export --method sdae --rate 0.1 -o b.npy")
