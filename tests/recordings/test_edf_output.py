"""Our EDF files, read back by the strictest common reader."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyedflib

from ecgcs.recordings import open_recording
from ecgcs.recordings.writers import Signal, write_signal


def test_pyedflib_reads_any_length_rate_gap_and_start(ecg):
    random = np.random.default_rng(0)
    for _ in range(120):
        fs, length = random.choice([128, 250, 257, 360, 500, 512.508, 1000]), random.integers(300, 20_000)
        samples = np.stack([ecg[:length], ecg[-length:]], axis=1)
        for _ in range(random.integers(3)):
            samples[random.integers(length) :, random.integers(2)][: random.integers(1, 200)] = np.nan
        late = timedelta(microseconds=int(random.integers(10**6)))
        start = random.choice([None, datetime(2024, 3, 9, 10, 20, 30), datetime(2024, 3, 9, 10, 20, 30) + late])
        write_signal(Signal(samples, ["I", "II"], fs, start), Path("a.edf"))

        with pyedflib.EdfReader("a.edf") as theirs:
            read = np.stack([theirs.readSignal(lead)[:length] for lead in (0, 1)], axis=1)
            assert abs(theirs.getSampleFrequency(0) / fs - 1) < 1e-6
            assert not start or theirs.starttime_subsecond == 10 * start.microsecond
            for onset, duration, text in zip(*theirs.readAnnotations(), strict=True):
                if "gap" in text:
                    read[round(onset * fs) :, int(text[-1])][: round(duration * fs)] = np.nan
        assert np.allclose(read, samples, atol=1e-3, equal_nan=True)
        ours = open_recording("a.edf")
        assert ours.start == start and np.allclose(ours.read(ours.leads[1]), samples[:, 1], atol=1e-3, equal_nan=True)
