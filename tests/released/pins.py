"""What a release promises, read off the installed code.

    python -m tests.released.pins tests/released/COMMIT

writes the pins of a release. They are written once, with that release's code, and never again.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from lightning import Trainer

from ecgcs.cli import main
from ecgcs.core import Spec, sensing_matrix
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Codec, Grid, compress, compress_stream, evaluate, method_names, reconstruct, train
from ecgcs.harness.registry import lookup
from ecgcs.models import SDAE
from ecgcs.recordings.resampling import resample
from tests.released import user_program
from tests.support import ROOT, write_record

PACKAGES = (
    "core",
    "recordings",
    "datamodules",
    "models",
    "pnp",
    "solvers",
    "device",
    "harness",
    "reports",
    "papers",
    "cli",
)
SPECS = [
    Spec(m, n, kind, seed)
    for kind in ("gaussian", "bernoulli", "sparse")
    for m, n, seed in ((12, 256, 0), (24, 256, 0), (128, 256, 1), (30, 100, 7))
] + [Spec(48, sensing="sparse", ones=3)]
# method: (M, sensing, bits, windows). beat-adaptive needs 16 windows to adapt.
FILES = {
    "beat-adaptive": (24, "learned", 10, 18),
    "window-gmm": (24, "bernoulli", None, 2),
    "inception-lstm": (24, "learned", 12, 2),
    "sdae": (48, "learned", None, 2),
    "csnet": (24, "gaussian", 12, 2),
    "cae": (24, "learned", 12, 2),
    "pca": (48, "learned", 8, 2),
    "dct": (48, "learned", 8, 2),
    "pnp-gmm": (76, "gaussian", 10, 2),
    "pnp-tv": (76, "gaussian", 10, 2),
    "bsbl-bo": (76, "sparse", 10, 2),
    "omp": (128, "gaussian", 10, 2),
    "wavelet-l1": (76, "bernoulli", 10, 2),
    "sl0": (128, "sparse", 10, 2),
    "strip-net": (24, "learned", 10, 6),
    "ista-net": (24, "gaussian", 12, 2),
    "tcsso": (24, "learned", 12, 2),
}
# file: (method, sensing, sampling rate, leads, resample). Each is a stream at 1 bit per sample.
STREAMS = {
    "stream": (None, None, 360, 1, False),
    "stream-128-hz": (None, None, 128, 1, False),
    "stream-128-hz-resampled": (None, None, 128, 1, True),
    "stream-250-hz": ("strip-net", None, 250, 1, False),
    "stream-500-hz-sparse": ("strip-net", "sparse", 500, 1, False),
    "stream-two-leads": (None, None, 360, 2, False),
    "stream-window-gmm": ("window-gmm", None, 360, 1, False),
    "stream-bsbl-bo": ("bsbl-bo", None, 360, 1, False),
    "stream-pnp-gmm": ("pnp-gmm", None, 360, 1, False),
    "stream-wavelet-codec": ("wavelet-codec", None, 360, 1, False),
}


def parameters(function):
    """[name, kind, the default's repr or None] of each."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else re.sub(r" at 0x\w+", "", repr(p.default))]
        for p in inspect.signature(function).parameters.values()
    ]


def _ours(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("ecgcs.")]


def surface():
    """Every public name and member, with its parameters if it can be called."""
    found = {}
    for folder in PACKAGES:
        package = importlib.import_module(f"ecgcs.{folder}")
        for name in package.__all__:
            value, path = getattr(package, name), f"{folder}.{name}"
            plain = callable(value) and not (inspect.isclass(value) and issubclass(value, BaseException))
            found[path] = parameters(value) if plain else None
            for member in {m for base in _ours(value) for m in vars(base)} if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    held = getattr(value, member)
                    found[f"{path}.{member}"] = parameters(held) if callable(held) else None
    return dict(sorted(found.items()))


