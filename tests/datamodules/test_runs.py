"""A datamodule's settings, and the run.json that rests on them."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yaml

from ecgcs.cli.experiment_flags import data_arguments, experiment_parser
from ecgcs.cli.parsing import parse
from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.datamodules import ECGDataModule, ReadOptions
from ecgcs.harness.training.run_folder import datamodule_for, prepare_folder
from tests.support import write_patients, write_record

TRAIN = "train --method pca --pca.windows 500"


def scored(run="o"):
    return [track.record for track in datamodule_for(run).test_tracks]


def as_version_1(data):
    """The run.json that ab09885 wrote."""
    settings = dict.fromkeys(["leads", "train_records", "val_records", "records", "resample"])
    options = dict.fromkeys(["fs", "unit", "decimal", "encoding", "empty_rows", "variable", "gain", "baseline"])
    Path("o/models").mkdir(parents=True)
    Path("o/models/a.ckpt").touch()
    stored = {"version": 1, "data": settings | {"data": str(Path(data).resolve()), "options": options}}
    Path("o/run.json").write_text(json.dumps(stored, indent=2))


def test_a_misspelt_change_is_refused():
    with pytest.raises(EcgcsError, match=r"'spilt'\. Did you mean 'split'"):
        ECGDataModule().changed(spilt="all")


def test_the_settings_come_back_from_flags_and_from_a_config():
    assert (ECGDataModule().settings, ECGDataModule().flags()) == ({"data": "sample"}, ["--data", "sample"])
    options = ReadOptions(360.0, "uV", ",", "cp1252", "gap", "2", 0.5, -1024, "none")
    data = ECGDataModule("mitdb", None, ["V 5", "II"], ["007", 100], ["010"], split="all", options=options)
    Path("a.yaml").write_text(yaml.safe_dump(data.settings))
    for words in (data.flags(), ["--config", "a.yaml"]):
        assert ECGDataModule(**data_arguments(parse(experiment_parser("train"), words))).settings == data.settings
    assert data.changed(resample=250.0).flags()[12:14] == ["--resample", "250"]


def test_the_split_stays_when_the_folder_grows_and_our_output_lies_in_it(ecg, cli):
    write_patients("own", ecg, 5, 1024)
    cli(f"{TRAIN} --data own --out own/o")
    cli("evaluate --run own/o")
    again = cli(f"{TRAIN} --data own --out own/o").err
    assert "already trained" in again and "warning" not in again
    cli("evaluate --run own/o --out own")
    assert list(ECGDataModule("own").source.paths) == ["p0", "p1", "p2", "p3", "p4"]
    write_record("own", "z", ecg[-1024:])
    assert scored("own/o") == ["p4"] and ECGDataModule("own").source.splits["test"] == ["z"]


def test_a_folder_with_models_of_other_data_is_refused(ecg, cli):
    write_patients("a", ecg, 3, 1024)
    write_patients("b", ecg[5000:], 3, 1024)
    cli(f"{TRAIN} --data a --out o")
    before, (model,) = Path("o/run.json").read_text(), Path("o/models").iterdir()
    for flags in ("--data b", "--data a --resample 250", "--data a --val-records p0 --train-records p1"):
        assert "Choose another --out" in cli(f"{TRAIN} --rate 0.2 --out o {flags}", status=1).err
    assert Path("o/run.json").read_text() == before
    Path("a").rename("moved")
    prepare_folder(Path("o"), ECGDataModule("moved", leads=["MLII"]))
    Path("o/unfinished").mkdir()
    model.rename(f"o/unfinished/{model.stem}.0123abcd.resume")
    with pytest.raises(EcgcsError, match=r"holds pca_learned_rate0\.1, trained on other data"):
        prepare_folder(Path("o"), ECGDataModule("b"))
    prepare_folder(Path("o"), ECGDataModule("b"), replaced=[model])
    assert datamodule_for("o").name == "b"


def test_folds_keep_copies_together(ecg, cli):
    write_patients("own", ecg, 3, 3600)
    write_record("own", "p0_half", ecg[900:2700] / 2)
    cli("evaluate --method pca --pca.windows 500 --folds 3 --data own --out o")
    assert json.loads(Path("o/folds/0/run.json").read_text())["data"]["records"] == ["p0", "p0_half"]
    assert not pd.read_csv("o/summary.csv")["seen"].any()


@pytest.mark.parametrize(
    ("name", "then", "leaks"),
    [
        ("train_test_folders", ["train/r109", "train/r111"], False),
        ("with_excerpts", ["x_mitdb/x_101", "x_mitdb/x_103"], True),
        ("two_rates", [f"records500/00000/{n:05}_hr" for n in range(7, 11)], True),
        ("patient_folders", ["patient04/rec_2", "patient04/rec_3"], False),
        ("table_capital_p", ["006"], True),
        ("table_patient_id", ["006"], True),
        ("table_xlsx", ["006"], True),
        ("table_set_column", ["005"], False),
    ],
)
def test_a_run_of_version_1_keeps_its_test_records(shared, recwarn, name, then, leaks):
    """The lists are what ab09885 scored."""
    as_version_1(shared / "faults/folders" / name)
    assert scored() == then
    assert any("scores are too good" in str(warning.message) for warning in recwarn) == leaks
    with pytest.raises(EcgcsError, match="other records"):
        prepare_folder(Path("o"), ECGDataModule(shared / "faults/folders" / name))


def test_a_run_of_version_1_keeps_the_table_as_it_was_read(ecg):
    write_patients("own", ecg, 4, 1024)
    Path("own/patients.csv").write_text("record,patient,split\np0,A,test\np1,a,train\np2,b,val\np3,c,train")
    as_version_1("own")
    assert scored() == ["p0"]
    Path("own/patients.csv").write_text("name,age\nx,50")
    assert scored() == ["p3"]
    Path("own/patients.csv").unlink()
    prepare_folder(Path("o"), ECGDataModule("own"))  # the split is the same today
    Path("own/p3.hea").unlink()
    with pytest.warns(EcgcsWarning, match="no longer holds, which are left out: p3"):
        datamodule_for("o")
