"""A user's own database: a declaration, or a folder with a table of patients."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.datamodules import Database, ECGDataModule, ReadOptions
from tests.support import ROOT, write_patients


def patients(data):
    return [sorted({t.patient for t in tracks}) for tracks in (data.train_tracks, data.val_tracks, data.test_tracks)]


@pytest.fixture
def table(ecg):
    """Six records p0 to p5 in `own`, and a function that writes their table."""
    write_patients("own", ecg, 6, 1024)

    def write(text, encoding="utf-8"):
        Path("own/patients.csv").write_text(text.replace(" ", "\n"), encoding)
        return ECGDataModule("own")

    return write


def test_the_example_trains_and_is_scored_by_patient(ecg, cli):
    Path("data/holters").mkdir(parents=True)
    for index, part in enumerate(ecg[: 14 * 1024].reshape(14, -1)):
        name = f"data/holters/P{index // 2 + 1:02}_{('day', 'night')[index % 2]}.csv"
        np.savetxt(name, np.c_[part / 2, part], "%.3f", ",", header="I,II", comments="")
    cli("train --method pca --pca.windows 1000 --out a --data", f"{ROOT}/examples/database.py:holters")
    cli("evaluate --run a --out b")
    from ecgcs.reports import Results

    tracks = Results.load("b").tracks
    assert tracks["patient"].tolist() == ["P06", "P06", "P07", "P07"] and set(tracks["lead"]) == {"II"}
    assert set(tracks["exposure"]) == {""} and pd.read_csv("b/summary.csv")["data"].tolist() == ["holters"]


@pytest.mark.filterwarnings("error::ecgcs.core.errors.EcgcsWarning")
@pytest.mark.parametrize(("mark", "encoding"), [(",", "utf-8"), (";", "utf-8-sig"), ("\t", "utf-16")])
def test_a_table_gives_the_patients_and_their_splits(table, mark, encoding):
    text = "Patient,File,Split a,p0.hea,test b,p1.dat,train c,p2,val b,p3, d,p4,Train a,p5,test"
    data = table(text.replace(",", mark), encoding)
    assert patients(data) == [["b", "d"], ["c"], ["a"]] and data.source.splits["train"] == ["p1", "p3", "p4"]


def test_without_splits_the_patients_are_split_and_not_the_files(table):
    data = table("record,patient p0,c p1,a p2,b p3,c p4,a p5,a")
    assert patients(data) == [["a"], ["b"], ["c"]]
    with pytest.warns(EcgcsWarning, match="Kept out of training.*: p3"):
        assert [t.record for t in data.changed(train_records=["p1", "p3"], records=["p0"]).train_tracks] == ["p1"]


def test_a_table_of_test_records_scores_them_whole(table):
    with pytest.warns(EcgcsWarning, match="lack of a patient: p1, p2"):
        data = table("record,patient,split p0,a,test")
    assert [len(track.samples) for track in data.test_tracks] == [1024]
    with pytest.raises(EcgcsError, match="no training records"):
        _ = data.train_tracks


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("p0,a,train p1,a,test", "Patient a is in both train and test"),
        ("p0,a,train p0,b,train", "gives p0 two patients"),
        ("p9,a,train", "names 'p9', which is no recording"),
        ("p0,a,tset", "Did you mean 'test'"),
        ("p0,a,train", "no test records"),
    ],
)
def test_a_wrong_table_is_refused(table, rows, message):
    with pytest.raises(EcgcsError, match=message):
        _ = table(f"record,patient,split {rows}").test_tracks


def test_a_table_that_cannot_be_used_is_an_error(table):
    with pytest.raises(EcgcsError, match=r"cannot be used as the table of patients.*headings record, patient"):
        table("name,age a,50")


def test_the_object_itself_can_be_passed_copied_and_pickled(table):
    database = Database("mine", "own", lambda record: f"n{int(record[1]) % 3}", resample=180, options=ReadOptions(360))
    data = pickle.loads(pickle.dumps(ECGDataModule(database))).changed(leads=["MLII"])
    assert patients(data) == [["n0"], ["n1"], ["n2"]] and (data.name, data.fs) == ("mine", 180)
    with pytest.raises(EcgcsError, match=r"Pass it again, or name it with --data FILE\.py:NAME"):
        ECGDataModule(data.location)


@pytest.mark.parametrize(
    ("declaration", "message"),
    [
        ("3", "is no Database"),
        ("Database('wide', 'own')", "cannot name"),
        ("Database('mine', 'elsewhere')", "There is no folder"),
        ("Database('mine', 'own', lambda record: record[9])", r"(?s)fails for record p0.*mine\.py.*line 2"),
        ("Database('mine', 'own', splits={'test': ['p7']})", "No record is of patient p7"),
    ],
)
def test_a_wrong_declaration_is_refused(table, declaration, message):
    Path("mine.py").write_text(f"from ecgcs.datamodules import Database\nmine = {declaration}\n")
    with pytest.raises(EcgcsError, match=message):
        ECGDataModule("mine.py:mine")
