"""What a user's folder says about its patients and splits: by its subfolders, its table, or its name."""

import warnings
from pathlib import Path

import openpyxl
import pytest

from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.datamodules import Database, ECGDataModule
from ecgcs.datamodules.databases import DATABASES
from tests.support import write_patients

pytestmark = pytest.mark.filterwarnings("error::ecgcs.core.errors.EcgcsWarning")


def folder(records):
    """No signal is needed to tell the layout."""
    for record in records.split():
        Path("own", record).parent.mkdir(parents=True, exist_ok=True)
        Path("own", f"{record}.edf").touch()


def splits(data="own"):
    return [" ".join(records) for records in ECGDataModule(data).source.splits.values()]


@pytest.mark.parametrize(
    "expected",
    [
        ["Training/a Training/b", "Val/c", "Testing/d"],
        ["ecg/01_train_set/a", "ecg/02_dev_set/b", "ecg/03_test_set/c"],
        ["a b", "c", "test/d"],
        ["X_train", "X_val", "X_test"],
        ["a b", "test", "z"],
        ["train/af/a train/normal/b", "train/normal/c", "test/af/d test/normal/e"],
        ["train/N/a train/V/b", "train/V/c", "test/N/d test/V/e"],
        ["one/train/a one/train/b", "two/train/c", "one/test/d"],
        ["train/p1/a train/p1/b", "train/p2/a train/p2/b", "test/p3/a"],
        ["training2017/a training2017/b", "training2017/c", "training2017/d"],
        ["alice/a alice/b", "bob/a bob/b", "carol/a carol/b carol/c"],
        ["day1/sub-1/a day2/SUB-1/a", "day1/sub-2/a day2/sub-2/a", "day1/sub-3/a day2/sub-3/a"],
        ["af/100/a af/100/b", "normal/101/a", "af/102/a normal/102/b"],
        ["P1_day/a P1_night/a", "P2_day/a", "P3_day/a P3_night/a"],
        ["P1/test1/a P1/test2/a", "P2/test1/a", "P3/test1/a"],
    ],
)
def test_subfolders(expected):
    folder(" ".join(expected))
    assert splits() == expected


def test_a_record_beside_the_splits_is_left_out_and_a_patient_in_two_is_not_trained_on(ecg, cli):
    for name, start in (("train/P1", 0), ("train/P2", 1), ("val/P3", 2), ("test/p1", 3), ("", 4)):
        write_patients(f"own/{name}", ecg[2000 * start :], 1, 1024)
    with pytest.warns(EcgcsWarning, match="no folder of a split: p0"):
        data = ECGDataModule("own")
    with pytest.warns(EcgcsWarning, match="Kept out of training.*train/P1/p0"):
        assert [track.record for track in data.train_tracks] == ["train/P2/p0"]
    assert "kept out   train/P1/p0, whose" in cli("info own").out


RECORDS, BY_TABLE = "001 002 003 004", ["002", "003", "001 004"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "PATIENTS.CSV",
            "sep=;\nFile Name;Subject ID;Subset\n001.edf;P0;Test\n002;P1;TRAIN\n003;P2;Valid\n004;p0;test",
        ),
        ("patients.csv", "Our patients, by record\n\nrecord_id,PatientID\n1,z\n2,a\n3.0,b\n4,Z \nEnd of list"),
        ("subjects.tsv", "path\tparticipant\nC:\\ecg\\001.EDF\t9\n./002\t1\nown/003.edf\t2\n004\t09.0"),
        ("patients.txt", "record patient\n001 z\n002 a\n003 b\n004 z"),
        ("metadata.csv", "exam_id,age,patient_id\n1,50,z\n2,60,a\n3,70,b\n4,50,z\n5,20,absent"),
        ("splits.csv", "file,usage\n001,testing\n002,training\n003,dev\n004,hold-out"),
        ("patient_list.csv", "ID,file,group\nz,001,AF\na,002,AF\nb,003,control\nz,004,AF"),
    ],
)
def test_a_table_in_its_usual_forms(name, text):
    folder(RECORDS)
    Path("own", name).write_text(text)
    assert splits() == BY_TABLE


