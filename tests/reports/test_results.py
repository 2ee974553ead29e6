"""The stored results: what earlier releases wrote opens whole, and today's columns survive a round trip."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.reports import Results
from ecgcs.reports.results import FRAMES

TESTS = Path(__file__).parents[1]
RELEASED = TESTS / "released" / "961a8ec"


@pytest.mark.parametrize(
    "folder",
    [*TESTS.glob("formats/**/windows.parquet"), *RELEASED.glob("*/windows.parquet")],
    ids=lambda path: path.parent.name,
)
def test_earlier_versions_open_whole_with_the_new_columns_unknown(folder, tmp_path):
    old, stored = Results.load(folder.parent), pd.read_parquet(folder)
    pd.testing.assert_frame_equal(old.windows[list(stored)], stored)
    assert old.tracks[["record_pcc", "invented", "worst_error", "kept_alternans"]].isna().all(axis=None)
    assert old.cells["flops"].isna().all() and not old.cells[["quick", "own"]].any(axis=None)
    old.save(tmp_path)
    again = Results.load(tmp_path)
    assert again.protocol == old.protocol and again.protocol["metrics"] == []
    pd.testing.assert_frame_equal(again.patients, old.patients)


def test_a_budget_has_its_own_column_and_the_released_ones_follow_from_it():
    old = Results.load(RELEASED / "results-bps")
    assert all((getattr(old, name)["bps"] == 0.5).all() for name in FRAMES)
    assert Results.load(RELEASED / "results").cells["bps"].isna().all()
    new = replace(old, cells=old.cells.assign(m=0, rate=np.nan), tracks=old.tracks.assign(m=0))
    pd.testing.assert_frame_equal(new.cells, old.cells)
    pd.testing.assert_frame_equal(new.tracks, old.tracks)
