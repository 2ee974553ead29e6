"""Files in their real layouts, and child processes."""

import multiprocessing
import os
import re
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
COMMAND = [str(Path(sys.executable).with_name("ecgcs"))]
LOOPBACK = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}


def write_record(folder, name, signals, fs=360, leads=("MLII",), units="mV"):
    import wfdb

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
    import pandas as pd

    return pd.read_csv(Path(folder) / "summary.csv")


def documented_python(page="contract"):
    return re.findall(r"```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text("utf-8"), re.DOTALL)


def documented_method():
    """The worked example of the docs, written to my_method.py."""
    Path("my_method.py").write_text(documented_python()[0])
    return "my_method.py:Smooth"


def wait_for(condition, process=None, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        assert process is None or (process.is_alive() if hasattr(process, "is_alive") else process.poll() is None), (
            "the process ended first"
        )
        time.sleep(0.01)


def _in_child(function, arguments, environment, output):
    os.environ.update(environment)
    for name in [name for name in sys.modules if name.startswith("ecgcs_user_")]:
        del sys.modules[name]  # a user's class must get there by the product's own means
    getattr(sys.modules.get("ecgcs.core.user_files"), "_projects", {}).clear()
    with Path(output).open("w", encoding="utf-8") as file:
        os.dup2(file.fileno(), 1)
        sys.stdout, sys.stderr = (open(number, "w", encoding="utf-8", closefd=False) for number in (1, 2))  # noqa: SIM115
        sys.exit(function(*arguments))


@contextmanager
def child(function, *arguments, environment=(), output=os.devnull):
    """A process that runs `function` and exits with its result. It is killed at the end of the block.

    Where that is safe it is forked, since a fresh interpreter takes seconds to import torch.
    """
    import torch

    forks = sys.platform == "linux" and not torch.cuda.is_available()
    context = multiprocessing.get_context("fork" if forks else "spawn")
    process = context.Process(target=_in_child, args=(function, arguments, dict(environment), output))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def run_child(function, *arguments, environment=(), status=0):
    """Run `function` in a process of its own to its end, and return what it printed."""
    with child(function, *arguments, environment=environment, output="child.out") as process:
        process.join(200)
        assert process.exitcode == status
    return Path("child.out").read_text("utf-8")


def command(line):
    """The command line, for `child`. DDP starts its other processes by running `sys.argv` again."""
    from ecgcs.cli import main

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs inherit it as ignored
    sys.argv, sys.modules["__main__"].__spec__ = [*COMMAND, *line.split()], None
    return main()


def kill_when(condition, line):
    """Start the command, and send it SIGKILL as soon as `condition` holds."""
    with child(command, line) as process:
        wait_for(condition, process)
