from types import SimpleNamespace

import numpy as np
import pytest

from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.models import DCT
from ecgcs.reports import paired_differences, summarise
from ecgcs.reports.comparison import Entrant
from ecgcs.reports.contents import for_terminal
from ecgcs.reports.intervals import Scores, half_width
from tests.support import write_patients


class Twin(DCT):
    pass


class Worse(DCT):
    def decode(self, measurements):
        return 0.8 * super().decode(measurements)


@pytest.fixture
def five_patients(ecg):
    write_patients("own", ecg, 5)
    return ECGDataModule("own", split="all")


def test_a_method_compared_with_itself_has_no_winner(five_patients):
    results = evaluate(Grid(["dct", Twin, Worse], [0.4]), five_patients).results
    assert not summarise(results)["winner"].any()
    pair = paired_differences(results).query("method == 'dct' and other == 'Twin'").iloc[0]
    assert (pair["difference"], pair["low"], pair["high"]) == (0, 0, 0)


def test_a_clear_lead_wins_but_not_on_one_record(five_patients):
    grid = Grid(["dct", Worse], [0.4])
    assert summarise(evaluate(grid, five_patients).results).set_index("method")["winner"].to_dict() == {
        "dct": True,
        "Worse": False,
    }
    alone = evaluate(grid, five_patients.changed(split=None, records=["p0"])).results
    assert not summarise(alone)["winner"].any()
    assert "cannot tell" in for_terminal(alone)[0].note


def test_intervals_over_five_patients_cover_95_percent():
    means = np.random.default_rng(0).standard_normal((400, 5))
    covered = [abs(row.mean()) < half_width(row, np.ones(5)) for row in means]
    assert 0.92 < np.mean(covered) < 0.98


def test_lowest_rate_must_hold_from_there_on():
    prds = {0.05: 8, 0.1: 12, 0.2: 5, 0.3: 3}
    entrant = Entrant("a", "learned", "a", {int(256 * r): SimpleNamespace(rate=r, prd=prd) for r, prd in prds.items()})
    assert entrant.lowest_rate(lambda row: row.prd < 9) == 0.2
    assert entrant.lowest_rate(lambda row: row.prd < 2) == np.inf


@pytest.mark.parametrize("seeds", [1, 3])
def test_a_method_rarely_beats_itself_on_other_matrices_however_many_the_patients(seeds):
    random, databases = np.random.default_rng(0), np.arange(400) % 7
    levels = 4 * random.standard_normal(400)

    def row(expected_sd):
        draws = 0.5 * random.standard_normal((seeds, 1)) + 0.3 * random.standard_normal((seeds, 400))
        return Scores(levels + draws, databases, None, expected_sd)

    def wins(expected_sd):
        return np.mean([np.prod(row(expected_sd).interval(row(expected_sd))[1:]) > 0 for _ in range(200)])

    assert wins(0.5) < 0.07
    assert wins(0) > 0.5 if seeds == 1 else wins(0) < 0.08  # several seeds show the spread by themselves


def test_a_learned_matrix_counts_as_drawn_only_if_the_seed_changes_what_it_measures():
    cells = evaluate(Grid(["window-gmm", "pca", "sdae", "omp"], [0.1, 0.3]), ECGDataModule()).results.cells
    assert cells.loc[cells["drawn"], ["method", "m"]].values.tolist() == [["window-gmm", 24], ["omp", 24], ["omp", 76]]
