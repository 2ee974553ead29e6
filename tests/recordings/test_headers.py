"""Headers as real writers bend them: EDF, DICOM, aECG, WFDB, ISHNE and the variables beside an array."""

from datetime import timedelta
from pathlib import Path

import edfio
import numpy as np
import pydicom.examples
import pytest
import scipy.io
import wfdb

from ecgcs.core import EcgcsError, EcgcsWarning
from ecgcs.device.limb_leads import find_derived
from ecgcs.recordings.lead_names import TWELVE_LEADS, set_aside
from ecgcs.recordings.readers import find_recordings
from ecgcs.recordings.writers import Signal, write_signal
from tests.recordings import samples
from tests.recordings.samples import PERSON, START, UV_PER_COUNT, beats, dicom_group, dicom_of, read

pytestmark = pytest.mark.filterwarnings("ignore::ecgcs.core.EcgcsWarning")
COUNTS = beats(1000)
MV = COUNTS * UV_PER_COUNT / 1000


def write_edf(unit="uV", physical=("-500", "500"), digital=("-100", "100"), duration="1", count="4", notes=(), kind=""):
    """Lead II in four data records, each followed by its entry of `notes`."""
    signals = [("II", "", unit, *physical, *digital, "", "250", "")]
    signals += [("EDF Annotations", "", "", "-1", "1", "-32768", "32767", "", "20", "")] * bool(notes)
    header = f"{'0':168}14.03.2410.20.30{256 * (1 + len(signals)):<8}{kind:44}{count:8}{duration:8}{len(signals):<4}"
    for size, fields in zip((16, 80, 8, 8, 8, 8, 8, 80, 8, 32), zip(*signals, strict=True), strict=True):
        header += "".join(field.ljust(size) for field in fields)
    records = (
        part.tobytes() + (notes[k].ljust(40, b"\0") if notes else b"") for k, part in enumerate(np.split(COUNTS[0], 4))
    )
    Path("a.edf").write_bytes(header.encode("latin-1") + b"".join(records))
    return "a.edf"


@pytest.mark.parametrize(
    "fields",
    [
        {"unit": "mV", "physical": ("-0,5", "0,5"), "duration": "1,000"},
        {"unit": "V", "physical": ("-5,0E-4", "+5,0E-4"), "digital": ("-100,0", "100.000")},
        {"physical": ("-163840", "163835"), "digital": ("-32,768", "32,767")},
        {"unit": "µV\0\0", "physical": ("-500\0\0\0\0", "  500"), "count": "-1"},
        {"count": "0", "kind": "EDF+C", "notes": [b"+0\x14\x14\0+0\x14M\xfcde\x14\0", b"", b"no onset", b"\xff" * 40]},
        {"kind": "EDF+D", "notes": [b"+%.4f\x14\x14\0" % (k + 1e-4 * (k % 2)) for k in range(4)]},
    ],
    ids=range(6),
)
def test_an_edf_header_in_any_spelling(fields):
    recording, leads = read(write_edf(**fields))
    assert recording.leads[0].fs == 250 and np.allclose(leads["II"], MV[0], atol=1e-6)


@pytest.mark.parametrize(
    "fields",
    [
        {"physical": ("", "")},
        {"physical": ("n/a", "1")},
        {"digital": ("0", "0")},
        {"unit": "mV", "physical": ("-100", "100")},
    ],
    ids=range(4),
)
def test_an_edf_without_a_range_holds_counts(fields):
    with pytest.warns(EcgcsWarning, match="no usable range"):
        read(write_edf(**fields))
    assert np.allclose(read("a.edf", gain=200)[1]["II"], MV[0])


def test_the_breaks_of_a_discontinuous_edf_are_gaps():
    recording, leads = read(write_edf(kind="EDF+D", notes=[b"+%.1f\x14\x14\0" % t for t in (0.5, 1.5, 4.5, 5.5)]))
    assert np.allclose(leads["II"], np.insert(MV[0], 500, [np.nan] * 500), equal_nan=True, atol=1e-6)
    assert recording.start == START + timedelta(seconds=0.5)
    with pytest.raises(EcgcsError, match="missing or out of order"):
        read(write_edf(kind="EDF+D", notes=[b"+%d\x14\x14\0" % t for t in (0, 5, 2, 3)]))


@pytest.mark.parametrize(
    ("kind", "signal", "name"), [(edfio.Edf, edfio.EdfSignal, "a.edf"), (edfio.Bdf, edfio.BdfSignal, "a.bdf")]
)
def test_edf_and_bdf_agree_with_edfio(kind, signal, name):
    signals = [signal(MV[0], 250, physical_dimension="mV"), signal(MV[1, ::2] - 3, 125, physical_dimension="mV")]
    written = kind(signals, annotations=[edfio.EdfAnnotation(1, None, "a note")])
    written.write(name)
    with Path(name).open("ab") as file:
        file.write(bytes(5000))
    for ours, theirs in zip(read(name)[1].values(), written.signals, strict=True):
        assert np.array_equal(ours, theirs.data.astype(np.float32))


