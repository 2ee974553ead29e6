"""Text in which every number carries its label, as a serial plotter takes it: `ECG:512,bpm:70`."""

import io
import re
from collections import Counter
from typing import TextIO

_LABEL = re.compile(r"(?:^|(?<=[\s,;>]))>?([^\W\d][\w()\[\]]*) ?[:=] ?(?=[-+.]?\d|nan|!)", re.MULTILINE)
_HEAD, _FEWEST = 2**14, 20  # characters that are looked at, and lines that must agree


def without_labels(file: TextIO) -> tuple[TextIO, list[str]]:
    """The same lines with bare numbers, and the labels. Without labels that most lines share, `file` from its start."""
    lines = [line for line in file.read(_HEAD).splitlines() if line.strip()]
    file.seek(0)
    found = Counter(tuple(_LABEL.findall(line)) for line in lines if len(line) < 1000).most_common(1)
    labels, count = found[0] if found else ((), 0)
    if not labels or count < max(_FEWEST, 0.8 * len(lines)):
        return file, []
    # A line with other labels keeps them, and so is reported instead of being read as a sample.
    bare = (_LABEL.sub("", line) if tuple(_LABEL.findall(line)) == labels else line for line in file)
    return io.StringIO("".join(bare)), list(labels)
