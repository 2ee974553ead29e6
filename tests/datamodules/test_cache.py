"""The cache on disk."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from ecgcs.core import EcgcsWarning
from ecgcs.datamodules import ECGDataModule, ReadOptions, cache
from ecgcs.datamodules.cache import Cache

FOLDER = Path("cache")


@pytest.fixture(autouse=True)
def own_folder(monkeypatch):
    monkeypatch.setenv("ECGCS_CACHE", str(FOLDER.absolute()))


def remember(key, value, code="core/gaps.py"):
    return Cache([code]).remember(key, lambda: value)


def test_arrays_and_json_come_back():
    arrays = [np.arange(6.0).reshape(2, 3).T, np.array(["N", "paced"]), np.ones(3, bool), np.zeros((0, 3), np.int16)]
    remember("key", {"arrays": arrays, "more": [None, np.float32(0.5), "µV"]})
    found = remember("key", None)
    assert found["more"] == [None, 0.5, "µV"] and found["arrays"][0].flags.writeable
    assert all(a.dtype == b.dtype and np.array_equal(a, b) for a, b in zip(arrays, found["arrays"], strict=True))
    with pytest.raises(TypeError):
        remember("other", np.array([object()]))


def test_the_key_is_the_content_and_the_code():
    samples = np.arange(5000.0)
    assert remember([samples, 360], 1) == remember([samples.copy(), 360], 2) == 1
    samples[2500] += 1
    assert remember([samples, 360], 3) == 3 and remember([samples, 250], 4) == 4
    for text in ("first", "second"):
        Path("code.py").write_text(text)
        cache._code_digest.cache_clear()  # as in a new process
        assert remember("key", text, Path("code.py").absolute()) == text


@pytest.mark.parametrize("mapped_bytes", [1, 2**22])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-20] + b"x" + b[-19:]])
def test_a_damaged_entry_is_made_again(monkeypatch, damage, mapped_bytes):
    monkeypatch.setattr(cache, "MAPPED_BYTES", mapped_bytes)
    remember("key", np.arange(100))
    remember("key", None)[:] = 0  # a caller's edit stays out of the entry
    assert remember("key", None).sum() == 4950
    (entry,) = FOLDER.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert remember("key", 2) == remember("key", 3) == 2


@pytest.mark.parametrize("place", ["off", "file/cache"])
def test_switched_off_or_unwritable_it_computes(monkeypatch, place):
    Path("file").touch()
    monkeypatch.setenv("ECGCS_CACHE", place)
    assert [remember("key", 1), remember("key", 2)] == [1, 2] and list(Path().iterdir()) == [Path("file")]


def test_it_is_bounded_and_evicts_only_its_own_least_used_files(monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 100_000)
    FOLDER.mkdir()
    (FOLDER / "notes.txt").write_text("mine")
    (left_by_a_kill := FOLDER / f"{'0' * 32}.entry.01234567").write_bytes(bytes(30_000))
    for key in range(60):
        remember(key, np.full(500, key))
        assert remember(0, None) is not None and sum(file.stat().st_size for file in FOLDER.iterdir()) <= 100_000
    assert remember(1, None) is None and (FOLDER / "notes.txt").exists() and not left_by_a_kill.exists()


def test_runs_that_write_and_evict_at_once_get_whole_results(monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 300_000)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda step: remember(step // 4 % 7, np.full(9000, step // 4 % 7)), range(200)))
    assert all(np.array_equal(found, np.full(9000, step // 4 % 7)) for step, found in enumerate(results))


@pytest.fixture
def ludb(databases):
    """A copy of four records: 1 and 2 train, 121 validates and 151 is tested."""
    Path("data/ludb").mkdir(parents=True)
    for file in (databases / "ludb/data").iterdir():
        if file.stem in ("1", "2", "121", "151"):
            shutil.copyfile(file, Path("data/ludb") / file.name)

    def opened(**arguments):
        data = ECGDataModule("ludb", **arguments)
        data.source.splits = {"train": ["1", "2"], "validation": ["121"], "test": ["151"]}
        return data

    return opened


def contents(track):
    fields = {
        name: np.asarray(value).tobytes() if isinstance(value, np.ndarray) else value
        for name, value in vars(track).items()
    }
    return fields | {"waves": track.waves and track.waves.path, "original": track.original and contents(track.original)}


def test_cached_tracks_are_the_same_tracks_and_are_not_read_again(databases, monkeypatch):
    def load():
        wide = ECGDataModule("wide", databases, records=["ludb/151", "svdb/800", "mitdb/100", "ptb-xl/9"])
        return list(map(contents, wide.test_tracks + ECGDataModule("vfdb", databases).load(["418"])))

    cold = load()
    with monkeypatch.context() as patch:
        patch.setattr("ecgcs.datamodules.public.open_recording", None)
        assert load() == cold
    monkeypatch.setenv("ECGCS_CACHE", "off")
    assert load() == cold


def test_another_file_lead_or_rate_is_read_anew_and_warnings_are_repeated(ludb):
    first = ludb().test_tracks[0]
    assert ludb(resample=250).test_tracks[0].fs == 250 and ludb(leads=["V2"]).test_tracks[0].lead == "V2"
    for _ in range(2):
        with pytest.warns(EcgcsWarning, match="--unit uV is not used"):
            _ = ludb(options=ReadOptions(unit="uV")).test_tracks
    file = Path("data/ludb/151.dat")
    stamp = file.stat()
    file.write_bytes(Path("data/ludb/2.dat").read_bytes())
    os.utime(file, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    with pytest.warns(EcgcsWarning, match="151 differ from those"):
        assert not np.array_equal(ludb().test_tracks[0].samples, first.samples)


def test_training_leaves_the_test_records_unread_yet_keeps_a_copy_of_one_out(ludb):
    Path("data/ludb/151.dat").rename("hidden")
    assert {track.record for track in ludb().train_tracks} == {"1", "2"}
    Path("hidden").rename("data/ludb/151.dat")
    shutil.copyfile("data/ludb/151.dat", "data/ludb/2.dat")
    Path("data/ludb/2.hea").write_text(Path("data/ludb/151.hea").read_text().replace("151.dat", "2.dat"))
    with pytest.warns(EcgcsWarning) as caught:
        assert {track.record for track in ludb().train_tracks} == {"1"}
    assert "2 is identical to test record 151" in str(caught[-1].message)
