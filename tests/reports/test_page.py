"""The page in a browser. All tests share one browser, the page of one run, and that of the wide reference."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from ecgcs.cli import main
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate
from ecgcs.models import DCT
from ecgcs.reports import Results
from ecgcs.reports.contents import Contents
from ecgcs.reports.formats import as_value
from ecgcs.reports.page import page as html_of
from ecgcs.reports.reference import reference_for
from tests.support import write_patients

MARKUP = "<b>&_% it's"
PATIENTS = 100  # so that the worst error of 99% leaves one out
ROWS = """table => [...table.tBodies[0].rows].map((row) => [...row.cells].filter((cell) => !cell.hidden).map(
    (cell) => [cell.firstChild.textContent, cell.classList.contains("best"), Boolean(cell.querySelector(".star"))]))"""


class Markup(DCT):
    """It invents a wave in a flat window."""

    name = MARKUP

    def decode(self, measurements):
        estimate = super().decode(measurements)
        return 0.9 * estimate + 3 * (estimate.std(1, keepdim=True) < 1e-4)


@pytest.fixture(scope="module")
def run(tmp_path_factory, ecg):
    """Three methods at two rates. The first patient is long, one has an artefact, and a late one a flat window."""
    base = tmp_path_factory.mktemp("page")
    (base / "own").mkdir()
    for index in range(PATIENTS):
        samples = ecg[800 * index :][: 512 if index else 7680].copy()
        if index == 50:
            samples[300:340:2] = 15
        if index == 70:
            samples[256:] = 0.5
        name = f"{index:02}{MARKUP * (not index)}"
        np.savetxt(
            base / f"own/{name}.csv",
            np.c_[np.arange(len(samples)) / 360, samples],
            "%.6f",
            ",",
            header="time,II",
            comments="",
        )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ecgcs.reports.output.curves", lambda summary, protocol: {})
        data = ECGDataModule(base / "own", split="all")
        evaluate(Grid([Markup, "dct", "omp"], [0.1, 0.4]), data, out=base / "out", command="</script><b>")
    return base / "out"


@pytest.fixture(scope="module")
def references(tmp_path_factory):
    """By data, the results and a folder that has their page."""
    made = {}
    for data in ("wide", "mitdb"):
        contents, folder = Contents.of(reference_for(data)), tmp_path_factory.mktemp(data)
        (folder / "report.html").write_text(html_of(contents, contents.main()), encoding="utf-8")
        made[data] = contents.results, folder
    return made


@pytest.fixture(scope="module")
def tab():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"]).new_page()
        tab.set_default_timeout(15_000)
        yield tab


@pytest.fixture
def visit(tab):
    """Open a folder's page anew. It must work offline and without an error."""
    problems = []
    listeners = {
        "console": lambda message: message.type == "error" and problems.append(message.text),
        "pageerror": lambda error: problems.append(error),
        "request": lambda request: request.url.endswith("/report.html") or problems.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(folder, width=1280):
        tab.set_viewport_size({"width": width, "height": 720})
        tab.goto((folder / "report.html").as_uri())
        return tab

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not problems


def choose(page, names):
    page.evaluate("document.getElementById('choice').open = true")
    page.click("#none")
    for name in names:
        page.locator("#shown").get_by_label(name, exact=True).check()


def shown_rows(page):
    return page.locator(".ranking:visible table").evaluate(ROWS)


def rows_of(table):
    """As `shown_rows` gives them."""
    rows = []
    for index, row in enumerate(table.rows):
        rows += [[[heading, False, False]] for heading in [table.headings.get(index)] if heading]
        rows.append([[value.text, value.bold, bool(value.star)] for value in map(as_value, row)])
    return rows


def commanded(page):
    """The methods of the command that the page offers."""
    words = shlex.split(page.text_content("#command"))
    return words[words.index("--method") + 1 : words.index("--metric")] if "--method" in words else []


def drawn(page):
    """The colours of the reconstructions in the viewer's upper panel."""
    colours = page.locator("#trace path").evaluate_all(
        "paths => paths.map((path) => path.getAttribute('d') && path.getAttribute('stroke'))"
    )
    return colours[1 : len(colours) // 2]


def figure(page, method, column):
    """A link in the table of worst cases."""
    table = page.locator("section", has_text="Invented windows and")
    return table.locator("tr", has_text=method).locator("td").nth(column).locator("a")


@pytest.mark.parametrize(
    ("data", "names"),
    [
        ("wide", ["sdae", "inception-lstm", "pnp-gmm"]),
        ("wide", ["strip-net", "ista-net", "unrolled (gaussian)"]),
        ("wide", ["pca", "dct", "sdae", "cae", "strip-net", "csnet", "pnp-gmm"]),
        ("mitdb", ["sdae"]),
        ("mitdb", None),
    ],
)
def test_a_choice_gets_the_groups_order_bold_and_stars_of_the_command_that_it_offers(visit, references, data, names):
    results, folder = references[data]
    page = visit(folder)
    if names:
        choose(page, names)
    assert len(commanded(page)) == len(names or ())
    assert shown_rows(page) == rows_of(Contents.of(results, commanded(page)).ranking())


def test_the_choice_holds_everywhere_and_outlasts_a_reload(visit, references):
    page = visit(references["wide"][1])
    assert page.locator("#differences table").is_hidden() and page.locator("#chart svg").count() == 2
    choose(page, ["sdae", "inception-lstm", "pnp-gmm"])
    page.reload()
    page.evaluate("document.querySelectorAll('body > details:not(#protocol)').forEach((part) => { part.open = true; })")
    assert not re.search("unrolled|strip-net|tcsso", page.inner_text("body")) and "annealed" in page.inner_text(
        "#chart"
    )
    charts = page.locator("#chart svg").evaluate_all("charts => charts.map((chart) => chart.ariaLabel)")
    assert charts == ["PRDN (%)", "SNR (dB)", "PCC"] and len(drawn(page)) == 3
    assert page.locator("#differences tbody tr").count() == 3
    by_database = page.locator("section", has_text="by database")
    assert re.search(r"pnp-gmm.*?\d\.\d\d\s*±\d", by_database.inner_text(), re.DOTALL)


def test_the_offered_command_makes_the_table_as_shown(visit, run, cli, monkeypatch):
    page = visit(run)
    choose(page, [MARKUP, "omp"])
    page.select_option("#metric", "PCC")
    assert "PCC" in page.inner_text(".ranking:visible h3") and page.locator("b").count() == 0
    monkeypatch.chdir(shutil.copytree(run, "copy"))
    cli(*shlex.split(page.text_content("#command"))[1:])
    made = re.findall(r"\d\.\d{4}", Path("chosen/paper/table.md").read_text(encoding="utf-8"))
    assert made == [text for row in shown_rows(page) for text, *_ in row[1:]] and len(made) == 4


def test_after_back_the_metric_box_agrees_with_the_table(visit, run):
    page = visit(run)
    page.select_option("#metric", "PCC")
    figure(page, "omp", 2).click()
    page.select_option("#metric", "SNR")
    page.go_back()
    assert page.input_value("#metric") == "PCC" == page.inner_text(".ranking:visible h3")
    page.goto("about:blank")
    page.go_back()
    assert page.input_value("#metric") == "PCC" == page.inner_text(".ranking:visible h3")


def test_a_worst_case_opens_the_figure_clicked_with_every_method_in_its_own_colour(visit, run):
    page = visit(run)
    assert re.search(r"very worst error, .* mV, lies in record 50\.", page.inner_text("body"))
    colours = (
        page.locator("#chart svg")
        .first.locator(".curve > text")
        .evaluate_all(
            "names => Object.fromEntries(names.map((name) => [name.firstChild.textContent, name.getAttribute('fill')]))"
        )
    )
    link = figure(page, "omp", 4)
    link.click()
    assert float(link.inner_text()) < 5 and f"Largest errors here: omp {link.inner_text()} mV." in page.inner_text(
        "#caption"
    )
    assert drawn(page) == [colours["omp (gaussian)"]] and not re.match("0[0-7]", page.input_value("#track").split()[1])
    for name in (MARKUP, "dct"):
        page.locator("#methods").get_by_label(name).check()
    assert sorted(drawn(page)) == sorted(colours.values()) and len(set(drawn(page))) == 3


def test_every_method_is_stored_as_it_was_scored_at_the_others_worst_windows(run):
    results = Results.load(run)
    traces = results.traces.query("method != ''").merge(
        results.traces.query("method == ''"), on=["m", "record", "window"]
    )
    assert (traces.groupby(["m", "record", "window"])["method_x"].nunique() == 3).all()
    scored = traces.rename(columns={"method_x": "method"}).merge(
        results.windows, on=["method", "m", "record", "window"]
    )
    rebuilt, original = np.stack(scored["samples_x"]), np.stack(scored["samples_y"])
    prd = 100 * np.linalg.norm(rebuilt - original, axis=1) / np.linalg.norm(original, axis=1)
    assert np.allclose(prd, scored["prd"], rtol=0.002) and scored["record"].nunique() > 9


def test_a_count_of_invented_windows_opens_their_list_and_a_window(visit, run):
    page = visit(run)
    figure(page, MARKUP, 3).click()
    assert "70 II: 1" in page.inner_text("#case") and re.search(r"it's 2\.95 mV", page.inner_text("#caption"))


def test_a_window_is_listed_by_its_true_place_among_all_of_its_lead(visit, run):
    page, traces = visit(run), set()
    choose(page, ["omp"])
    windows = Results.load(run).windows.query("method == 'omp' and m == 24 and record.str.startswith('00')")
    order = [f"{256 * window / 360:.1f}" for window in windows.sort_values("snr")["window"]]
    listed = re.findall(r"at ([\d.]+) s: (\d?)\w* ?lowest SNR of omp", page.inner_text("#stretch"))
    assert len(listed) > 1 and all(order[int(place or 1) - 1] == seconds for seconds, place in listed)
    for act in (
        lambda: page.click("#worst"),
        lambda: page.click("#worst"),
        lambda: page.select_option("#rate", label="rate 0.4"),
        lambda: page.select_option("#track", index=1),
    ):
        act()
        traces.add(page.inner_html("#trace"))
    assert len(traces) == 4 and all("<path" in trace and "NaN" not in trace for trace in traces)


def test_the_reference_tells_the_methods_apart_and_says_what_it_lacks(visit, references):
    page = visit(references["wide"][1])
    errors = [float(text) for text in page.locator("[data-jump*=worst]").all_inner_texts()]
    assert len(errors) > 60 and max(errors) < 50 and max(errors) > 3 * min(errors)
    link = figure(page, "tcsso", 2).first
    link.click()
    assert f": {link.inner_text()} mV" in page.inner_text("#case .best") and "keep no samples" in page.inner_text(
        "#case"
    )
    assert page.locator("#trace").is_hidden()
    very_worst = page.locator("#case li a").first
    size = very_worst.inner_text().rpartition(": ")[2]
    very_worst.click()
    assert f"tcsso {size} (" in page.inner_text("#caption") and "own samples at 500 Hz" in page.inner_text("#caption")


@pytest.mark.parametrize("width", [1280, 390])
def test_no_name_covers_a_curve_and_nothing_is_wider_than_the_screen(visit, references, width):
    page = visit(references["wide"][1], width)
    covered = page.locator("#chart svg").evaluate_all("""charts => charts.flatMap((chart) => {
        const boxes = (selector) => [...chart.querySelectorAll(selector)].map((part) => part.getBBox());
        const meet = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width
            && a.y < b.y + b.height && b.y < a.y + a.height;
        return boxes(".curve > text").map((name) => boxes(".curve > path").some((curve) => meet(name, curve))
            || name.x + name.width > chart.clientWidth);
    })""")
    assert len(covered) > 20 and not any(covered)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    last = page.locator(".ranking:visible td").last.bounding_box()
    assert last["x"] + last["width"] <= width


@pytest.mark.parametrize("width", [1280, 390])
def test_a_studys_page_shows_each_table_with_its_chart_and_leads_to_every_condition(visit, study, width):
    page = visit(study, width)
    assert page.locator("h2").all_text_contents() == page.locator("nav a").all_text_contents() == ["bits", "sizes"]
    scores = pd.read_csv(study / "bits/summary.csv").set_index(["method", "bits"])["snr"]
    rows = {name: cells for (name, *_), *cells in page.locator("#bits table").evaluate(ROWS) if cells}
    assert [text for text, *_ in rows[MARKUP]] == [f"{scores[MARKUP, bits]:.2f}" for bits in (3, 8)]
    assert page.locator("#bits circle title").all_text_contents().count(f"{MARKUP}: {scores[MARKUP, 3]:.2f}") == 1
    assert "Bits per measurement" in page.text_content("#bits thead") and "Bits per" in page.text_content("#bits svg")
    assert page.locator("#sizes .heading").count() == page.locator("#sizes svg").count() == 2
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.get_by_role("link", name="own, N = 256, 3 bits").click()
    assert "3 bits" in page.text_content("h1 + .note") and page.locator("#trace path").count()


def test_a_readers_tables_and_changed_strips_follow_the_choice(visit, ecg):
    def steep(lead, fs):
        return {MARKUP: float(np.percentile(np.abs(np.diff(lead)), 98) > 0.05)}

    write_patients("own", ecg, 4, 2048)
    evaluate(Grid(["dct", "pca"], [0.02, 0.5]), ECGDataModule("own", split="all"), out="a", reader=steep)
    page = visit(Path("a").resolve(), 390)
    table = page.locator("section", has_text="Labels changed").locator("table")
    assert [row[1][0] for row in table.evaluate(ROWS) if row[0][0] == "dct"] == ["100.0 [51.0, 100.0]"]
    assert page.locator("#changed details:visible").count() == 2
    choose(page, ["dct"])
    page.locator("#changed summary:visible").click()
    assert page.locator("#changed li:visible").count() == 4 and page.locator("#changed svg:visible").count() == 3
    assert f"{MARKUP} (1.00) became no label" in page.locator("#changed li:visible").first.text_content()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.fixture(scope="module")
def study(tmp_path_factory, ecg):
    base = tmp_path_factory.mktemp("study")
    write_patients(base / "own", ecg, 2, 1024)
    tables = {"bits": {"bits": [3, 8]}, "sizes": {"n": [128, 256], "rate": [0.1, 0.3]}}
    tables = {name: table | {"data": "own", "split": "all", "metric": "snr"} for name, table in tables.items()}
    (base / "s.yaml").write_text(yaml.safe_dump({"methods": {MARKUP: "omp", "SP": "sp"}, "tables": tables}))
    assert main(["study", str(base / "s.yaml"), "--out", str(base / "out")]) == 0
    return base / "out"
