"""Whole databases, and more signal than is kept in memory."""

import gc
import pickle
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import torch

from benchmarks.scale import multiply
from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.datamodules import ECGDataModule, ReadOptions, spool
from ecgcs.datamodules.databases import DATABASES
from ecgcs.recordings.resampling import resample
from tests.support import summary, write_patients, write_record


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 300_000)
    monkeypatch.setattr(spool, "FILE_BYTES", 2**20)


def test_mapped_signals_are_the_same_signals(ecg, request):
    write_patients("own", ecg, 10, 10_000)
    held = ECGDataModule("own", resample=250)
    expected = held.signals.draw(600, 256)
    request.getfixturevalue("little_memory")
    mapped = ECGDataModule("own", resample=250)
    assert torch.equal(mapped.signals.draw(600, 256), expected) and mapped._spool._maps
    assert np.array_equal(mapped.train_tracks[-1].original.samples, held.train_tracks[-1].original.samples)
    assert torch.equal(pickle.loads(pickle.dumps(mapped)).signals.draw(600, 256), expected)


def test_ten_times_the_records_take_little_more_memory(ecg, little_memory):
    def peak(count):
        for index in range(count):
            Path(f"own{count}").mkdir(exist_ok=True)
            np.save(f"own{count}/{index}.npy", resample(ecg, 360, 360 + 4 * index)[: len(ecg)])  # none is a copy
        tracemalloc.start()
        ECGDataModule(f"own{count}", options=ReadOptions(360, "mV")).signals.draw(1000, 256)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(4)  # imports
    assert peak(50) - peak(5) < 0.15 * 45 * ecg.nbytes  # the sketches stay in memory


@pytest.mark.skipif(not Path("/proc/self/smaps").exists(), reason="needs Linux")
def test_preparing_to_draw_reads_no_mapped_signal(ecg, little_memory, monkeypatch):
    def mapped_kilobytes():
        entries = re.findall(r"\(deleted\)\n(?:.*\n)*?Rss: +(\d+)", Path("/proc/self/smaps").read_text())
        return sum(map(int, entries))

    write_patients("own", ecg, 10, 10_000)
    monkeypatch.setattr(spool.Spool, "release", lambda _: None)
    gc.collect()
    data, before = ECGDataModule("own", resample=250), mapped_kilobytes()
    signals = data.signals
    assert mapped_kilobytes() <= before
    signals.draw(600, 256)
    assert mapped_kilobytes() > before


def test_a_full_disk_gets_a_remedy(ecg, little_memory, monkeypatch):
    def refuse(**_):
        raise OSError(28, "No space left on device")

    write_patients("own", ecg, 10, 10_000)
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", refuse)
    with pytest.raises(EcgcsError, match=r"No space left.*TMPDIR"):
        _ = ECGDataModule("own").train_tracks


def test_all_of_ptb_xl_goes_by_its_folds(databases, cli, little_memory):
    multiply(databases / "ptb-xl", Path("data/ptb-xl"), 10, 2)
    data = ECGDataModule("ptb-xl-full")
    assert (data.source.splits["validation"], data.source.splits["test"]) == (
        ["8", "10", "1008", "1010"],
        ["9", "1009"],
    )
    cli("train --method pca --data ptb-xl-full --pca.windows 2000 --out a")
    cli("evaluate --run a --out b")
    assert summary("b")["windows"].tolist() == [2 * 8 * 14]
    with pytest.warns(EcgcsWarning, match="lacks 490 of the benchmark's records"):
        assert ECGDataModule("ptb-xl").source.splits["test"] == ["9"]


def test_all_of_chapman_keeps_the_benchmarks_splits_and_passes_over_a_damaged_file(ecg):
    folder, names = Path("data/ecg-arrhythmia/WFDBRecords/01"), [f"JS{number:05}" for number in range(300, 460)]
    for index, name in enumerate(names):
        write_record(folder, name, ecg[600 * index :][:600], 360, ["II"])
        (folder / f"{name}.dat").rename(folder / f"{name}.mat")
        (folder / f"{name}.hea").write_text((folder / f"{name}.hea").read_text().replace(".dat", ".mat"))
    (folder / "JS00400.hea").write_text("JS00400 12 500 5000 23-Mar-2021 JS00400.mat")
    data = ECGDataModule("chapman-full", leads=["II"], split="all")
    splits = data.source.splits
    assert set(names) & set(DATABASES["chapman"].splits["test"]) < set(splits["test"])
    assert sorted(data.all_records) == names and 70 < len(splits["train"]) < 90
    with pytest.warns(EcgcsWarning, match="JS00400 is left out"):
        assert len(data.test_tracks) == 159
    with pytest.warns(EcgcsWarning), pytest.raises(EcgcsError, match="no lead"):
        _ = data.changed(leads=["V9"]).test_tracks
