import copy
import hashlib
import json
import re
import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from ecgcs.core import EcgcsError, Spec, snr, tuned_defaults
from ecgcs.core.windows import cut
from ecgcs.datamodules import ECGDataModule, ReadOptions, open_recording
from ecgcs.harness import Grid, evaluate, load_method, reconstruct, store
from tests.recordings import samples
from tests.released import pins
from tests.support import ROOT, command, documented_method, run_child, summary, write_record


def mean_snr(original, rebuilt):
    return float(snr(cut(original, 256), cut(np.ascontiguousarray(rebuilt), 256)).mean())


def test_separate_processes_give_evaluates_snr_and_size(cli, ecg):
    header = write_record("source", "a", ecg[:20_000])
    original = ECGDataModule(header, split="all").test_tracks[0].samples
    cli(f"evaluate --data {header} --method beat-adaptive --rate 0.1 --bits 7 --out scores")
    told = cli(f"compress {header} --method beat-adaptive --rate 0.1 --bits 7 -o a.ecgcs").out
    shutil.rmtree("source")
    run_child(command, "reconstruct a.ecgcs -o a.npy --uncertainty std.npy")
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


@pytest.mark.parametrize("ending", ["edf", "hea"])
def test_the_start_time_is_kept(cli, ending):
    cli("compress --method dct --rate 0.1 -o a.ecgcs", samples.ishne(samples.beats(500), 250))
    cli(f"reconstruct a.ecgcs -o b.{ending}")
    assert open_recording(f"b.{ending}").start == samples.START


def test_no_output_overwrites_another_or_an_input(cli, refused, ecg):
    write_record(".", "a", ecg[:2000])
    assert "the input" in refused("compress a --method dct --rate 0.1 -o a.dat --overwrite")
    cli("compress a --method dct --rate 0.1 -o a.ecgcs")
    for pair in ("b.hea --uncertainty b.dat", "b.csv --uncertainty x/../b.csv", "b.edf --uncertainty B.edf"):
        assert "another output" in refused(f"reconstruct a.ecgcs --overwrite -o {pair}")


@pytest.mark.parametrize(
    "change",
    [
        {"fs": 360 * 900, "length": 900 * 2000},
        {"length": 10**9},
        {"length": 1999.5},
        {"fs": float("nan")},
        {"signature": "x"},
        {"leads": [{"name": "a", "windows": 8, "gaps": [[-5, 3]]}]},
    ],
    ids=range(6),
)
def test_a_header_that_asks_for_too_much_or_for_nonsense_is_refused(cli, refused, ecg, change):
    cli("compress --method dct --rate 0.05 --bits 2 -o a.ecgcs", write_record(".", "a", ecg[:2000]))
    content, unpacker = Path("a.ecgcs").read_bytes(), zlib.decompressobj()
    header = zlib.compress(json.dumps(json.loads(unpacker.decompress(content[22:-32])) | change).encode())
    rest = header + unpacker.unused_data
    body = content[:10] + struct.pack("<IQ", len(header), 22 + len(rest) + 32) + rest
    Path("a.ecgcs").write_bytes(body + hashlib.sha256(body).digest())
    assert re.search("far more samples|damaged header", refused("reconstruct a.ecgcs -o b.npy"))


@pytest.mark.parametrize("name", ["beat-adaptive", "window-gmm", "csnet", "pnp-gmm", "bsbl-bo", "omp", "wavelet-l1"])
def test_a_released_file_opens_with_its_matrix_when_the_seed_draws_another(cli, refused, monkeypatch, name):
    folder, (m, sensing, _, _) = ROOT / "tests/released/6d1f9ab", pins.FILES[name]
    file, then = folder / f"{name}.ecgcs", np.load(folder / "signals.npz")[name]
    cli(f"export --method {name} --m {m} --sensing {sensing} -o phi.npy")
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.MT19937(seed)))
    if name != "csnet":  # whose matrix is among its weights
        assert re.search("Wrong sensing matrix.*--matrix phi.npy", refused("reconstruct -o a.npy", file))
    with pytest.raises(EcgcsError, match="Wrong sensing matrix"):
        reconstruct(file, matrix=np.load("phi.npy")[::-1].copy())
    cli("reconstruct --matrix phi.npy -o a.npy", file)
    assert np.linalg.norm(np.load("a.npy")[:, 0] - then) < 0.005 * np.linalg.norm(then)


def test_a_file_finds_its_shipped_set_of_weights(cli, refused, ecg, monkeypatch, tmp_path):
    write_record(".", "a", ecg[:2000])
    cli("train --method pca --pca.windows 999 --out run")
    monkeypatch.setitem(store.WEIGHTS, "wide", str(tmp_path / "run/models"))
    cli("compress a --method pca --rate 0.1 --weights wide -o a.ecgcs")
    assert np.array_equal(reconstruct("a.ecgcs").samples, reconstruct("a.ecgcs", run="run").samples)
    cli("export --method pca --rate 0.1 --weights wide -o a.npy")
    assert np.array_equal(np.load("a.npy"), load_method("pca", spec=Spec(24, sensing="learned"), run="run").matrix)
    assert "Drop --weights" in refused("reconstruct a.ecgcs --weights wide -o b.npy")


@pytest.mark.parametrize("size", ["--rate 0.3", "--bps 0.5"])
def test_retuning_changes_no_stored_file(cli, ecg, monkeypatch, size):
    """`tv` looks its defaults up by itself, and window-gmm's `spread` is no option."""
    write_record(".", "a", ecg[:1024])
    shipped = tuned_defaults._table

    def retune(factor):
        def table(file, method):
            rates = copy.deepcopy(shipped(file, method))
            key = {"tv": "strength", "window-gmm": "spread"}.get(method) if file == "tuned" else None
            for values in rates.values() if key else ():
                values[key] *= factor
            return rates

        monkeypatch.setattr(tuned_defaults, "_table", table)

    def decoded(factor):
        reconstruct(f"window-gmm{factor}", uncertainty="std.npy", overwrite=True)
        return np.stack([reconstruct(f"tv{factor}").samples, np.load("std.npy")])

    then = {}
    for factor in (1, 30):
        retune(factor)
        for method in ("tv", "window-gmm"):
            cli(f"compress a --method {method} {size} -o {method}{factor}")
        then[factor] = decoded(factor)
    retune(0.1)
    assert all(np.array_equal(decoded(factor), then[factor]) for factor in then)
    assert not any(map(np.array_equal, then[1], then[30]))
