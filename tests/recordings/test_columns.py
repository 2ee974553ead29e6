"""Tables with units of time in any spelling, remarks, blocks, leads that are off, and signals that are no ECG."""

import numpy as np
import pytest

from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.recordings.text import reader
from tests.recordings import samples
from tests.recordings.samples import PERSON, START, beats
from tests.recordings.test_exports import lines, read

pytestmark = pytest.mark.filterwarnings("ignore::ecgcs.core.EcgcsWarning")
COUNTS = beats(600)[0].astype(int)
X, TIME = COUNTS / 200, np.arange(600) / 250


@pytest.mark.parametrize(
    ("heading", "per_second"),
    [
        *((name, 1e3) for name in ("milliSec", "Time (milliSec)", "Zeit [Millisekunden]", "time in milli seconds")),
        *((name, 1e3) for name in ("msecs", "ms_elapsed", "Temps (millisecondes)", "Время, мс", "時間(ミリ秒)")),
        *((name, 1e6) for name in ("microSec", "t (µsec)", "timeMicroSeconds")),
        *[("nanoSec", 1e9), ("min", 1 / 60), ("Time (h)", 1 / 3600), ("Sekunden", 1)],
    ],
)
def test_a_unit_of_time_in_any_spelling(heading, per_second):
    recording, leads = read(f"{heading}\tECG\n" + lines(TIME * per_second, X, separator="\t"))
    assert recording.leads[0].fs == 250 and list(leads) == ["ECG"]


def test_a_time_in_the_wrong_unit_is_told_and_can_be_overruled():
    text = "time (s),ECG\n" + lines(TIME * 1000, X)
    with pytest.warns(EcgcsWarning, match="gives 0.25 Hz.*--fs"):
        read(text)
    assert read(text, fs=250)[0].leads[0].fs == 250


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("min,CH1,CH2,\n,600 samples,600 samples,\n", "{minutes},{x},{x},"),
        ("CH1\tCH2\t\n600\t600\t\n", "{x}\t{x}\t"),
        ("", "{x}\t{x}"),
    ],
    ids=range(3),
)
def test_a_list_of_channels_above_the_table(top, row):
    above = "a.acq\n4 msec/sample\n2 channels\nFinger\nmmHg\nECG (.05 - 150 Hz)\nmicroVolts\n"
    body = "".join(row.format(minutes=t / 60, x=1000 * x) + "\n" for t, x in zip(TIME, X, strict=True))
    recording, leads = read(above + top + body)
    assert recording.leads[0].fs == 250 and list(leads) == ["ECG (.05 - 150 Hz)"] and np.allclose(*leads.values(), X)


def block(number, start=0.0, interval="4 ms", titles="Blood Pressure\tChest"):
    above = f"Interval=\t{interval}\nExcelDateTime=\t4.53{number}e+04\t03/09/24 10:2{number}:30.5\n"
    above += f"ChannelTitle=\t{titles}\n"
    rows = lines((start + TIME).round(3), 90 + X, 1000 * X, separator="\t").splitlines()
    for row in (0, 300, 599):
        rows[row] += f"\t#* dose {number}, 5 mg\t#2 next"
    return f"{above}Range=\t10.000 V\t500.0 µV\nUnitName=\tmmHg\t*\n" + "\n".join(rows) + "\n"


@pytest.mark.parametrize("decimal", ".,")
def test_blocks_with_comments_are_joined_with_a_message(decimal):
    with pytest.warns(EcgcsWarning, match="6 blocks are joined"):
        recording, leads = read("".join(map(block, range(6))).replace(".", decimal))
    assert recording.leads[0].fs == 250 and list(leads) == ["Chest"] and np.allclose(leads["Chest"], np.tile(X, 6))


def test_blocks_whose_time_runs_on_keep_their_pause_and_unlike_ones_are_refused():
    assert np.isnan(read(block(0) + block(1, start=3.4))[1]["Chest"]).sum() == 250
    for other in (block(1, interval="2 ms"), block(1, titles="Chest\tBlood Pressure")):
        with pytest.raises(EcgcsError, match="line 611: a block with another"):
            read(block(0) + other)


