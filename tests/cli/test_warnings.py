"""What `compress` tells of its own file, and recordings that were once decoded wrongly without a word."""

import numpy as np
import pytest

from ecgcs.core.metrics import record_prdn
from ecgcs.harness.compression.spikes import find_spikes
from ecgcs.recordings import ReadOptions, open_recording
from ecgcs.recordings.resampling import resample
from tests.support import write_record


def round_trip(cli, path, flags=""):
    """The first lead, what comes back of it, and what `compress` warned of."""
    said = cli(f"compress -o a.ecgcs --lead 0 --overwrite {flags}", path).err
    cli("reconstruct a.ecgcs -o a.npy --overwrite")
    opened = open_recording(path, ReadOptions(fs=360 if "--fs" in flags else None))
    return opened.read(opened.leads[0]), np.load("a.npy")[:, 0], said


@pytest.mark.parametrize(("poor", "good"), [("--rate 0.05", "--rate 0.5"), ("--bps 0.15", "--bps 2")])
def test_a_high_prdn_is_told_from_a_sample_with_its_remedy(cli, ecg, poor, good):
    write_record(".", "a", [ecg, np.zeros_like(ecg)], leads=("II", "off"))
    said = cli(f"compress a --method dct {poor} -o poor").err
    true = float(cli(f"compress a --method dct {poor} -o whole --verify").out.split("II ")[-1].split("%")[0])
    assert f"Raise {poor.split()[0]}" in said and "off" not in said
    assert float(said.split("about ")[1].split("%")[0]) == pytest.approx(true, rel=0.3)
    assert not cli(f"compress a --method dct {good} -o good").err


@pytest.mark.parametrize("size", ["--rate 0.3", "--bps 1"])
def test_a_short_run_of_pacemaker_spikes_is_found_in_a_long_recording(cli, ecg, size):
    paced = ecg.copy()
    paced[2000:4000:250] += 1.5
    assert "lose pacemaker spikes" in cli(f"compress --method pca {size} -o a", write_record(".", "a", paced)).err


@pytest.mark.parametrize("fs", [125, 250, 360, 1000])
def test_a_tall_sharp_qrs_is_no_spike(ecg, fs):
    assert len(find_spikes(3 * resample(ecg, 360, fs), fs)) < 3


def test_field_paced_spikes_are_kept_or_their_loss_is_told(cli, shared):
    path = shared / "field/paced_spikes.csv"
    assert "lose pacemaker spikes" in (said := cli("compress -o b", path).err) and "--method wavelet-codec" in said
    original, rebuilt, said = round_trip(cli, path, "--method wavelet-codec")
    spikes = find_spikes(original, 500)
    assert not said and len(spikes) >= 10 and np.abs(rebuilt - original)[spikes].max() < 0.25


def test_field_burst_has_no_tone(cli, shared):
    original, rebuilt, _ = round_trip(cli, shared / "field/burst.csv", "--fs 360 --bps 0.5")
    assert record_prdn(original, rebuilt) < 11.2 and np.abs(rebuilt - original).max() < 1  # window-gmm's 19 dB


def test_field_lead_off_leaves_no_ghost(cli, shared):
    original, rebuilt, _ = round_trip(cli, shared / "field/lead_off_ghost.csv")
    assert np.abs(rebuilt - original)[np.r_[1536:1792, 5376:5400]].max() < 0.2


def test_a_holter_at_128_hz_needs_no_resampling(cli, databases):
    original, rebuilt, said = round_trip(cli, databases / "aftdb/learning-set/n05.hea")
    assert not said and record_prdn(original, rebuilt) < 12.6  # 18 dB
