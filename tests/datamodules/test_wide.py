"""The wide benchmark, on the real recordings."""

import json
from collections import Counter
from dataclasses import asdict

import numpy as np
import pytest
import wfdb

from ecgcs.core import EcgcsError
from ecgcs.core.method import Provenance
from ecgcs.datamodules import ECGDataModule, open_recording
from ecgcs.datamodules.balance import weights
from ecgcs.datamodules.databases import DATABASES, EIGHT_LEADS, WIDE_SHARES
from ecgcs.datamodules.labels import LABELS, ptb_xl_splits
from ecgcs.datamodules.noises import load_noises
from ecgcs.datamodules.overlap import exposures
from tests.support import ROOT


@pytest.fixture(scope="module")
def wide(databases):
    return ECGDataModule("wide", databases)


@pytest.fixture(scope="module")
def splits(wide):
    return {"train": wide.train_tracks, "validation": wide.val_tracks, "test": wide.test_tracks}


def test_the_splits_are_as_declared_and_nothing_had_to_be_dropped(wide, splits):
    counts = {"train": [20, 353, 250, 120, 999], "validation": [5, 81, 30, 30, 100]}
    for side, expected in (counts | {"test": [11, 66, 70, 50, 100, 87, 15]}).items():
        records = list(dict.fromkeys(track.record for track in splits[side]))
        assert records == wide.source.splits[side]
        assert list(Counter(record.split("/")[0] for record in records).values()) == expected
    assert wide.default_weights == "tuned" and wide.source.unnamed_patients == ("cinc2017",)
    assert ECGDataModule("mitdb").default_weights is None


def test_the_fixed_folds_are_the_tables(databases):
    declared = {record: side for side, records in DATABASES["ptb-xl"].splits.items() for record in records}
    assert declared == ptb_xl_splits([databases / "ptb-xl/ptbxl_database.csv"])


def shape(track):
    """The first seconds' ups and downs, which a copy keeps at any gain, offset or length."""
    return np.sign(np.diff(track.reference.samples[:2500])).astype(np.int8).tobytes()


@pytest.mark.parametrize("key", [lambda track: track.patient, lambda track: track.origins[0], shape])
def test_no_patient_and_no_recording_is_on_two_splits(splits, key):
    train, validation, test = ({key(t) for t in tracks if not t.is_dead} for tracks in splits.values())
    assert not (train & validation or train & test or validation & test)


@pytest.mark.parametrize("name", ["nifecgdb", "adfecgdb", "challenge-2013"])
def test_the_abdominal_splits_hold_no_copy_of_a_test_record_either(databases, name):
    """Training relies on this, and on the test above, to leave the test records unread."""
    source = ECGDataModule(name, databases).source
    opened = {
        s: [open_recording(source.folder.find(source.database.files(r)[0])) for r in records]
        for s, records in source.splits.items()
    }
    leads_of = {s: {one.read(lead).tobytes() for one in opened[s] for lead in one.select()} for s in opened}
    assert not leads_of["test"] & (leads_of["train"] | leads_of["validation"])


def test_the_record_that_is_left_out_is_a_copy_of_a_test_record(wide):
    left_out, tested = wide.load(["cinc2017/A00227", "cinc2017/A01176"])
    assert left_out.origins[0] == tested.origins[0] and shape(left_out) == shape(tested)


def test_what_is_scored(splits):
    seen = {}
    for track in splits["test"]:
        assert track.fs == 360 and track.reference.start == track.start == 0
        assert len(track.samples) / 360 == pytest.approx(len(track.reference.samples) / track.reference.fs, abs=0.004)
        leads, sizes = seen.setdefault(track.database, ({}, set()))
        leads[track.lead] = None
        sizes.add((track.reference.fs, len(track.reference.samples)))
    for name in ("ptb-xl", "chapman", "ludb"):
        assert (tuple(seen[name][0]), seen[name][1]) == (EIGHT_LEADS, {(500, 5000)})
    assert seen["mitdb"] == ({"MLII": None}, {(360, 204_800)}) and seen["ecgid"] == ({"ECG I": None}, {(500, 10_000)})
    assert seen["svdb"][1] == {(128, 38_400)} and len({track.patient for track in splits["test"]}) == 391


def test_labels_and_wave_marks(wide, splits):
    labels = {track.record: track.labels for tracks in splits.values() for track in tracks}
    assert {label for found in labels.values() for label in found} == set(LABELS)
    assert labels["ptb-xl/1"] == ("normal",) and labels["chapman/JS00001"] == ("atrial fibrillation",)
    ludb = Counter(label for record, found in labels.items() if record.startswith("ludb") for label in found)
    assert ludb == {"atrial fibrillation": 15, "paced": 9}  # the headers that name them
    track = next(track for track in splits["test"] if (track.record, track.lead) == ("ludb/151", "II"))
    onset, peak, end = track.waves["QRS"].T
    assert len(peak) > 5 and (onset < peak).all() and (peak < end).all()
    assert track.samples[np.rint(peak * 360).astype(int)].min() > np.quantile(track.samples, 0.95)


