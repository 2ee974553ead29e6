"""The small exports in ../shared/cases and ../shared/field, each with only the flags that a user should need."""

import json
import re
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest

from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.recordings.lead_names import TWELVE_LEADS
from ecgcs.recordings.readers import find_recordings
from tests.recordings.samples import read
from tests.support import SHARED

pytestmark = pytest.mark.filterwarnings("ignore::ecgcs.core.EcgcsWarning")
LISTS = [SHARED / folder / "expected.json" for folder in ("cases", "field")]
EXPECTED = {
    f"{listed.parent.name}/{name}": entry
    for listed in filter(Path.is_file, LISTS)
    for name, entry in json.loads(listed.read_text(encoding="utf-8")).items()
}
# The samples that are gaps. Of four sets that were recorded in turn, the first lead has the first quarter.
GAPS = {"padded_with_invalid.edf": range(9000, 12_000), "bad_first_cell.csv": [0]}
GAPS["four_by_three_aecg.xml"] = range(1250, 5000)
START = datetime(2024, 3, 9, 10, 20, 30)


@pytest.fixture
def cases(shared):
    return shared / "cases"


@pytest.mark.parametrize("name", EXPECTED or ["absent"])
def test_every_entry_holds(shared, cli, refused, name):
    entry, path = EXPECTED[name], shared / name
    flags = entry["flags"].replace("--resample", "").split()
    options = {key[2:]: v if v[0].isalpha() else float(v) for key, v in zip(flags[::2], flags[1::2], strict=True)}
    if entry["p2p_mv"] is None:
        assert "each of its 30 rows is a separate beat" in refused("info", path, *flags)
        return
    if path.is_dir():
        with pytest.warns(EcgcsWarning, match="passed over REFERENCE.csv"):
            first, _, _ = find_recordings(path).values()
        path = first
    recording, leads = read(path, [options.pop("lead")] if "lead" in options else None, **options)
    listed = entry["leads"] or TWELVE_LEADS
    names = [name.removeprefix("Lead ") if path.suffix == ".dcm" else name for name in listed]  # named by their codes
    assert list(leads) == [lead.name for lead in recording.select(listed)] == names
    assert recording.select(listed)[0].fs == pytest.approx(entry["fs"], rel=1e-6)
    samples = leads[names[0]]
    assert np.flatnonzero(np.isnan(samples)).tolist() == list(GAPS.get(path.name, []))
    assert len(np.trim_zeros(np.isfinite(samples), "b")) == (entry["samples"] or 1250)
    assert np.nanmax(samples) - np.nanmin(samples) == pytest.approx(entry["p2p_mv"], abs=1e-3)
    assert ", ".join(names) in " ".join(cli("info", path, *flags).out.split())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kaggle_mitbih_counts.csv", {"fs": 360}, "look like ADC counts, not voltages.*--gain"),
        ("kaggle_mitbih_counts.csv", {"fs": 360, "unit": "uV"}, "look like ADC counts"),
        ("neurokit_bio.csv", {"fs": 100}, "left out EDA, Photosensor, RSP"),
        ("padded_with_invalid.edf", {}, "3,000 samples of ECG are padding"),
        ("../field/edf_no_range.edf", {}, "no usable range.*--gain"),
        ("../field/edf_extra_bytes.edf", {}, "ignored 700 bytes"),
        ("../field/labchart_blocks.txt", {}, "2 blocks are joined"),
        ("../field/ishne_excerpt.ecg", {}, "excerpt.*4,000 samples"),
        ("../field/ecgkit_header.mat", {}, "left out PPG, ABP"),
        ("../field/four_by_three_aecg.xml", {}, "recorded in turn"),
    ],
)
def test_the_messages(cases, name, options, message):
    with pytest.warns(EcgcsWarning, match=message):
        read(cases / name, **options)


def test_the_notes(cases):
    assert list(read(cases / "neurokit_bio.csv", ["rsp"], fs=100)[1]) == ["RSP"]
    assert read(cases / "two_rates.hea")[0].start == START
    whole, part = (read(cases / f"fmt8_{size}.hea")[1]["MLII"] for size in ("long", "part"))
    assert (whole.reshape(-1, 40_000) == part).all()
    with pytest.raises(EcgcsError, match="--fs says 300"):
        read(cases / "two_rates.hea", fs=300)


def test_the_notes_of_the_field_files(shared):
    field = shared / "field"
    assert list(read(field / "biopac_millisec.txt", ["CH1"], fs=500)[1]) == ["ECG100C"]
    assert np.ptp(read(field / "ecgkit_header.mat", gain=100)[1]["II"]) == pytest.approx(2 * 1.59, abs=1e-3)
    assert np.flatnonzero(np.isfinite(read(field / "four_by_three_aecg.xml")[1]["V1"]))[[0, -1]].tolist() == [
        2500,
        3749,
    ]
    assert not np.isnan(list(read(field / "padding_value_zero.dcm")[1].values())).any()


@pytest.mark.parametrize("name", ["a.edf", "a.hea", "a.csv"])
def test_an_offset_costs_the_outputs_no_precision(shared, cli, name):
    cli("compress --method dct --rate 1 -o a.ecgcs", shared / "field/offset_300mv.csv")
    cli("reconstruct a.ecgcs -o", name)
    original, rebuilt = (read(path)[1]["ECG"].astype(float) for path in (shared / "field/offset_300mv.csv", name))
    assert np.linalg.norm(rebuilt - original) < 0.001 * np.linalg.norm(original - original.mean())


def test_a_flat_lead_keeps_its_place_through_compression(shared, cli):
    cli("compress --method dct --rate 0.5 --fs 500 --gain 200 -o a.ecgcs", shared / "field/twelve_one_flat.txt")
    cli("reconstruct a.ecgcs -o a.npy")
    assert np.load("a.npy").shape == (1500, 12) and np.allclose(np.load("a.npy")[:, 8], -80, atol=0.1)


def test_a_watchs_recording_keeps_its_start_and_length_in_edf(cases, cli):
    cli("compress --method dct --rate 0.5 -o a.ecgcs", cases / "apple_en.csv")
    cli("reconstruct a.ecgcs -o a.edf")
    edf = edfio.read_edf("a.edf")
    assert 0 <= edf.duration - 6150 / 512.508 < 1 and edf.startdatetime == START
    assert re.search(r"512\.508 Hz.*6,150 samples", cli("info a.edf").out, re.DOTALL)


def test_a_flat_lead_is_not_scored_after_resampling(cases, cli):
    cli("evaluate --method pca --rate 0.1 --resample --out scores --data", cases / "flat_lead.csv")
    assert set(pd.read_parquet("scores/windows.parquet")["lead"]) == {"II"}
