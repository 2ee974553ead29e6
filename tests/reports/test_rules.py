"""The rules for tables: groups, bold, stars, pairs, marks and published rows."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.cli.printing import print_tables
from ecgcs.reports import Results, paired_differences, summarise
from ecgcs.reports.contents import Contents, for_terminal, with_methods
from ecgcs.reports.figures import main_figure
from ecgcs.reports.formats import as_value
from ecgcs.reports.paper_table import paper_csv, paper_latex, paper_markdown
from ecgcs.reports.reference import reference_for
from ecgcs.reports.results import no_traces
from ecgcs.reports.statistics import track_of

RATES = {12: 0.05, 24: 0.1, 48: 0.2, 76: 0.3, 100: 0.4, 128: 0.5, 152: 0.6}
THREE = {"sdae": (0, "learned"), "inception-lstm": (10, "learned"), "pnp-gmm": (-10, "gaussian")}
FOUR_MORE = {f"net{k}": (-20 - 5 * k, "learned") for k in range(4)}


@pytest.fixture(scope="module")
def made():
    """Results on Hua's protocol. Each row is `dct`'s, with its gain in dB, its sensing, and what else differs."""
    base = with_methods(reference_for("mitdb"), ["dct"])

    def make(rows, without=()):
        cells, tracks = [], []
        for method, (gain, sensing, *facts) in rows.items():
            names = {"method": method, "sensing": sensing}
            kept = [m for m in RATES if (method, m) not in without]
            cells.append(base.cells[base.cells["m"].isin(kept)].assign(**names, **(facts[0] if facts else {})))
            own = base.tracks[base.tracks["m"].isin(kept)]
            tracks.append(own.assign(**names, snr=own["snr"] + gain, prd=own["prd"] * 10 ** (-gain / 20)))
        cells, tracks = (pd.concat(parts, ignore_index=True) for parts in (cells, tracks))
        return replace(base, cells=cells.drop(columns="departure"), tracks=tracks, traces=no_traces())

    return make


def marked(results, methods=(), column=1):
    """The scored rows of the SNR table, with the bold and the star of one column."""
    table = Contents.of(results, methods, ["snr"]).ranking()
    cells = [(row[0].text, as_value(row[column])) for row in table.rows if "published" not in row[0].text]
    return [(name, cell.bold, bool(cell.star)) for name, cell in cells]


def test_up_to_six_rows_are_one_group_that_names_each_rows_sensing_and_context(made):
    results = made(THREE | {"long": (5, "learned", {"context": "recording"})})
    assert marked(results) == [
        ("inception-lstm (learned)", True, True),
        ("long (learned)", False, False),
        ("sdae (learned)", False, False),
        ("pnp-gmm (gaussian)", False, False),
    ]
    contents = Contents.of(results)
    assert not any(contents.ranking().headings.values()) and contents.ranking().rows[1][0].marks == ("@",)
    for metric in contents.scores:
        figure = main_figure(contents.comparison, metric)
        (axes,) = figure.axes
        assert (
            axes.get_ylabel().startswith(metric.title) and "pnp-gmm (gaussian) ^" in axes.get_legend_handles_labels()[1]
        )
        assert "annealed form" in " ".join(figure.texts[0].get_text().split())


def test_more_rows_are_grouped_by_track_and_a_row_that_is_alone_is_not_bold(made):
    results = made(THREE | FOUR_MORE | {"long": (30, "learned", {"context": "recording"})})
    assert [row for row in marked(results) if row[1] or row[2]] == [("inception-lstm", True, True)]
    assert list(Contents.of(results).ranking().headings.values()) == [
        "Learned sensing, one window",
        "Learned sensing, more context",
        "Fixed sensing, one window",
        "Published by Hua et al. 2022",
    ]
    assert marked(results, ["long", "sdae"])[0] == ("long (learned)", True, True)
    assert marked(results, ["sdae"]) == [("sdae", False, False)]
    assert track_of("ternary", "window", False) == track_of("learned", "window", False)
    assert track_of("learned", "window", True) == track_of("learned", "recording", False)


@pytest.mark.parametrize("rows", [THREE, THREE | FOUR_MORE])
def test_a_star_needs_a_score_of_every_other_row_of_the_group(made, rows):
    results = made(rows, without=[("sdae", 24)])
    assert marked(results, column=1)[0][1:] == (True, True) and marked(results, column=2)[0][1:] == (True, False)
    assert sorted(summarise(results).query("winner")["m"]) == [m for m in RATES if m != 24]


def test_any_two_rows_have_a_paired_difference_which_the_terminal_prints(made, capsys):
    results = made(THREE)
    pairs = paired_differences(results).query("method == 'sdae' and other == 'pnp-gmm'")
    assert len(pairs) == 7 and np.allclose(pairs["difference"], 10)
    print_tables(for_terminal(results, list(THREE)))
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80 and out.isascii()
    assert " ".join(re.findall(r"^sdae minus pnp-gmm(.*)", out, re.MULTILINE)).count("+10.00") == 7


def test_a_table_that_is_printed_in_parts_repeats_no_row_that_is_empty_in_a_part(made, capsys):
    results = made(THREE | FOUR_MORE, without=[("pnp-gmm", m) for m in RATES if m > 12])
    print_tables(for_terminal(results)[:1])
    first, *_, last = capsys.readouterr().out.split("\nMethod")[1:]
    assert re.search(r"Fixed sensing, one window -+\npnp-gmm", first)
    assert "Fixed sensing" not in last and "\nsdae" in last and "\npnp-gmm" not in last


def test_a_long_list_of_methods_with_invented_windows_is_counted(made):
    results = made(THREE | FOUR_MORE)
    results = replace(results, tracks=results.tracks.assign(invented=1))
    assert "invented by sdae and net0:" in for_terminal(results, ["sdae", "net0"])[0].note
    assert "7 of the 7 rows have invented windows" in for_terminal(results)[0].note


def test_huas_figures_are_marked_rows_that_take_no_bold_and_no_star(made):
    results = made({"inception-lstm": (-20, "learned"), "dct": (-30, "learned")})
    contents = Contents.of(results)
    table = contents.ranking()
    rows = {row[0].text: row for row in table.rows}
    assert [str(cell) for cell in rows["inception-lstm (published)"][:4]] == [
        "inception-lstm (published) P",
        *("19.72", "15.86", "-"),
    ]
    assert len(rows) == 8 and rows["inception-lstm"][2].bold and rows["inception-lstm"][2].star
    assert not any(cell.bold or cell.star for row in table.rows[2:] for cell in row)
    assert re.search(r"omp \(published\).*,120.1,-1.09,,", paper_csv(contents.comparison, contents.metrics))
    assert len(Contents.of(results, ["inception-lstm"]).ranking().rows) == 2
    assert len(Contents.of(results, metrics=["pcc"]).ranking().rows) == 2
    for other in ({"bits": 8}, {"records": ["100 MLII"]}, {"headline": "record_snr"}):
        assert not Contents.of(replace(results, protocol=results.protocol | other)).comparison.published


def test_stored_results_without_departures_get_those_of_their_time(made):
    tuned, paper = {"weights": "tuned"}, {"options": '{"form": "paper"}'}
    rows = dict.fromkeys(("cae", "tcsso (b)", "sdae", "window-gmm (wide)"), (0, "learned"))
    rows |= {"window-gmm": (0, "learned", tuned), "window-gmm (b)": (0, "gaussian", tuned)}
    rows |= {"pnp-gmm": (0, "gaussian"), "pnp-gmm (b)": (0, "gaussian", paper)}
    rows |= {"beat-adaptive": (0, "learned", {"weights": "wide"}), "beat-adaptive (b)": (0, "learned")}
    marked = made(rows).cells.query("departure != ''")
    assert set(marked["method"]) == {"cae", "tcsso (b)", "window-gmm", "pnp-gmm", "beat-adaptive"}


def test_a_stored_departure_is_kept_and_shown_in_every_form(made):
    results = made(THREE)
    clause = results.cells["method"].map({"sdae": "half of it is <ours>"}).fillna("")
    replace(results, cells=results.cells.assign(departure=clause)).save(Path("r"))
    contents = Contents.of(Results.load("r"))
    comparison, table = contents.comparison, contents.ranking()
    assert [row[0].text for row in table.rows if "^" in row[0].marks] == ["sdae (learned)"]
    forms = paper_latex(comparison, table), paper_markdown(comparison, table), paper_csv(comparison, contents.metrics)
    assert all("sdae: half of it is" in text and "annealed" not in text for text in forms)


def test_two_tables_have_two_labels_and_new_scores_keep_a_tables_label(made):
    def label(results, place, *choice):
        contents = Contents.of(results, *choice)
        return re.search(r"\\label\{(tab:mitdb-\w+)\}", paper_latex(contents.comparison, contents.ranking(), place))[1]

    results = made(THREE)
    labels = [label(results, "a"), label(results, "b"), label(results, "a", ["sdae"]), label(results, "a", [], ["snr"])]
    assert len(set(labels)) == 4 and label(made(THREE | {"sdae": (20, "learned")}), "a") == labels[0]


def test_no_table_has_a_column_or_a_row_of_dashes(made):
    contents = Contents.of(made(THREE))
    tables = [*contents.failures(), *contents.main(), *contents.details()]
    assert "The heartbeat" not in [table.title for table in tables] and len(tables) > 4
    for table in tables:
        figures = np.array([[bool(re.search(r"\w", str(cell))) for cell in row[table.labels :]] for row in table.rows])
        assert figures.any(0).all() and figures.any(1).all(), table.title
