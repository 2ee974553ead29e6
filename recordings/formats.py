"""Which format a file has. Its first bytes decide, since endings such as .ecg, .dat and .xml serve many."""

import re
import zipfile
from pathlib import Path

from ..core.errors import EcgcsError, require
from .guards import parsing

# format: the module that holds its function `read_FORMAT(path, options)`. It is imported when it is first needed.
READERS = {name: f"{name}.reader" for name in ("edf", "matlab", "text", "wfdb", "xml")}
READERS |= {name: f"{name}_files" for name in ("dicom", "excel", "hdf5", "ishne", "numpy", "parquet")}
# ending: format. A folder is searched for these, and they decide where the first bytes do not.
ENDINGS = {".hea": "wfdb", ".edf": "edf", ".bdf": "edf", ".npy": "numpy", ".npz": "numpy", ".mat": "matlab"}
ENDINGS |= dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".ecg"), "text")
ENDINGS |= {".h5": "hdf5", ".hdf5": "hdf5", ".parquet": "parquet", ".xlsx": "excel", ".dcm": "dicom", ".xml": "xml"}
_MARKS = {
    rb"ISHNE1\.0": "ishne",
    rb".{128}DICM": "dicom",
    rb"(.{512})?\x89HDF\r\n": "hdf5",
    rb"MATLAB 5": "matlab",
    rb"\x93NUMPY": "numpy",
    rb"PAR1": "parquet",
    rb"(0 {7}|\xffBIOSEMI)[^\n]{160}(\d\d\W\d\d\W\d\d){2}": "edf",
    rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*<\0?[?!A-Za-z]": "xml",
}
_EXPORT = "Export it as EDF or CSV from the program that made it"
_CONVERT = "Convert it to EDF, for example with BioSig's save2gdf"
# (first bytes, endings, what it is and the way out)
_NOT_READ = (
    (rb"\x89ECGCS", ".ecgcs", "a compressed recording. Rebuild it with `ecgcs reconstruct`"),
    (
        rb"ALIVE\0",
        ".atc",
        "a Kardia (AliveCor) ATC file, which is not read. Convert it to EDF, for example with atc2edf",
    ),
    (rb"%PDF", ".pdf", "a PDF, which holds a drawing and no samples. Export the ECG as CSV, EDF, XML or DICOM"),
    (rb".{16}SCPECG", ".scp", f"SCP-ECG, which is not read. {_CONVERT}"),
    (rb"@ MFR ", ".mwf .mfer", f"MFER, which is not read. {_CONVERT}"),
    (rb"GDF \d", ".gdf", f"GDF, which is not read. {_CONVERT}"),
    (rb"ANN  1\.0", "", "ISHNE's annotations. Give the .ecg file beside it"),
    (rb"\xd0\xcf\x11\xe0", ".xls .ods", "an old, locked or OpenDocument workbook. Save it as .xlsx or CSV"),
    (rb"\x1f\x8b\x08|7z\xbc|Rar!|\xfd7zXZ|BZh\d1", ".zip .gz .tar", "an archive. Unpack it, and give the files in it"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0", "", "a picture, which holds no samples. Export the ECG as CSV or EDF"),
    (rb"RIFF.{4}WAVE", "", "a WAV file, which is not read. Convert it to WFDB with wav2mit, or save it as .npy"),
    (rb"(?!)", ".acq", f"a BIOPAC file, which is not read. {_EXPORT}"),
    (rb"(?!)", ".json", "JSON, which is not read. Save its samples as CSV"),
    (rb"(?!)", ".pkl .pickle .pt", "a pickle, which could run code. Save its samples as .npy"),
    (rb"(?!)", ".atr .qrs", "a file of WFDB annotations. Give the record's .hea file"),
    (rb"(?!)", ".info", "the description of a .mat file. Give that file"),
)
REFUSED_ENDINGS = {".atc", ".scp", ".mwf", ".gdf", ".acq"}  # recordings, which a folder is not searched for in silence


def format_of(path: Path) -> str:
    """A key of `READERS`. A known format that is not read is refused by its name."""
    ending = path.suffix.lower()
    if ending == ".hea":
        return "wfdb"
    with path.open("rb") as file:
        start = file.read(1024)
    require(start or ENDINGS.get(ending, "text") == "text", f"{path} is empty. Get a fresh copy.")
    for mark, name in _MARKS.items():
        if re.match(mark, start, re.DOTALL) and (name != "xml" or ending == ".xml" or _is_markup(start)):
            return name
    if start.startswith(b"PK\3\4") and ending != ".ods":
        with parsing(path, "a workbook or an archive"), zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if "xl/workbook.xml" in members or (ending != ".zip" and all(name.endswith(".npy") for name in members)):
            return "excel" if "xl/workbook.xml" in members else "numpy"
        ending = ".zip"
    by_mark = (advice for mark, _, advice in _NOT_READ if re.match(mark, start, re.DOTALL))
    if advice := next(by_mark, next((text for _, endings, text in _NOT_READ if ending in endings.split()), "")):
        raise EcgcsError(f"{path} is {advice}.")
    return ENDINGS.get(ending, "text")


def _is_markup(start: bytes) -> bool:
    """A table's first heading may be in angle brackets too."""
    return bool(re.search(rb"<\?xml|</|xmlns|<!", start.replace(b"\0", b"")))
