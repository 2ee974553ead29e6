"""One known two-lead signal, written in every format that is read. The person in the files is invented."""

import base64
import struct
from datetime import datetime
from pathlib import Path

import numpy as np

from ecgcs.recordings import ReadOptions, open_recording

START = datetime(2024, 3, 14, 10, 20, 30)
PERSON, BORN = "Quillfeather", "1975"
UV_PER_COUNT = 5


def beats(length, fs=250):
    """[2, length] counts: a spike each 0.8 s on a slow wave."""
    time = np.arange(length) / fs
    lead = 200 * np.exp(-(((time % 0.8 - 0.2) / 0.02) ** 2)) + 30 * np.sin(7 * time) + 3 * np.sin(1e3 * time**2)
    return np.rint([lead, 20 - lead / 2]).astype("<i2")


def read(path, leads=None, **options):
    recording = open_recording(path, ReadOptions(**options))
    return recording, {lead.name: recording.read(lead) for lead in recording.select(leads)}


def ishne(counts, fs, total=False, name="a.ecg"):
    note, header = b"a note of free length", bytearray(522)
    header[:8] = b"ISHNE1.0"
    struct.pack_into("<4ih", header, 10, len(note), counts.size if total else counts.shape[1], 522, 522 + len(note), 1)
    struct.pack_into("40s", header, 68, PERSON.encode())
    struct.pack_into("<13h", header, 132, 4, 7, 1975, 14, 3, 2024, 1, 4, 2024, 10, 20, 30, len(counts))
    struct.pack_into("<3h", header, 158, 6, 15, 11)
    struct.pack_into("<3h", header, 206, *[1000 * UV_PER_COUNT] * 3)
    struct.pack_into("<h", header, 272, fs)
    Path(name).write_bytes(header + note + counts.T.tobytes())
    return name


def item(**fields):
    from pydicom import Dataset

    dataset = Dataset()
    dataset.update(fields)
    return dataset


def dicom_group(label, counts, fs, sources=({"CodeMeaning": "II"}, {"CodeMeaning": "V5"}), unit="uV", **more):
    """The stored values are 10 above `counts`, which the channels' baseline takes off again."""
    channels = [
        item(
            ChannelSourceSequence=[item(**source)],
            ChannelSensitivity=2 * UV_PER_COUNT,
            ChannelSensitivityCorrectionFactor=0.5,
            ChannelBaseline=-10 * UV_PER_COUNT,
            ChannelSensitivityUnitsSequence=[item(CodeValue=unit)],
        )
        for source in sources
    ]
    return item(
        MultiplexGroupLabel=label,
        SamplingFrequency=fs,
        ChannelDefinitionSequence=channels,
        NumberOfWaveformChannels=len(counts),
        NumberOfWaveformSamples=counts.shape[1],
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformData=(counts + 10).astype("<i2").T.tobytes(),
        **more,
    )


def dicom_of(*groups):
    from pydicom import uid

    item(
        SOPClassUID=uid.GeneralECGWaveformStorage,
        SOPInstanceUID="2.25.1",
        PatientName=PERSON,
        PatientBirthDate="19750704",
        AcquisitionDateTime="20240314102030",
        WaveformSequence=list(groups),
    ).save_as("a.dcm", implicit_vr=True, enforce_file_format=True)
    return "a.dcm"


def dicom(counts, fs):
    return dicom_of(dicom_group("MEDIAN", counts[:, :50], fs), dicom_group("RHYTHM", counts, fs))


def aecg(counts, fs):
    def series(values):
        leads = "".join(
            f'<component><sequence><code code="MDC_ECG_LEAD_{name}"/><value><origin value="-0.05" unit="mV"/>'
            f'<scale value="{UV_PER_COUNT}" unit="uV"/><digits>{" ".join(map(str, row + 10))}</digits></value>'
            "</sequence></component>"
            for name, row in zip(("II", "V5"), values, strict=True)
        )
        return (
            '<component><sequenceSet><component><sequence><code code="TIME_ABSOLUTE"/><value>'
            f'<head value="20240314102030.000"/><increment value="{1000 / fs}" unit="ms"/></value></sequence>'
            f"</component>{leads}</sequenceSet></component>"
        )

    Path("aecg.xml").write_text(
        f'<AnnotatedECG xmlns="urn:hl7-org:v3"><name>{PERSON}</name><component><series>{series(counts)}<derivation>'
        f"<derivedSeries>{series(counts[:, :50])}</derivedSeries></derivation></series></component></AnnotatedECG>"
    )
    return "aecg.xml"


