"""What TensorBoard gets of one training of three methods, and how it opens in a browser."""

import json
import shutil
from contextlib import contextmanager
from threading import Thread
from urllib.request import urlopen

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import SESSION_START_INFO_TAG, parse_session_start_info_plugin_data

from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, train
from ecgcs.harness.training.tensorboard import DrawStrips
from tests.support import wait_for

SNR = "1 Validation/1 SNR (dB)"
RUNS = "0.1_cae", "0.1_pca", "0.1_sdae"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The folder, each model's validation SNR, and the typical ECG of each. The networks see 480 windows each."""
    folder, typical, draw = tmp_path_factory.mktemp("run"), [], DrawStrips._draw

    def noting(self, tags, snr, original, *more):
        typical.extend([(self.title, original)] * ("2 Strips/typical" in tags))
        draw(self, tags, snr, original, *more)

    scores = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DrawStrips, "_draw", noting)
        patch.setattr("ecgcs.harness.training.tensorboard._TIME_SHARE", 100)
        options = {"sdae": {"batch_size": 40}, "cae": {"batch_size": 20}, "pca": {"windows": 999}}
        for names, steps in ((["sdae"], 12), (["cae", "pca"], 24)):
            grid = Grid(names, [0.1], options={name: options[name] for name in names})
            for model in train(grid, ECGDataModule(), folder, {"max_steps": steps}).trained:
                scores[f"0.1_{model.method}"] = model.provenance.validation["snr"]
    return folder / "tensorboard", scores, typical


def log(folder):
    return EventAccumulator(str(folder)).Reload()


def test_every_curve_runs_over_windows_from_before_the_first_step_to_the_kept_score(run):
    folder, scores, _ = run
    assert sorted(path.name for path in folder.iterdir()) == list(RUNS)
    curves = {name: log(folder / name).Scalars(SNR) for name in RUNS}
    assert [point.step for point in curves["0.1_sdae"]] == [*range(0, 481, 40), 481]
    assert [point.step for point in curves["0.1_cae"]] == [*range(0, 481, 20), 481]
    assert {point.step for point in curves["0.1_pca"]} == {0, 480}
    assert np.ptp([point.value for point in curves["0.1_pca"]]) == 0
    assert {name: curve[-1].value for name, curve in curves.items()} == pytest.approx(scores, abs=1e-4)


def test_the_further_points_change_no_weights(run, monkeypatch):
    monkeypatch.setattr("ecgcs.harness.training.tensorboard.LogProgress._add_point", lambda *_: None)
    grid = Grid(["sdae"], [0.1], options={"sdae": {"batch_size": 40}})
    (model,) = train(grid, ECGDataModule(), "a", {"max_steps": 12}).trained
    assert model.provenance.validation["snr"] == run[1]["0.1_sdae"]


def test_a_fine_tuning_starts_at_the_score_that_it_had(run):
    grid = Grid(["sdae"], [0.1], options={"sdae": {"batch_size": 40}})
    train(grid, ECGDataModule(), "a", {"max_steps": 1}, start_from=run[0].parent)
    first, second, _ = log("a/tensorboard/0.1_sdae").Scalars(SNR)
    assert (first.step, second.step) == (0, 40)
    assert first.value == pytest.approx(run[1]["0.1_sdae"], abs=1e-4)


def test_the_typical_strip_is_one_ecg_and_names_its_method(run):
    titles, strips = zip(*run[2], strict=True)
    assert set(titles) == {f"{name}, learned, rate 0.1" for name in ("sdae", "cae", "pca")}
    assert all(strip.equal(strips[0]) for strip in strips)


def test_hparams_has_the_same_few_columns_for_every_run(run):
    for name in RUNS:
        content = log(run[0] / name).PluginTagToContent("hparams")[SESSION_START_INFO_TAG]
        assert set(parse_session_start_info_plugin_data(content).hparams) == {"method", "rate", "options"}


@contextmanager
def serving(folder):
    """TensorBoard on loopback, once it has read all the runs."""
    from tensorboard.program import TensorBoard

    board = TensorBoard()
    board.configure(logdir=str(folder), host="127.0.0.1", port=0, load_fast="false", reload_interval=0)
    server = board._make_server()
    Thread(target=server.serve_forever, daemon=True).start()
    try:
        url = server.get_url()
        wait_for(lambda: len(json.load(urlopen(f"{url}data/plugin/scalars/tags"))) == len(RUNS))
        yield url
    finally:
        server.shutdown()


def test_it_opens_on_the_validation_scores_of_every_method(run):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    with serving(run[0]) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        tab = browser.new_page(viewport={"width": 1280, "height": 720})
        tab.goto(url)
        cards = tab.locator("scalar-card")
        expect(cards.first).to_contain_text(SNR, timeout=60_000)
        expect(cards.nth(1)).to_contain_text("2 PRD (%)")
        for text in (*RUNS, "481"):  # the last step, in windows
            expect(cards.first).to_contain_text(text, timeout=30_000)
        assert cards.nth(1).bounding_box()["y"] < 400
