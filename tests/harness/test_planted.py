"""How much of a change in a single beat comes back."""

import numpy as np
import pytest

from ecgcs.core import Measurements, Method
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.track import Track
from ecgcs.harness import Grid, evaluate
from ecgcs.harness.measures.planted import plantings
from ecgcs.reports.patients import PLANTED
from tests.harness.test_clinical import ecg
from tests.support import write_record


class Painter(Method):
    """Passes on 30% of the signal, and paints the usual beats over the rest."""

    def encode(self, windows):
        return Measurements(windows, windows[:, :0])

    def decode(self, measurements):
        usual = np.pad(ecg(), (0, 120), "edge").reshape(-1, 256)[: len(measurements.values)]
        return 0.3 * measurements.values + 0.7 * measurements.values.new_tensor(usual)


def kept(grid, **arguments):
    write_record("own", "a", ecg(), fs=500)
    results = evaluate(grid, ECGDataModule("own", split="all"), planted=True, **arguments).results
    return results.tracks[["record_snr", *PLANTED]]


def test_a_decoder_that_paints_the_usual_beat_is_found_out_despite_its_snr():
    snr, *shares = kept(Grid([Painter], [1.0])).iloc[0]
    assert snr > 40 and shares == pytest.approx([0.3] * 5, abs=1e-3)


def test_at_a_bit_budget_more_bits_keep_more_of_a_spike():
    low, high = (row for _, row in kept(Grid(["dct"]), bps=[0.5, 4]).iterrows())
    assert low.kept_pacemaker_spike < high.kept_pacemaker_spike - 0.1 and high.kept_extra_p == pytest.approx(1, abs=0.1)


def test_the_changes_are_what_their_names_say_and_need_clear_beats():
    noise = np.random.default_rng(0).normal(size=5000).astype(np.float32)
    leads = [ecg(), ecg(p=0), noise, 0 * noise, ecg()[:2000]]
    found = plantings([Track(str(index), "II", "a", 500, lead, ("a",)) for index, lead in enumerate(leads)])
    assert set(found) == {0, 1} and "missing_p" not in found[1].changes
    changes, beat = found[0].changes, slice(2350, 2800)
    assert np.abs(ecg() + changes["missing_p"] - ecg(p=0))[beat].max() < 0.03
    heights = [np.ptp(changes[name]) for name in ("extra_p", "qrs_notch", "alternans", "pacemaker_spike")]
    assert heights == pytest.approx([0.12, 0.25, 0.05, 2], rel=0.05)
