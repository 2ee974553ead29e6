"""Tracks, the drawing of training examples, and the loaders."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgcs.core import Spec
from ecgcs.core.method import Provenance
from ecgcs.core.metrics import scorable
from ecgcs.core.windows import WindowSampler
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.overlap import exposures
from ecgcs.datamodules.track import Track
from ecgcs.recordings.resampling import resample
from tests.support import write_patients


def literal_draw(signals, count, n, seed):
    """Offsets into one long signal. The shipped weights were trained on these very draws."""
    joined = torch.from_numpy(np.concatenate([part for s in signals for part in (s, [np.nan])], dtype=np.float32))
    random, found = np.random.default_rng(seed), torch.empty(0, n)
    for attempt in range(200):
        size = max(count - len(found), 1024) if attempt else count
        windows = joined.unfold(0, n, 1)[torch.from_numpy(random.integers(len(joined) - n, size=size))]
        found = torch.cat([found, windows[scorable(windows)]])
        if len(found) >= count:
            return found[:count]


@pytest.mark.parametrize("n", [30, 256, 347])
def test_the_draws_are_those_that_trained_the_shipped_weights(ecg, n):
    gappy = ecg[5000:7000].copy()
    gappy[900:950] = np.nan
    signals = [ecg[:3000], gappy, np.zeros(700, np.float32), ecg[9000:9100]]
    assert torch.equal(WindowSampler(signals).draw(3000, n, [4, 2]), literal_draw(signals, 3000, n, [4, 2]))


def test_weights_outweigh_length_also_for_stretches_that_barely_fit():
    signals = [np.arange(size, dtype=np.float32) + 1e6 * k for k, size in enumerate((3600, 500_000, 3000))]
    drawn = WindowSampler(signals, [0.6, 0.2, 0.2]).draw(2000, 3584)
    assert (drawn.diff() == 1).all() and (drawn[:, 0] < 1e6).float().mean() == pytest.approx(0.75, abs=0.03)
    assert set(WindowSampler([signals[0]] * 3).draw(2000, 3584)[:, 0].tolist()) == set(range(17))


@pytest.mark.parametrize(("length", "expected"), [(5120, 3584), (1400, 1280), (300, 256)])
def test_long_examples_fall_back_to_what_the_signals_give(ecg, length, expected):
    write_patients("own", ecg, 4, length)
    data = ECGDataModule("own")
    data.serve(
        SimpleNamespace(spec=Spec(24), batch_size=8, training_length=3584, joins_leads=False, fresh_windows=True)
    )
    batches = list(data.train_dataloader())
    assert {batch.shape for batch in batches} == {(8, expected)}
    assert len(batches) * 8 * expected == pytest.approx(16_000 * 256, rel=0.01)
    assert np.isin(torch.cat(batches[:20]), np.concatenate([t.samples for t in data.train_tracks])).all()  # not varied


@pytest.mark.parametrize("processes", [1, 2, 5])
def test_the_processes_share_out_the_test_windows(ecg, processes):
    write_patients("own", ecg, 3, 1024)
    data, seen = ECGDataModule("own", split="all"), []
    for rank in range(processes):
        data.trainer = SimpleNamespace(global_rank=rank, world_size=processes)
        batches = list(data.predict_dataloader())
        assert batches  # or Lightning would skip this process's loop
        seen += [window.tolist() for batch in batches for window in batch]
    assert sorted(seen) == sorted(w.tolist() for track in data.test_tracks for w in track.samples.reshape(-1, 256))


@settings(max_examples=15)
@given(st.sampled_from([128, 250, 500]), st.integers(0, 2000), st.integers(1500, 3000))
def test_a_resampled_stretch_starts_with_its_original(fs, first, length):
    times = np.arange(12 * fs) / fs
    track = Track("r", "I", "p", fs, np.sin(2 * np.pi * 9 * times).astype(np.float32), ("x",))
    part = track.at_rate(300).at_rate(360).stretch(first, first + length)
    assert part.original.fs == fs and part.start == pytest.approx(part.original.start, abs=1e-6)
    assert abs(part.start - first / 360) <= 0.51 / fs and len(part.samples) == min(length, 12 * 360 - first)
    back = resample(part.samples, 360, fs, len(part.original.samples))
    assert back[fs:-fs] == pytest.approx(part.original.samples[fs:-fs], abs=3e-3)
    assert np.array_equal(track.at_rate(360).at_rate(fs).samples, track.samples)


def test_first_release_checkpoints_know_patients_and_validation_records():
    def track(record, patient, origin="0" * 24):
        origins = (origin, f"mitdb/{record}/MLII")
        return Track(record, "MLII", patient, 360, np.arange(99, dtype=np.float32), origins, database="mitdb")

    listed = [[track(record, record, digit * 24).describe()] for record, digit in (("202", "a"), ("111", "b"))]
    tracks = [track("202", "201"), track("201", "201"), track("111", "111"), track("100", "100")]
    made = Provenance(trained_on=listed[0], validated_on=listed[1])
    assert exposures(tracks, made) == ["samples", "patient", "validation", ""]


def test_a_users_files_are_known_by_content_and_not_by_name(ecg):
    write_patients("a/own", ecg, 4, 1024)
    write_patients("b/own", ecg[1024:], 4, 1024)
    made = ECGDataModule("a/own").provenance(Provenance())
    assert exposures(ECGDataModule("b/own", split="all").test_tracks, made) == ["samples", "validation", "", ""]
