"""Tables as devices write them: any clock, any language, and columns that are no ECG."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ecgcs.core import EcgcsError
from ecgcs.recordings.dates import clock_seconds, many_clock_seconds
from ecgcs.recordings.tables.time_stamps import fit_stamps
from tests.recordings import samples
from tests.recordings.samples import PERSON, START, beats

pytestmark = pytest.mark.filterwarnings("ignore::ecgcs.core.EcgcsWarning")
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=30)
X = beats(400)[0] / 200
SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S.%f+01:00",
    "%d.%m.%Y %H:%M:%S.%f",
    "%d/%m/%Y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%Y/%m/%d %H:%M:%S.%f",
    "%d %b %Y %H:%M:%S.%f",
    "%d-%b-%y %H:%M:%S.%f",
    "%a %B %d %Y %H:%M:%S.%f",
    "[%H:%M:%S.%f %d/%m/%Y]",
    "%Y%m%dT%H%M%S.%f",
    "%H:%M:%S.%f",
    "%M:%S.%f",
]


def read(text, leads=None, encoding="utf-8", **options):
    Path("a.csv").write_text(text, encoding)
    return samples.read("a.csv", leads, **options)


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def stamped(kind, times, fs, random):
    if kind == "milliseconds":
        return np.floor(times * 1000 + 1e-6) / 1000
    if kind == "seconds":
        return np.floor(times)
    if kind == "jitter":
        return times + random.uniform(0, 0.8 / fs, len(times))
    if kind == "packets":  # each row has the time at which its packet of 20 arrived, a little late
        return np.repeat(times[19::20] + random.uniform(0, 8 / fs, len(times) // 20), 20)
    return times.round(6)


@settings(max_examples=150)
@given(st.integers(0, 2**31), st.sampled_from(["exact", "milliseconds", "seconds", "jitter", "packets"]), st.booleans())
def test_any_clock_gives_its_rate_and_only_real_dropouts(seed, kind, drops):
    random = np.random.default_rng(seed)
    fs = random.choice([random.uniform(100, 2000), random.choice([125, 250, 360, 500, 976.5625, 1000, 1024])])
    numbers = np.arange(int(fs) * 20)
    if drops:
        numbers[int(fs * 8) // 20 * 20 :] += (lost := int(fs * random.uniform(3, 9)))
    fit = fit_stamps(1.7e9 + stamped(kind, random.random() + numbers / fs, fs, random))
    assert fit.rate(1) == pytest.approx(fs, rel=1e-3)
    assert fit.missing.sum() == (pytest.approx(lost, abs=5) if drops else 0) and len(fit.rows) <= 2


@pytest.mark.parametrize("fs", [100, 250, 360, 1000])
def test_single_lost_samples_are_found(fs):
    numbers = np.delete(np.arange(5000), [700, 710, 2500, 2501, 4000])
    fit = fit_stamps((numbers / fs).round(4))
    assert fit.rate(1) == fs and fit.missing.tolist() == [1, 1, 2, 1]


@in_one_folder
@given(
    fs=st.floats(100, 1100),
    spelling=st.sampled_from([*SPELLINGS, "s", "ms", "epoch", "epoch ns"]),
    start=st.sampled_from([START, datetime(2024, 3, 14, 23, 59, 59, 900_000)]),
    time=st.sampled_from(["time", "Zeit", "Phone timestamp", "時刻", "idő"]),
    heading=st.sampled_from(["ECG ({})", "EKG [{}]", "ecg_{}", "心電図({})"]),
    unit=st.sampled_from([("V", 1e-3), ("mV", 1), ("µV", 1e3), ("uV", 1e3)]),
    separator=st.sampled_from(",;\t"),
)
def test_random_rates_clocks_units_and_headings(fs, spelling, start, time, heading, unit, separator):
    seconds, since_1970 = np.arange(len(X)) / fs, (start - datetime(1970, 1, 1)).total_seconds()
    numeric = {"s": seconds, "ms": 1e3 * seconds, "epoch": since_1970 + seconds}
    numeric["epoch ns"] = (1e9 * numeric["epoch"]).astype(int)
    stamps = (
        numeric[spelling] if spelling in numeric else [f"{start + timedelta(seconds=s):{spelling}}" for s in seconds]
    )
    top = f"{time}{' (ms)' * (spelling == 'ms')}{separator}{heading.format(unit[0])}\n"
    recording, leads = read(top + lines(stamps, X * unit[1], separator=separator))
    assert recording.leads[0].fs == pytest.approx(fs, rel=1e-4) and np.allclose(*leads.values(), X, atol=1e-6)
    assert recording.start == (start if "%d" in spelling or "epoch" in spelling else None)


@pytest.mark.parametrize("spelling", SPELLINGS[:9])
def test_clock_times_in_bulk_equal_those_read_one_by_one(spelling):
    moments = [datetime(2024, 3, 14, 23, 58) + timedelta(seconds=0.37 * k) for k in range(600)]
    cells = [f"{moment:{spelling}}".replace("0000", "") for moment in moments]
    cells = [cell for cell in cells if clock_seconds(cell) is not None]
    table = np.array([list(cell.ljust(48).encode()) for cell in cells], np.uint8)
    assert many_clock_seconds(table) == pytest.approx([clock_seconds(cell) for cell in cells], rel=0, abs=1e-6)


def test_day_and_month_are_told_apart_only_where_the_file_shows_it():
    for spelling in ("%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y %H:%M:%S.%f"):
        for start, known in ((datetime(2024, 3, 4, 23, 59, 59), True), (datetime(2024, 3, 4, 10), False)):
            recording, leads = read(lines([f"{start + timedelta(seconds=k / 250):{spelling}}" for k in range(400)], X))
            assert np.allclose(leads["0"], X) and recording.start == (start if known else None)


@pytest.mark.parametrize(
    ("above", "comma", "name", "encoding"),
    [
        (
            "名前,{}\n生年月日,1975/07/04\nサンプルレート,250.000ヘルツ\n\nリード,リードI\n単位,μV\n\n",
            False,
            "リードI",
            "cp932",
        ),
        ("Nom,{}\nFréquence,250 hertz\n\nDérivation,Dérivation I\nUnité,µV\n", True, "Dérivation I", "cp1252"),
        (
            "Nimi,{}\nSuodatin,0,5-150 Hz\nTaajuus,250,000 Hz\nKytkentä,Kytkentä I\nYksikkö,µV\n",
            True,
            "Kytkentä I",
            None,
        ),
        ("Имя;{}\nЧастота;250 Гц\nЕдиница;мкВ\n", True, "0", "cp1251"),
        ("Interval=\t4 ms\nUnit: uV\nPatient: {}\n", False, "0", None),
        ("# fs = 250\n# unit = uV\nEKG von {}\n", False, "0", None),
        ("# fs = 250\n# unit = uV\n{}\n", False, "0", None),
    ],
    ids=range(7),
)
def test_facts_in_any_language_and_never_a_name(above, comma, name, encoding):
    body = lines([f"{1000 * x + 0.125:.3f}" for x in X])
    recording, leads = read(
        above.format(PERSON) + (body.replace(".", ",") if comma else body), None, encoding or "utf-8"
    )
    assert recording.leads[0].fs == 250 and list(leads) == [name] and np.allclose(leads[name], X, atol=2e-4)


@pytest.mark.parametrize("above", ["Name,{}\n", "Alter,49\nGerät,K7\nKunde,{}\n", "Patient:,{}\n", "{} Jane,\n"])
def test_a_line_about_the_patient_is_no_row_of_headings(above):
    assert list(read(above.format(PERSON) + lines(X, -X), fs=250)[1]) == ["0", "1"]
    assert list(read(f"Name,Jane,{PERSON}\n" + lines(X, -X, X), fs=250)[1]) == ["0", "1", "2"]


def test_counters_and_pins_are_left_out_and_a_counter_shows_lost_rows():
    kept = np.delete(np.arange(400), [100, 101, 102])
    text = lines(kept % 16, kept // 90 % 2, 0 * kept, 512 + beats(400)[0, kept], separator="\t")
    recording, leads = read(text, fs=250, gain=200, baseline=512)
    assert list(leads) == ["2"] and np.allclose(leads["2"][kept], X[kept]) and np.isnan(leads["2"][100:103]).all()
    assert list(recording.left_out()) == ["0", "1"]


def test_the_steadiest_of_several_clocks_gives_the_rate():
    k = np.arange(400)
    phone = [f"{START + timedelta(seconds=n // 73 * 73 / 130 + 0.03 * (n // 73 % 2)):%Y-%m-%dT%H:%M:%S.%f}" for n in k]
    top = "Phone timestamp;sensor timestamp [ns];HR [bpm];ecg [uV]\n"
    recording, leads = read(top + lines(phone, 599 * 10**15 + k * 10**9 // 130, 60 + k % 7, 1000 * X, separator=";"))
    assert (recording.leads[0].fs, recording.start, list(leads)) == (130, START, ["ecg"])


@pytest.mark.parametrize("separator", [",", ", ", " ", ";", "\t"])
def test_signals_in_rows(separator):
    one, other = (separator.join(map(str, values)) for values in (X, -X))
    assert np.allclose(read(f"[{one}]", fs=250)[1]["0"], X)
    assert np.allclose(read(f"II{separator}{one}\nV5{separator}{other}\n", fs=250)[1]["V5"], -X)


@pytest.mark.parametrize("cell", ["1x", "error", "#REF!"])
def test_a_bad_first_cell_is_refused_by_its_line(cell):
    with pytest.raises(EcgcsError, match="line 2"):
        read(f"time,ECG (uV)\n0,{cell}\n" + lines(np.arange(1, 401) / 250, X))


def test_a_bad_first_row_of_counts_is_no_row_of_headings():
    with pytest.raises(EcgcsError, match="line 1"):
        read("about 0,42,42,-7\n" + lines(range(1, 401), *beats(400), beats(400)[0]), fs=250)


def test_a_long_file_reads_in_bulk_as_it_does_by_line():
    values = np.resize(X, 30_000)
    rows = lines(np.arange(30_000) / 250, values).splitlines()
    rows[20_000], rows[25_000] = "80.0,", "# a remark\n" + rows[25_000]
    recording, leads = read("\n".join(["time,II", *rows, "End of file"]))
    values[20_000] = np.nan
    assert recording.leads[0].fs == 250 and np.allclose(leads["II"], values, equal_nan=True)
    with pytest.raises(EcgcsError, match="line 29002: '1x'"):
        read("\n".join(["time,II", *rows[:28_999], "1x,1", *rows[29_000:]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Messrate;511;719 Hertz\nEinheit;µV\n\n" + "205;138\n-23;5\n" * 9, "decimals in a column of their own"),
        ("Messrate;511;719 Hertz\nEinheit;µV\n\n" + "205;138;ok\n-23;5;ok\n" * 9, "decimals in a column of their own"),
        ("Messrate;511;719 Hz (ca.)\nEinheit;µV\n\n" + "205;138\n-23;5\n" * 9, "decimals in a column of their own"),
        ("511,Messrate,719 Hertz\nµV,Einheit\n\n" + "138,205\n5,-23\n" * 9, "decimals in a column of their own"),
        ("II (uV)\n" + '20\n640\n"1,120"\n700\n' * 9, "between thousands"),
        ("time,II (uV),V5 (uV)\n10:20:30.000,about 0,5\n" + "10:20:31.000,1,2\n" * 9, "line 2: cell 2 is no number"),
    ],
    ids=range(6),
)
def test_what_a_spreadsheet_has_spoilt_is_refused(text, message):
    with pytest.raises(EcgcsError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("top", "row", "name"),
    [
        ("", "{clock} -> {x}", "0"),
        ("Date,Time,ECG\n", "14.03.2024,{clock},{x}", "ECG"),
        ("time,ecg,hr,rr\n", "{t},{x}{rarely}", "ecg"),
        ("ChannelTitle=\tECG\tPulse\nRange=\t2.000 mV\t10.000 V\n", "{t}\t{x}\t{x}", "ECG"),
        ("s\tCH1\t\n\t400\t\n", "{t}\t{x}\t", "CH1"),
        ("Rate,250 hertz\n,\nLead,Lead I\nUnit,mV\n,\n", "{x},", "Lead I"),
        ("time,v\n", "{t},{x}", "v"),
    ],
    ids=["serial-monitor", "date-apart", "short-rows", "titles-by-key", "row-of-counts", "last-comma", "v-is-a-name"],
)
def test_more_layouts(top, row, name):
    cells = (
        {"clock": f"10:20:{k / 250:06.3f}", "t": k / 250, "x": x, "rarely": ",60,990" * (k % 99 == 5)}
        for k, x in enumerate(X)
    )
    recording, leads = read(top + "\n".join(row.format(**values) for values in cells))
    assert recording.leads[0].fs == 250 and list(leads) == [name] and np.allclose(leads[name], X)


def test_a_loop_that_runs_late_loses_no_sample():
    fit = fit_stamps(np.cumsum(0.004 + np.random.default_rng(0).exponential(0.001, 3000)))
    assert fit.rate(1) == pytest.approx(200, rel=0.01) and not len(fit.rows)
