"""XML: parsed without entities, and handed to the reader that its root names."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from ...core.errors import EcgcsError
from ..guards import parsing
from ..memory import check_memory
from ..recording import ReadOptions, Recording
from .aecg import read_aecg
from .muse import read_muse

_READERS = {"AnnotatedECG": read_aecg, "RestingECG": read_muse}
_KNOWN = {
    "restingecgdata": "Philips XML, which is not read. Export HL7 aECG or DICOM, or convert it with sierraecg",
    "CardiologyXML": "GE CardioSoft XML, which is not read. Export MUSE XML, HL7 aECG or DICOM",
    "sapphire": "GE Sapphire XML, which is not read. Export MUSE XML, HL7 aECG or DICOM",
    "HealthData": "Apple Health's index. Give a file from the folder electrocardiograms beside it",
    "svg": "a picture. Export the samples as EDF or CSV",
}


def read_xml(path: Path, options: ReadOptions) -> Recording:
    check_memory(path, path.stat().st_size)
    with parsing(path, "XML"):
        root = _parse(path)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        for tag, read in _READERS.items():
            if (found := next(root.iter(tag), None)) is not None:
                return read(path, found, options)
    kind = _KNOWN.get(root.tag, "XML, but neither HL7 aECG nor GE MUSE. Export it as one of those, or as EDF or CSV")
    raise EcgcsError(f"{path} is {kind}.")


def _parse(path: Path) -> Element:
    from defusedxml import DefusedXmlException, ElementTree

    content = path.read_bytes()
    # Decoded here, since the parser knows few encodings, and an editor that saves in another leaves the declaration.
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([-\w]+)", content)
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "utf-8-sig"
    if content[:2] in (b"\xff\xfe", b"\xfe\xff") or 0 in content[:2]:
        encoding = {b"<\0": "utf-16-le", b"\0<": "utf-16-be"}.get(content[:2], "utf-16")
    text = re.sub(r"^\s*<\?xml[^>]*>", "", content.decode(encoding, errors="replace"))
    try:
        return ElementTree.fromstring(text)  # type: ignore[no-any-return,unused-ignore]
    except DefusedXmlException:
        raise EcgcsError(f"{path} declares XML entities, which no ECG needs. Export it again without them.") from None
