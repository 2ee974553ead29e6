"""Files in their real layouts, and child processes."""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
COMMAND = [str(Path(sys.executable).with_name("ecgcs"))]


def write_record(folder, name, signals, fs=360, leads=("MLII",), units="mV"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    table = np.asarray(signals, float).reshape(len(leads), -1).T
    count = len(leads)
    wfdb.wrsamp(
        name,
        fs,
        [units] * count,
        list(leads),
        table,
        fmt=["16"] * count,
        adc_gain=[1000.0] * count,
        baseline=[0] * count,
        write_dir=str(folder),
    )
    return Path(folder) / f"{name}.hea"


def write_patients(folder, ecg, count=3, length=5120):
    for index in range(count):
        write_record(folder, f"p{index}", ecg[index * length :][:length])


def write_nifeadb(folder, ecg, length=3072):
    """All 26 records as the database lays them out: its rates, its leads, and its two copies."""
    names = [f"ARR_{k:02}" for k in range(1, 13)] + [f"NR_{k:02}" for k in range(1, 15)]
    for name in names:
        index = names.index({"NR_13": "ARR_02", "NR_14": "NR_07"}.get(name, name))
        leads = ["ECG", *(f"Abdomen_{k}" for k in range(1, 5 if name == "ARR_10" else 6))]
        signals = [ecg[index * length :][:length] / (k + 1) for k in range(len(leads))]
        write_record(folder, name, signals, 500 if "ARR_06" <= name <= "ARR_09" else 1000, leads)


def summary(folder):
    return pd.read_csv(Path(folder) / "summary.csv")


def documented_python():
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs/own-method.md").read_text(), re.DOTALL)


def documented_method():
    """The worked example of the docs, written to my_method.py."""
    Path("my_method.py").write_text(documented_python()[0])
    return "my_method.py:Smooth"


def wait_for(condition, process=None, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        assert process is None or process.poll() is None, "the process ended first"
        time.sleep(0.01)


def kill_when(condition, line):
    """Start the command, and send it SIGKILL as soon as `condition` holds."""
    with subprocess.Popen([*COMMAND, *line.split()], stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(condition, process)
        finally:
            process.kill()