def test_a_workbook_with_a_title_and_numbers_on_its_second_sheet():
    folder(RECORDS)
    book = openpyxl.Workbook()
    book.active.append(["Notes on each patient"])
    sheet = book.create_sheet()
    for row in (["Study"], [], [None, "Record", "Patient"], [None, 1, 9], [None, 2, 1], [None, 3, 2], [None, 4, 9]):
        sheet.append(row)
    book.save("own/Patients.xlsx")
    assert splits() == BY_TABLE


@pytest.mark.parametrize(
    "tables",
    [
        {"meta/patients.csv": "one/a,z one/b,a two/a,b two/b,z"},
        {"one/patients.csv": "a,z b,a", "two/patients.csv": "a,b b,z"},
    ],
)
def test_tables_in_subfolders(tables):
    folder("one/a one/b two/a two/b meta/.hidden")
    for name, rows in tables.items():
        Path("own", name).write_text("record,patient\n" + rows.replace(" ", "\n"))
    assert splits() == ["one/b", "two/a", "one/a two/b"]


def test_a_table_may_give_only_the_splits_of_the_patients():
    folder("sub-1/a sub-1/b sub-2/a sub-3/a")
    Path("own/participants.tsv").write_text("participant_id\tsplit\nsub-1\ttest\nsub-2\ttrain\nsub-3\tval\n")
    assert splits() == ["sub-2/a", "sub-3/a", "sub-1/a sub-1/b"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("patients.csv", "001,a\n002,b", "Give it the headings record, patient"),
        ("patients.csv", "patient,age\nx,50", "does not say which recordings are whose"),
        ("patients.csv", "record,patient\n001,\n002,", "names no patient and no split"),
        ("patients.csv", "record,patient\na,x", "'a', which fits one/a, two/a"),
        ("patients.csv", "record,patient,split\n001,P0,train\n002,p0,test", "P0 is in both train and test"),
        ("patients.csv", "record,patient\nthree/a,x", "'three/a', which is no recording"),
        ("patients.xls", "", "Save it as .xlsx or CSV"),
        ("patients.xlsx", "record,patient", "damaged"),
        ("meta.csv", "file,patient\nx,a\ny,b", "does not say which recordings are whose"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(name, text, message):
    folder("001 002 one/a two/a")
    Path("own", name).write_text(text)
    with pytest.raises(EcgcsError, match=message), warnings.catch_warnings(action="ignore"):
        splits()


def test_a_declaration_may_still_list_records_in_subfolders():
    folder("x/a x/b y/c")
    assert splits(Database("mine", "own", splits={"train": ["x/a"], "val": ["y/c"], "test": ["x/b"]})) == [
        "x/a",
        "y/c",
        "x/b",
    ]


@pytest.mark.parametrize(
    "place", ["mit-bih-arrhythmia-database-1.0.0", "physionet.org/files/mitdb/1.0.0", "MITDB"], ids=lambda p: p[:7]
)
def test_a_public_database_under_physionets_name(databases, tmp_path, place):
    path = tmp_path / "downloads" / place
    path.parent.mkdir(parents=True)
    path.symlink_to(databases / "mitdb")
    for data in (ECGDataModule(path), ECGDataModule("mitdb", "downloads"), ECGDataModule("mitdb", path)):
        assert data.name == "mitdb" and data.source.splits == DATABASES["mitdb"].splits
        assert data.load(["100"])[0].origins[-1] == "mitdb/100/MLII" and data.source.is_as_benchmarked("100")


def test_a_database_without_a_training_split_can_still_be_trained_on(databases):
    assert len(ECGDataModule(databases / "ecgiddb").source.splits["train"]) == 61


def test_a_few_records_under_that_name_are_a_folder_of_ones_own(ecg):
    write_patients("mit-bih-arrhythmia-database-1.0.0", ecg, 3, 600)
    assert splits("mit-bih-arrhythmia-database-1.0.0") == ["p0", "p1", "p2"]