@pytest.mark.parametrize("offset", [0, 0.7, -300, 4096.5])
def test_outputs_keep_their_precision_under_an_offset(offset):
    signal = np.c_[MV[0] + offset, np.full(1000, offset), np.where(np.arange(1000) < 500, MV[1], -8)].astype(np.float32)
    signal[100:110, 0] = np.nan
    for name in ("a.edf", "a.hea"):
        write_signal(Signal(signal, ["I", "II", "III"], 250, START.replace(microsecond=500_000)), Path(name))
        ours = np.stack(list(read(name)[1].values()), 1)
        assert np.allclose(ours, signal, rtol=2e-7, atol=2.5e-4, equal_nan=True)
    assert np.allclose(wfdb.rdrecord("a").p_signal[:, 0], signal[:, 0], rtol=0, atol=5e-5, equal_nan=True)


def test_a_rail_makes_wfdb_take_more_bits_and_edf_warn():
    signal = np.where(np.arange(1000) < 900, MV[0], 400).astype(np.float32)[:, None]
    signal[5] = np.nan
    write_signal(Signal(signal, ["II"], 250), Path("a.hea"))
    for rebuilt in (read("a.hea")[1]["II"], wfdb.rdrecord("a").p_signal[:, 0]):
        assert np.allclose(rebuilt, signal[:, 0], rtol=0, atol=1e-4, equal_nan=True)
    with pytest.warns(EcgcsWarning, match="steps of 16 µV"):
        write_signal(Signal(signal, ["II"], 250), Path("a.edf"))


def test_pydicoms_own_sample():
    pydicom.examples.waveform.save_as("a.dcm")
    recording, leads = read("a.dcm")
    assert list(leads) == list(TWELVE_LEADS)
    assert np.allclose(list(leads.values()), pydicom.examples.waveform.waveform_array(0).T / 1000)
    assert [lead.name for lead in recording.select(["Lead I (Einthoven)", "lead avr", "II"])] == ["I", "aVR", "II"]
    assert [name for _, name in find_derived(list(leads), list(leads.values()).__getitem__)] == [
        "III",
        "aVR",
        "aVL",
        "aVF",
    ]


@pytest.mark.parametrize(
    ("scheme", "code", "meaning", "name"),
    [
        ("SCPECG", "5.6.3-9-61", "Ableitung 3", "III"),
        ("MDC", "2:62", "aVR, augmented voltage, right", "aVR"),
        ("MDC", "131074", "Zweite", "II"),
        ("MDC", "2:65", "Inverted aVR", "-aVR"),
        ("99LOCAL", "2:62", "Dérivation V4R", "V4R"),
        ("MDC", "2:86", "Chest lead", "Chest lead"),
    ],
)
def test_a_dicom_lead_is_named_by_its_code(scheme, code, meaning, name):
    sources = [
        {"CodingSchemeDesignator": scheme, "CodeValue": code, "CodeMeaning": meaning},
        {"CodeMeaning": "Respiration"},
    ]
    path = dicom_of(dicom_group("", COUNTS, 250, sources))
    assert list(read(path)[1]) == list(read(path, [meaning])[1]) == [name]


@pytest.mark.parametrize(
    ("value", "gaps"),
    [
        (0, []),
        (10, [(500, 800)]),
        (0, [(900, 1000)]),
        (0, [(45, 95)]),
        (-32768, [(3, 4), (500, 520)]),
        (32767, [(0, 2)]),
    ],
)
def test_dicom_padding_is_a_gap_only_where_it_is_no_sample(value, gaps):
    counts, expected = COUNTS.astype(int), MV[0].copy()
    for start, stop in gaps:
        counts[:, start:stop], expected[start:stop] = value - 10, np.nan
    padding = np.array(value, "<i2").tobytes()
    got = read(dicom_of(dicom_group("", counts, 250, WaveformPaddingValue=padding)))[1]["II"]
    assert np.allclose(got, expected, equal_nan=True) and (abs(value) > 10 or value - 10 in COUNTS[0])


def test_dicom_gives_the_rhythm_and_names_any_other():
    median = dicom_group("", COUNTS[:, :900], 1000, WaveformOriginality="ORIGINAL")
    pressure = dicom_group("", COUNTS, 50, [{"CodeMeaning": "Aorta"}] * 2, "mm[Hg]")
    rhythm = dicom_group("A", COUNTS[:1, :800], 250, [{"CodeMeaning": "Lead II"}], WaveformOriginality="DERIVED")
    assert np.allclose(read(dicom_of(median, pressure, rhythm))[1]["II"], MV[0, :800])
    with pytest.warns(EcgcsWarning, match="read the group B, and not A"):
        read(dicom_of(rhythm, dicom_group("B", COUNTS, 250)))


