"""The worst case: invented windows, the largest error, and what the viewer gets of them."""

import numpy as np
import pytest
import torch

from ecgcs.core import Measurements, Method
from ecgcs.core.numerics.batching import on_all_cores
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.harness.measures.failures import failures
from ecgcs.harness.measures.flops import count_flops
from ecgcs.harness.measures.heartbeat import detect_peaks
from tests.support import write_record


def test_a_window_is_invented_when_its_error_passes_its_peak_to_peak_by_the_margin():
    original = np.array([0, 1, 0, 1, 5, 5, 5, 5, 0, 9, 0, np.nan, *[np.nan] * 4, 2, 2])
    estimate = np.nan_to_num(original, nan=99)
    estimate[[0, 4, 8, 17]] += 1.19, 0.21, 8, 0.5  # under the limit, a flat window, a tall one, the partial one
    assert failures(original, estimate, 4) == {"invented": 2, "invented_window": 4, "worst_error": 8, "worst_window": 2}
    assert np.isnan(failures(original[12:16], estimate[12:16], 4)["worst_error"])


class Ghost(Method):
    """Lossless, but for a wave of 3 mV in flat windows and an error of 9 mV on a rail."""

    def encode(self, windows):
        return Measurements(windows, windows[:, :0])

    def decode(self, measurements):
        x = measurements.values
        return x + 3 * (x.amax(1) == x.amin(1))[:, None] + 9 * (x > 20)


def test_the_traces_hold_the_worst_windows_of_any_lead_and_a_stretch_with_heartbeats(ecg):
    for name in "abcdefgh":
        write_record("own", name, ecg[:5120])
    flat, rail = ecg[:5120].copy(), ecg[:5120].copy()
    flat[7 * 256 : 8 * 256], rail[900:950] = 0, 30
    write_record("own", "x", flat)
    write_record("own", "y", rail)
    results = evaluate(Grid([Ghost], [1.0]), ECGDataModule("own", split="all")).results
    tracks, traces = results.tracks.set_index("record"), results.traces
    assert tracks["invented"].to_dict() == dict.fromkeys("abcdefghy", 0) | {"x": 1}
    assert tracks.loc["y", ["worst_error", "worst_window"]].tolist() == pytest.approx([9, 3], abs=1e-3)
    for record, around, error in (("x", range(5, 10), 3), ("y", range(1, 6), 9)):
        original, rebuilt = (rows for _, rows in traces[traces["record"] == record].groupby("method"))
        assert list(original["window"]) == list(rebuilt["window"]) == list(around)
        assert np.abs(np.stack(rebuilt["samples"]) - np.stack(original["samples"])).max() == pytest.approx(error)
    typical = traces.query("record == 'a' and typical and method == 'Ghost'")
    assert set(np.diff(typical["window"])) == {1} and len(detect_peaks(np.concatenate([*typical["samples"]]), 360)) > 5


@pytest.mark.parametrize("size", [{"grid": Grid(["dct"], [0.1])}, {"grid": Grid(["dct"]), "bps": [1]}])
def test_whole_lead_measures_and_the_facts_of_a_cell(size):
    results = evaluate(data=ECGDataModule(), **size).results
    lead, cell = results.tracks.iloc[0], results.cells.iloc[0]
    # For a least-squares estimate, the squared correlation is the share of the variance that it explains.
    assert lead.record_pcc**2 == pytest.approx(1 - 10 ** (-lead.record_snr / 10), abs=0.005)
    assert lead.invented == 0 < lead.worst_error and cell.delay == 256 / 360 and not cell.own and not cell.quick
    assert cell.bps == 1 if "bps" in size else cell.flops == pytest.approx(2 * 24 * (256 + 24), rel=0.05)


def test_flops_are_partial_where_a_kernel_takes_over():
    a = torch.ones(4, 4)
    assert count_flops(lambda: a @ a, [a]) == (128, False)
    assert count_flops(lambda: (a @ a).data_ptr(), [a]) == (128, True)
    bag = count_flops(lambda: torch.nn.functional.embedding_bag(a.long(), a, mode="sum", per_sample_weights=a), [a])
    assert bag == (128, False)


def test_flops_do_not_depend_on_the_number_of_cores():
    a = torch.ones(4, 4)
    torch.set_num_threads(2)
    assert count_flops(lambda: on_all_cores(lambda rows: rows @ a, a, 4, 4, a.dtype), [a]).total == 128
    assert torch.get_num_threads() == 2