def _help(*words, flag="--help"):
    """The whole help, also of a command that opens with a short one."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*words, flag])
    return _help(*words, flag="--help-all") if "--help-all" in out.getvalue() else out.getvalue()


def flags():
    commands = re.findall(r"^  (\w+) ", _help(), re.MULTILINE)
    return {name: sorted(set(re.findall(r"[\[ ](--?[a-z][\w-]*)", _help(name).split("\n\n")[0]))) for name in commands}


def options(names):
    return {name: parameters(lookup(name).cls) for name in names}


def fingerprint(matrix):
    """Sums that change with any entry, and survive a change in the last digit."""
    rows, columns = (torch.sin(torch.arange(1.0, size + 1).double() ** 2 / 7) for size in matrix.shape)
    return [*(matrix.double() @ columns)[:3].tolist(), float(rows @ matrix.double() @ columns)]


def weights():
    folder = ROOT / "models/weights"
    return {
        path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*.ckpt")
    }


def write_streams(folder, scratch, ecg, signals):
    for name, (method, sensing, fs, leads, resampled) in STREAMS.items():
        first = resample(ecg[: 360 * 6], 360, fs)
        table = [first, 0.5 * np.roll(first, 2) - first][:leads]
        record = write_record(scratch, "sample", table, fs, ("MLII", "V1")[:leads])
        compress_stream(record, folder / f"{name}.ecgcs", Codec(1, method, sensing), resample=resampled)
        signals[name] = reconstruct(folder / f"{name}.ecgcs").samples[:, 0]


def write_stored(folder, scratch):
    """A run folder, results at a rate and at a budget, and what a user's program stores and sees."""
    data = ECGDataModule("sample")
    train(Grid(["sdae"], [0.05]), data, Path(scratch, "run"), {"max_steps": 5})
    shutil.copytree(Path(scratch, "run"), folder / "run", ignore=shutil.ignore_patterns("tensorboard", ".*", "unf*"))
    for name, rates, bps in (("results", [0.1], []), ("results-bps", [], [0.5])):
        evaluate(Grid(["dct"], rates), data, out=Path(scratch, name), bps=bps)
        (folder / name).mkdir()
        for path in Path(scratch, name).iterdir():
            if path.suffix in (".parquet", ".json") or path.name == "summary.csv":
                shutil.copy(path, folder / name)
    with contextlib.chdir(scratch):
        torch.manual_seed(0)
        seen = user_program.run()
        trainer = Trainer(max_steps=5, logger=False, enable_checkpointing=False)
        trainer.fit(SDAE(Spec(12, sensing="learned")), data)
        trainer.save_checkpoint("trainer.ckpt", weights_only=True)
    shutil.copy(Path(scratch, "trainer.ckpt"), folder)
    (folder / "user_program.json").write_text(json.dumps(seen, indent=1) + "\n")


def write(folder):
    folder.mkdir()
    pins = {
        "surface": surface(),
        "flags": flags(),
        "options": options(method_names()),
        "weights": dict(sorted(weights().items())),
    }
    pins["matrices"] = {json.dumps(dataclasses.astuple(spec)): fingerprint(sensing_matrix(spec)) for spec in SPECS}
    for name, entries in pins.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (folder / f"{name}.json").write_text("{\n" + lines + "\n}\n")
    (folder / "tuned.json").write_bytes(next(ROOT.glob("*/tuned.json")).read_bytes())
    ecg, signals = ECGDataModule("sample", split="all").test_tracks[0].samples, {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, (m, sensing, bits, windows) in FILES.items():
            record = write_record(scratch, "sample", ecg[: 256 * windows - 9])
            compress(record, folder / f"{name}.ecgcs", name, Spec(m, sensing=sensing), bits=bits)
            signals[name] = reconstruct(folder / f"{name}.ecgcs").samples[:, 0]
        write_streams(folder, scratch, ecg, signals)
        write_stored(folder, scratch)
    np.savez_compressed(folder / "signals.npz", **signals)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
