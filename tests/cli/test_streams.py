"""--bps on compress, reconstruct, info, export and evaluate."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.core.gaps import gap_runs
from ecgcs.core.sensing import sensing_matrix
from ecgcs.harness import reconstruct
from ecgcs.recordings.resampling import resample
from ecgcs.reports.budgets import saving
from tests.device.streams import compiled
from tests.support import ROOT, summary, write_patients, write_record


def prdn(original, estimate):
    return 100 * np.sqrt(np.nanmean((original - estimate) ** 2)) / np.nanstd(original)


def test_compress_needs_no_flag_and_verify_tells_what_the_receiver_gets(cli, ecg):
    record = write_record(".", "r", ecg[:3600])
    out = cli("compress -o a.ecgcs --verify", record).out
    cli("reconstruct a.ecgcs -o a.npy --uncertainty sd.npy")
    size, found = Path("a.ecgcs").stat().st_size, prdn(ecg[:3600], np.load("a.npy").ravel())
    assert f"{size / 450:.3f} bits per sample, {size} bytes; {16 * 450 / size:.1f} to 1" in out and 350 < size < 550
    assert (
        f"MLII {found:.2f}%" in out
        and found < 8
        and 0.3 < np.load("sd.npy").mean() / (found / 100 * ecg[:3600].std()) < 2
    )
    assert re.search(r"version 3.*beat-adaptive, learned sensing.*3,600 samples", cli("info a.ecgcs").out, re.DOTALL)
    assert "PRDN at the receiver: MLII" in cli("compress --method dct --rate 0.2 -o b.ecgcs --verify", record).out


def test_leads_gaps_offsets_and_resampling_come_back(cli, ecg):
    table = np.stack([ecg[:9001], 300 - ecg[:9001], np.full(9001, np.nan), np.zeros(9001)], 1)
    table[4000:4100, 0] = np.nan
    np.save("r.npy", table)
    for flags in ("--method window-gmm --weights mitdb --fs 360", "--method pca --weights mitdb --fs 500 --resample"):
        cli(f"compress r.npy --unit mV --bps 2 --lead 0 1 2 3 -o a.ecgcs --overwrite {flags}")
        rebuilt = reconstruct("a.ecgcs").samples
        assert rebuilt.shape == table.shape and np.isnan(rebuilt[:, 2]).all() and np.abs(rebuilt[:, 3]).max() < 5e-3
        assert np.allclose(gap_runs(rebuilt[:, 0]), [(4000, 4100)], atol=3 * ("resample" in flags))
        assert max(prdn(table[:, lead], rebuilt[:, lead]) for lead in range(2)) < 7


def test_a_damaged_or_cut_file_opens_with_a_message(cli, refused, ecg):
    cli("compress --method dct --bps 1 -o a.ecgcs", write_record(".", "r", [ecg[:21_600], ecg[-21_600:]], leads="AB"))
    content, whole = Path("a.ecgcs").read_bytes(), reconstruct("a.ecgcs").samples
    Path("hit").write_bytes(content[:2000] + b"?" + content[2001:])
    assert "damaged packets, which become gaps" in cli("reconstruct hit -o hit.npy").err
    lost = np.isnan(hit := np.load("hit.npy"))
    assert 0 < lost.mean() < 0.08 and np.allclose(hit[~lost], whole[~lost], atol=1e-5)
    Path("cut").write_bytes(content[: len(content) // 2])
    assert "is cut short" in cli("reconstruct cut -o cut.npy").err
    assert np.allclose(np.load("cut.npy")[:8000], whole[:8000], atol=1e-5)
    for size, message in ((3, "header"), (12, "header"), (60, "no sound packet")):
        Path("cut").write_bytes(content[:size])
        assert message in refused("reconstruct cut -o none.npy")


@pytest.mark.parametrize("fs", [128, 1000])
def test_at_a_recorders_own_rate_it_is_as_good_as_after_resampling(cli, ecg, fs):
    original, errors = resample(ecg[:3600], 360, fs), []
    write_record(".", "r", original, fs)
    for flag in ("", "--resample"):
        assert "trained at" not in cli(f"compress r.hea --method window-gmm --bps {256 / fs} -o a{flag} {flag}").err
        errors.append(prdn(original, reconstruct(f"a{flag}").samples[:, 0]))
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.parametrize("fs", [360, 200])
def test_the_exported_encoder_writes_the_file_of_compress(cli, ecg, fs):
    ecg = resample(ecg[:10_800], 360, fs)
    counts = np.rint(200 * ecg + 1024).astype(np.int16)
    Path("r.csv").write_text("\n".join(["II", *map(str, counts)]))
    flags = f"--method window-gmm --sensing sparse --bps {180 / fs} --fs {fs} --gain 200 --baseline 1024"
    cli(f"export -o encoder.h --lead II {flags}")
    cli(f"compress r.csv -o a.ecgcs {flags}")
    Path("c.ecgcs").write_bytes(compiled()(counts))
    assert Path("c.ecgcs").read_bytes() == Path("a.ecgcs").read_bytes()
    assert prdn(ecg, reconstruct("c.ecgcs").samples[:, 0]) < 25
    assert prdn(ecg, reconstruct("c.ecgcs", method="tv").samples[:, 0]) < 80  # any decoder of that matrix


def test_a_matrix_that_the_seed_no_longer_draws_is_noticed_and_can_be_given(cli, refused, ecg, monkeypatch):
    flags = "--method omp --sensing gaussian"
    cli(f"compress {flags} --bps 0.5 -o a.ecgcs", write_record(".", "r", ecg[:1000]))
    cli(f"export {flags} --m 112 -o phi.npy")
    expected = reconstruct("a.ecgcs").samples
    monkeypatch.setattr("ecgcs.core.linear.sensing_matrix", lambda spec: sensing_matrix(spec).flip(1))
    assert "`ecgcs export --m 112" in refused("reconstruct a.ecgcs -o a.npy")
    assert np.array_equal(reconstruct("a.ecgcs", matrix="phi.npy").samples, expected)


def test_stored_streams_still_open(ecg):
    """Any change to the probabilities, the cosines or the coder would turn these into noise."""
    for path in sorted((ROOT / "tests/formats/v3").glob("*.ecgcs")):
        assert prdn(ecg[:3600], reconstruct(path).samples[:, 0]) < 20, path
    assert path.stem == "wavelet-codec"
    for name, fs in (("cosine", 128), ("mixed", 1000)):
        rebuilt = reconstruct(ROOT / f"tests/formats/v4/{name}.ecgcs").samples[:, 0]
        assert prdn(resample(ecg[:1800], 360, fs), rebuilt) < 20, name


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compress r.hea -o a --bps 0.5 --rate 0.1", "Drop it, or --rate"),
        ("compress r.hea -o a --bps 0", "between 0.1 and 8"),
        ("compress r.hea -o a --bps .nan", "between 0.1 and 8"),
        ("compress r.hea -o a --method sdae --bps 1", "Use --rate and --bits"),
        ("compress r.hea -o a --method wavelet-codec --rate 0.1", "Pass --bps"),
        ("compress r.hea -o a --sensing ternary", "needs all of its rows"),
        ("compress r.hea -o a --method unrolled --bps 1", "Use --rate and --bits"),
        ("export -o a.npy --bps 1", "End a.npy in .h"),
        ("export -o a.h --method decimate", "no encoder in C"),
        ("evaluate --bps 1 --bits 8", "picks M and the"),
        ("evaluate --bps 1 --packet-loss 0.1", "is a gap"),
        ("evaluate --method decimate --rate 0.1", "Pass --bps"),
    ],
)
def test_what_cannot_be_done_is_refused_in_one_line(refused, ecg, line, message):
    write_record(".", "r", ecg[:1000])
    assert message in refused(line)


@pytest.mark.curves
def test_evaluate_counts_the_files_true_bytes_beside_the_references(cli, ecg):
    write_patients("own", ecg, 2, 7200)
    out = cli("evaluate --data own --split all --method dct wavelet-codec decimate sdae --bps 0.5 2 --out o")
    assert "wavelet-codec (not CS)" in out.out and "FLAC" in out.out and "skipped: sdae" in out.err
    rows = summary("o").set_index(["method", "bps"])
    assert rows.loc[("wavelet-codec", 0.5), "record_snr"] > rows.loc[("decimate", 0.5), "record_snr"]
    files = [cli(f"compress own/p{k}.hea --method dct --bps 2 -o {k} --verify").out for k in range(2)]
    assert rows.loc[("dct", 2), "bits_per_sample"] == pytest.approx(
        sum(Path(k).stat().st_size for k in "01") / 1800, abs=1e-4
    )
    verified = [-20 * np.log10(float(re.search(r"([\d.]+)%", text)[1]) / 100) for text in files]
    assert rows.loc[("dct", 2), "record_snr"] == pytest.approx(np.mean(verified), abs=0.03)
    tables = Path("o/table.md").read_text("utf-8")
    assert "Delay s" in tables and "Saving %" in tables and Path("o/figures/snr_vs_bits.png").is_file()
    assert not re.search(r"\b[Rr]ate\b", tables)


def test_the_saving_is_the_ratio_of_bits_at_equal_quality():
    def curve(bits, factor):
        return pd.DataFrame({"bits_per_sample": factor * np.array(bits), "record_snr": 25 + 6 * np.log2(bits)})

    assert saving(curve([0.3, 1, 3], 0.8), curve([0.25, 0.5, 2], 1)) == pytest.approx(0.2)
    assert np.isnan(saving(curve([0.1, 0.2], 1), curve([1, 2], 1)))