def muse(counts, fs):
    def waveform(kind, values):
        leads = "".join(
            f"<LeadData><LeadSampleCountTotal>{len(row)}</LeadSampleCountTotal><LeadID>{name}</LeadID>"
            f"<LeadAmplitudeUnitsPerBit>{UV_PER_COUNT}</LeadAmplitudeUnitsPerBit><LeadAmplitudeUnits>MICROVOLTS"
            f"</LeadAmplitudeUnits><WaveFormData>{base64.encodebytes(row.tobytes()).decode()}</WaveFormData></LeadData>"
            for name, row in zip(("II", "V5"), values, strict=True)
        )
        return f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{fs}</SampleBase>{leads}</Waveform>"

    Path("muse.xml").write_text(
        '<?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG>'
        f"<PatientLastName>{PERSON}ä</PatientLastName><TestDemographics><AcquisitionTime>10:20:30</AcquisitionTime>"
        "<AcquisitionDate>03-14-2024</AcquisitionDate></TestDemographics>"
        f"{waveform('Median', counts[:, :50])}{waveform('Rhythm', counts)}</RestingECG>",
        "latin-1",
    )
    return "muse.xml"


def wfdb_record(counts, fs):
    Path("w.dat").write_bytes(counts.T.tobytes())
    lines = "".join(f"w.dat 16 {1 / UV_PER_COUNT}/µV 16 0 0 0 0 {name}\n" for name in ("II", "V5"))
    Path("w.hea").write_text(f"w 2 {fs} {counts.shape[1]} 10:20:30 14/03/2024\n{lines}# {PERSON}\n", "utf-8")
    return "w.hea"


def edf(counts, fs):
    import edfio

    scale = {"physical_range": (-2048 * UV_PER_COUNT, 2047 * UV_PER_COUNT), "digital_range": (-2048, 2047)}
    signals = [
        edfio.EdfSignal.from_digital(row, fs, label=name, physical_dimension="uV", **scale)
        for name, row in zip(("II", "V5"), counts, strict=True)
    ]
    recording = edfio.Recording(startdate=START.date())
    edfio.Edf(signals, patient=edfio.Patient(name=PERSON), recording=recording, starttime=START.time()).write("a.edf")
    return "a.edf"


def _frame(counts, fs):
    import pandas as pd

    stamps = START + pd.to_timedelta(np.arange(counts.shape[1]) / fs, "s").round("us")
    return pd.DataFrame({"time": stamps, "II (uV)": counts[0] * UV_PER_COUNT, "V5 (uV)": counts[1] * UV_PER_COUNT})


def text(counts, fs):
    above = f"Name,{PERSON}\nDate of Birth,04.07.{BORN}\n\n"
    Path("a.csv").write_text(above + _frame(counts, fs).to_csv(index=False, lineterminator="\n"))
    return "a.csv"


def parquet(counts, fs):
    _frame(counts, fs).assign(patient=PERSON).to_parquet("a.parquet")
    return "a.parquet"


def excel(counts, fs):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Name", PERSON])
    sheet, frame = book.create_sheet("samples"), _frame(counts, fs)
    for row in [list(frame), *frame.itertuples(index=False)]:
        sheet.append(list(row))
    book.save("a.xlsx")
    return "a.xlsx"


def npz(counts, fs):
    np.savez_compressed("a.npz", x=counts.T * UV_PER_COUNT, fs=fs, leads=["II", "V5"], unit="uV", name=PERSON)
    return "a.npz"


def matlab(counts, fs, packed=True):
    import scipy.io

    fields = {"data": counts * UV_PER_COUNT, "Fs": fs, "units": "uV", "name": PERSON}
    scipy.io.savemat("a.mat", {"rec": fields | {"leads": np.array(["II", "V5"], object)}}, do_compression=packed)
    return "a.mat"


def plain_matlab(counts, fs):
    return matlab(counts, fs, packed=False)


def hdf5(counts, fs):
    import h5py

    with h5py.File("a.h5", "w") as file:
        file.attrs["patient"] = PERSON
        dataset = file.create_dataset("raw/ecg", data=counts * UV_PER_COUNT, compression="gzip")
        dataset.attrs.update({"sampling rate": fs, "unit": "uV", "channels": ["II", "V5"]})
    return "a.h5"


DATED = [ishne, dicom, aecg, muse, wfdb_record, edf, text, parquet, excel]
WRITERS = [*DATED, npz, matlab, plain_matlab, hdf5]