@pytest.mark.parametrize(
    ("code", "heads"),
    [
        ("ABSOLUTE", ['"20240314102032.000"', '"20240314102030.000"', '"20240314102032"']),
        ("RELATIVE", ['"2" unit="s"', '"0" unit="s"', '"2000" unit="ms"']),
    ],
)
def test_aecg_sets_are_put_at_their_times(code, heads):
    sets = "".join(
        f'<component><sequenceSet><component><sequence><code code="TIME_{code}"/><value><head value={head}/>'
        f'<increment value="0.004" unit="s"/></value></sequence></component><component><sequence>'
        f'<code code="MDC_ECG_LEAD_{name}"/><value><scale value="5" unit="uV"/><digits>{" ".join(map(str, counts))}'
        "</digits></value></sequence></component></sequenceSet></component>"
        for head, name, counts in zip(
            heads, ("V5", "II", "II"), (COUNTS[1, 500:], *np.split(COUNTS[0], 2)), strict=True
        )
    )
    start = '<effectiveTime><low value="20240314102030"/></effectiveTime>'
    Path("a.xml").write_text(f"<AnnotatedECG><series>{start}{sets}</series></AnnotatedECG>")
    recording, leads = read("a.xml")
    assert recording.start == START and list(leads) == ["V5", "II"] and np.allclose(leads["II"], MV[0])
    assert np.isnan(leads["V5"][:500]).all() and np.allclose(leads["V5"][500:], MV[1, 500:])


@pytest.mark.parametrize("name", ["medians/00001_medians", "medians/00001", "/data/a/b", "C:\\ecg\\b", "../b"])
def test_a_wfdb_header_whose_names_carry_a_folder(name):
    stem = name.replace("\\", "/").rpartition("/")[2]
    Path(f"{stem}.dat").write_bytes(COUNTS[0].tobytes())
    Path(f"{stem}.hea").write_text(f"{name} 1 250 1000\n{name}.dat 16 200,0/mV 16 0 0 0 0 II\n")
    assert np.allclose(read(f"{stem}.dat")[1]["II"], MV[0]) and list(find_recordings(Path())) == [stem]


@pytest.mark.parametrize("total", [False, True])
def test_an_ishne_file_that_is_shorter_or_longer_than_it_claims(total):
    path = Path(samples.ishne(COUNTS, 250, total))
    whole = path.read_bytes()
    for content, length in ((whole[:-1201], 699), (whole + bytes(16), 1000)):
        path.write_bytes(content)
        with pytest.warns(EcgcsWarning, match="claims"):
            assert np.allclose(read(path)[1]["V5"], MV[1, :length])


def struct_array(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


NAMES, THREE = np.array(["II", "Blood Pressure", "V5"], object), np.insert(COUNTS, 1, COUNTS[0] + 900, axis=0).T


@pytest.mark.parametrize(
    "variables",
    [
        {"val": THREE + 1024, "Fs": 250, "gain": 200, "baseline": 1024, "sig_name": NAMES},
        {
            "x": THREE,
            "hdr": {"frequency": [250] * 3, "label": NAMES, "adc_gain": [2e5, 9, 2e5], "units": ["V", "mmHg", "V"]},
        },
        {"x": THREE - 7, "fs": 250, "info": struct_array(Description=NAMES, Gain=[200, 1, 200], Baseline=[-7] * 3)},
        {"x": THREE + 0.5, "fs": 250, "desc": NAMES, "gain": 200, "adczero": 0.5, "units": "mV"},
        {"x": THREE, "fs": 250, "labels": NAMES, "scale_factor": 5, "unit": "uV"},
        {"data": THREE / 200, "isi": 4, "isi_units": "ms", "labels": NAMES, "gain": 200, "units": ["mV", "mmHg", "mV"]},
        {"x": THREE * 5, "fs": 250, "channel_names": NAMES, "gain": 1000, "unit": "uV", "name": PERSON},
    ],
    ids=["beside", "struct", "struct-array", "filtered-counts", "step", "scaled-already", "an-amplifier's-gain"],
)
def test_the_variables_beside_an_array_name_and_scale_it(variables):
    scipy.io.savemat("a.mat", variables)
    recording, leads = read("a.mat")
    assert recording.leads[0].fs == 250 and list(leads) == ["II", "V5"] and np.allclose(list(leads.values()), MV)


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        ("C3 C4 ECG", "ECG"),
        ("C3-A2 C4-A1 Cz II", "II"),
        ("Fp1 O1 chest", "chest"),
        ("I II C1 C2 C3 C4", "I II C1 C2 C3 C4"),
        ("II C3 C4", "II C3 C4"),
    ],
)
def test_c3_is_a_chest_lead_unless_it_stands_among_an_eeg(names, kept):
    assert [name for name, why in zip(names.split(), set_aside(names.split()), strict=True) if not why] == kept.split()