def test_mitdbs_labels_are_its_annotations(databases, splits):
    for track in (track for track in splits["test"] if track.database == "mitdb"):
        notes = wfdb.rdann(str(databases / track.record), "atr", sampto=204_800)
        changes = [(at, note) for at, note in zip(notes.sample, notes.aux_note, strict=True) if note.startswith("(")]
        lasting = Counter()
        for (at, note), until in zip(changes, [at for at, _ in changes[1:]] + [204_800], strict=True):
            lasting[note.strip("\0")] += until - at
        expected = {"(AFIB": ("atrial fibrillation",), "(P": ("paced",)}.get(lasting.most_common(1)[0][0], ())
        assert track.labels == expected, track.record


def test_training_and_validation_are_balanced(wide, splits):
    shares = Counter()
    for track, weight in zip(splits["train"], weights(splits["train"]), strict=True):
        shares[track.database] += weight
    assert shares == pytest.approx({name: share for name, share in WIDE_SHARES.items() if share})
    windows = Counter()
    for database, batch in zip(wide.val_databases, wide.val_dataloader(), strict=True):
        windows[database] += len(batch)
    assert set(windows) == set(shares) and all(280 < count <= 300 for count in windows.values())


def test_the_provenance_is_small_and_knows_each_side(wide, splits, databases):
    made = wide.provenance(Provenance())
    assert len(json.dumps(asdict(made))) < 60_000
    for side, expected in (("train", "samples"), ("validation", "validation"), ("test", "")):
        assert set(exposures(splits[side], made)) == {expected}
    other_lead = ECGDataModule("ptb-xl", databases, leads=["III"]).load(["1"])
    assert exposures(other_lead, made) == ["patient"]
    copy = ECGDataModule(databases / "ludb/data/7.hea", split="all").test_tracks  # as a user's file, all 12 leads
    assert Counter(exposures(copy, made)) == {"samples": 8, "patient": 4}


def test_a_database_of_test_records_trains_nothing(databases):
    with pytest.raises(EcgcsError, match="no training records"):
        _ = ECGDataModule("svdb", databases).train_tracks


def test_another_rate_scores_the_same_stretch(databases):
    track = ECGDataModule("svdb", databases, records=["800"], resample=250).test_tracks[0]
    assert (track.fs, len(track.samples), len(track.original.samples)) == (250, 75_000, 38_400)
    assert track.beats / 250 == pytest.approx(track.original.beats / 128, abs=0.003)


def test_the_noises(databases):
    noises = load_noises(180, databases)
    assert {name: noise.shape for name, noise in noises.items()} == dict.fromkeys(("bw", "em", "ma"), (2, 325_000))
    assert np.diff(noises["ma"]).std() / noises["ma"].std() > 3 * np.diff(noises["bw"]).std() / noises["bw"].std()


def test_the_docs_table_is_the_declarations():
    text = (ROOT / "docs/data.md").read_text()
    for name, database in DATABASES.items():
        counts = [str(len(database.splits.get(side, ()))) for side in ("train", "validation", "test")]
        leads = ", ".join(database.leads or ["all"]).replace("V1, V2, V3, V4, V5, V6", "V1 to V6")
        row = [f"`{name}`", database.title, f"`{database.folder or name}`", leads, *counts]
        assert f"| {' | '.join(row)} |" in text
        assert database.credit in (ROOT / "docs/credits.md").read_text()
    assert all(f"`{name}` {share:.0%}" in text for name, share in WIDE_SHARES.items() if share)


def test_holdout_has_700_recordings_that_wide_has_not_and_nothing_to_train_on(databases):
    from ecgcs.core import EcgcsError
    from ecgcs.datamodules.labels import table

    holdout, wide = ECGDataModule("holdout", databases), ECGDataModule("wide", databases)
    assert len(holdout.all_records) == 700 and all(map(holdout.source.has, holdout.all_records))
    assert not set(holdout.all_records) & set(wide.all_records)
    assert holdout.profile == wide.profile
    rhythms = table(databases / "challenge-2017/REFERENCE-v3.csv")
    assert sorted(rhythms[record[-6:]][0] for record in holdout.all_records[200:]) == ["A"] * 250 + ["N"] * 250
    with pytest.raises(EcgcsError, match="no training records"):
        holdout.train_dataloader()