@pytest.mark.parametrize("top", ["time,ecg (mV),note\n", "time,ecg (mV)\n"])
@pytest.mark.parametrize(
    "remarks",
    [
        ["5 min rest"],
        ["1a", "50%", "3-4", "#1"],
        ["1st", "2", "3 x 10", "10:30 lunch", "50% load"],
        ['"two\nlines"', '"a ""quoted""\n\n1,2\nword"', "rest"],
        ['"at the\nstart"', *[""] * 2000],
        [*[""] * 1500, "late, at last"],
        ['a 5" strap', "運動"],
    ],
    ids=range(7),
)
def test_a_column_of_remarks(monkeypatch, top, remarks):
    monkeypatch.setattr(reader, "_PART", 3000)
    text = top + lines(np.arange(1800) / 250, np.tile(X, 3), np.resize(remarks, 1800))
    recording, leads = read(text)
    assert recording.leads[0].fs == 250 and list(leads) == ["ecg"] and np.allclose(leads["ecg"], np.tile(X, 3))
    with pytest.raises(EcgcsError, match=f"line {text.count(chr(10)) + 1}: '1x'"):
        read(text + "7.2,1x,\n")


@pytest.mark.parametrize(("separator", "inner"), [(",", '"{}"'), (";", "{}"), (",", "[{}]"), ("\t", '"[{}]"')])
def test_recordings_whose_samples_are_one_cell(separator, inner):
    rows = [["date", "doctor", "Sampling rate (Hz)", "signal (uV)", "note"]]
    rows += [[START.isoformat(), PERSON, "250", inner.format(",".join(map(str, 5 * k * COUNTS))), ""] for k in (1, -1)]
    top, first, second = (separator.join(row) + "\n" for row in rows)
    recording, leads = read(top + first)
    assert (recording.leads[0].fs, recording.start) == (250, START) and np.allclose(leads["signal"], X)
    assert np.allclose(read(top + first + second, variable="1")[1]["signal"], -X)
    with pytest.raises(EcgcsError, match=r"one recording in each row\. Choose --variable from 0 to 1"):
        read(top + first + second)


OFF = {
    "zero": 0 * COUNTS,
    "rail": 0 * COUNTS - 16000,
    "noisy rail": 4095 - COUNTS % 2,
    "noise": COUNTS % 3 - 1,
    "both rails": np.where(TIME % 1 < 0.5, -2048, 2047),
    "returns": COUNTS - 16000 * (TIME < 0.8),
    "settles": np.rint(COUNTS - 16000 * np.exp(-TIME / 0.1)),
    "missing": np.full(600, np.nan),
}


@pytest.mark.parametrize("off", OFF)
def test_a_lead_that_is_off_keeps_its_place(off):
    for count, places in ((2, [0]), (2, [1]), (3, [0, 1]), (12, [11]), (12, range(2, 12))):
        table = [OFF[off] if k in places else COUNTS + k for k in range(count)]
        np.save("a.npy", table)
        top = ",".join(f"ch{k}" for k in range(count))
        for _, leads in (
            samples.read("a.npy", fs=250, gain=1),
            read(lines(range(600), *table), fs=250, gain=1),
            read(f"{top}\n{lines(*table)}", fs=250, gain=1),
        ):
            assert np.array_equal(list(leads.values()), table, equal_nan=True), (count, places)


def test_markers_and_constants_beside_the_leads_are_still_left_out():
    assert list(read(lines(X, 5 * (COUNTS > 150), -X), fs=250)[1]) == ["0", "2"]
    assert list(read(lines(*[0 * COUNTS] * 4, X), fs=250)[1]) == ["4"]
    assert list(read(lines(X, 0 * COUNTS, 0 * COUNTS), fs=250)[1]) == ["0"]
    assert list(read("ch1,ch2,subject\n" + lines(X, -X, 0 * COUNTS + 17), fs=250)[1]) == ["ch1", "ch2"]


@pytest.mark.parametrize(
    "other",
    ["BloodPressure", "Blutdruck", "IBP1", "Pression", "Pleth", "RSP100C", "Atemgurt", "呼吸", "Paw (cmH2O)", "PCG"],
)
def test_other_signals_are_no_leads(other):
    assert list(read(f"II,{other},V5\n" + lines(X, 1 + X, -X), fs=250)[1]) == ["II", "V5"]


def test_a_standard_name_finds_its_lead_in_any_wording():
    recording, _ = read("Lead I (Einthoven),ECG II,Ableitung III,-aVR\n" + lines(X, X, X, X), fs=250)
    assert recording.select(["iii", "II", "I"]) == list(recording.leads[2::-1])
    with pytest.raises(EcgcsError, match="no lead 'aVR'"):
        recording.select(["aVR"])
