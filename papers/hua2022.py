"""Hua et al. 2022, "Deep Compressive Sensing on ECG Signals with Modified Inception Block and LSTM"."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.errors import require
from ..core.sensing import RATES
from ..datamodules.datamodule import ECGDataModule
from ..datamodules.track import Track, content_digest
from ..device.channel import Channel
from ..harness.evaluation.run import evaluate
from ..harness.grid import Grid
from ..harness.store import load_method
from ..reports.figures import curves
from ..reports.published import HUA_MITDB, HUA_MITDB_PRD, HUA_NIFEADB, HUA_NIFEADB_PRD
from ..reports.statistics import summarise
from .notebook import Notebook, round_trip

NETWORKS, SOLVERS = ("inception-lstm", "csnet", "cae"), ("bsbl-bo", "omp", "sp")
TWO_RATES = (0.1, 0.4)
TABLE_5 = {32: (20.22, 32.35), 24: (18.47, 25.63)}  # published SNR at the two rates, by the noise's level
TABLE_5_PRD = {32: (11.11, 2.45), 24: (12.73, 5.25)}
Published = Mapping[tuple[str, str], Sequence[float]]


def _score(
    book: Notebook, name: str, grid: Grid, data: ECGDataModule, trained: str | None, channel: Channel | None = None
) -> pd.DataFrame:
    outcome = evaluate(grid, data, trained and book.run_folder(trained), book.run_folder(name) / "results", channel)
    problems = outcome.failed | outcome.skipped
    require(not problems, " ".join(f"{cell}: {reason}" for cell, reason in problems.items()))
    summary = summarise(outcome.results)
    if len(grid.methods) > 1:
        book.add_figure("snr_vs_rate", curves(summary, outcome.results.protocol)["snr_vs_rate"])
    return summary.sort_values("m")


def _beside(
    book: Notebook,
    title: str,
    summary: pd.DataFrame,
    published_snr: Published,
    published_prd: Published,
    note: str = "",
) -> None:
    rates, snr, prd = list(summary["rate"].unique()), dict[str, Sequence[float]](), {}
    for key in published_snr:
        if len(rows := summary[(summary["method"] == key[0]) & (summary["sensing"] == key[1])]):
            name = key[0] if summary["method"].nunique() > 1 else key[1]
            snr[name], prd[name] = rows["snr"], rows["prd"]
            for table, published in ((snr, published_snr), (prd, published_prd)):
                table[f"{name}, published"] = [published[key][RATES.index(rate)] for rate in rates]
    book.table(f"{title}: SNR in dB", "Rate", rates, snr, note)
    book.table(f"{title}: PRD in %", "Rate", rates, prd, note)
    ours = {name: figures for name, figures in prd.items() if not name.endswith("published")}
    book.curves("prd_vs_rate", rates, ours, "sensing rate", "mean PRD (%)", log=True)


def table3(book: Notebook) -> None:
    """The six methods on mitdb, with the shipped weights."""
    grid = Grid([*NETWORKS, *SOLVERS], book.pick(RATES, TWO_RATES))
    _beside(book, "Table 3, mitdb", _score(book, "table3", grid, book.data("mitdb"), None), HUA_MITDB, HUA_MITDB_PRD)


def traces(book: Notebook) -> None:
    """Figure 7: five seconds of record 100 at rate 0.1."""
    original = book.data("mitdb", records=["100"]).test_tracks[0].samples[None, :1792]
    rows = {
        f"{name} (mV)": [original[0], round_trip(load_method(name, 0.1), original)[0]] for name in (*SOLVERS, *NETWORKS)
    }
    book.traces("record_100", 360, rows)


def table2(book: Notebook) -> None:
    """The network with a Gaussian or Bernoulli matrix in place of its encoder, and Figure 5."""
    data = book.data("mitdb")
    grid = Grid(["inception-lstm"], TWO_RATES, ["gaussian", "bernoulli"], options={"inception-lstm": {"epochs": 6}})
    run = book.train("table2", grid, data)
    random = _score(book, "table2", grid, data, "table2")
    learned = _score(book, "table2-learned", Grid(["inception-lstm"], TWO_RATES), data, None)
    original = book.data("mitdb", records=["109"]).test_tracks[0].samples[None, :1792]
    runs = {"gaussian": run, "bernoulli": run, "learned": None}
    methods = {kind: load_method("inception-lstm", 0.1, kind, run=folder) for kind, folder in runs.items()}
    rows = {f"{kind} (mV)": [original[0], round_trip(method, original)[0]] for kind, method in methods.items()}
    book.traces("record_109", 360, rows)
    _beside(
        book,
        "Table 2, sensing",
        pd.concat([learned, random]),
        HUA_MITDB,
        HUA_MITDB_PRD,
        "Random sensing is trained for 6 epochs.",
    )


class _Noisy(ECGDataModule):
    """mitdb with white noise `level` dB below each record's power, in training and test signals alike."""

    level = 0

    def load(self, records: Sequence[str]) -> list[Track]:
        return [self._noisy(track) for track in super().load(records)]

    def _noisy(self, track: Track) -> Track:
        noise = np.random.default_rng(zlib.crc32(track.record.encode())).standard_normal(len(track.samples), np.float32)
        samples = track.samples + noise * np.sqrt(np.mean(track.samples**2)) * 10 ** (-self.level / 20)
        return replace(track, samples=samples, origins=(content_digest(samples), *track.origins))


def table5(book: Notebook) -> None:
    """Noisy signals. The paper does not say if the noisy or the clean one is the reference, so both are given."""
    rows: dict[str, Mapping[str, Sequence[float]]] = {}
    for level in TABLE_5:
        name, noisy = f"table5-{level}", _Noisy("mitdb", book.data_dir)
        noisy.level = level
        grid = Grid(["inception-lstm"], TWO_RATES, options={"inception-lstm": {"epochs": 1, "learning_rate": 3e-4}})
        book.train(name, grid, noisy, start_from="shipped")
        rows[f"{level} dB, against noisy"] = _score(book, name, grid, noisy, name)
        rows[f"{level} dB, against clean"] = _score(
            book, f"{name}-clean", grid, book.data("mitdb"), name, Channel(noise_snr=level)
        )
        rows[f"{level} dB, published"] = {"snr": TABLE_5[level], "prd": TABLE_5_PRD[level]}
    note = "The shipped networks, fine-tuned for one epoch on noisy signals."
    for metric, heading in (("snr", "SNR in dB"), ("prd", "PRD in %")):
        figures = {name: scores[metric] for name, scores in rows.items()}
        book.table(f"Table 5, noise: {heading}", "Rate", TWO_RATES, figures, note)


def table4(book: Notebook) -> None:
    """The six methods on the whole of NIFEADB."""
    data, rates = book.data("nifeadb"), book.pick(RATES, TWO_RATES[:1])
    book.train("table4", Grid(NETWORKS, rates), data)
    _beside(
        book,
        "Table 4, NIFEADB",
        _score(book, "table4", Grid([*NETWORKS, *SOLVERS], rates), data, "table4"),
        HUA_NIFEADB,
        HUA_NIFEADB_PRD,
    )


EXPERIMENTS = (table3, traces, table2, table5, table4)
