"""Make the `tuned` weights that ship in the package, from the run folders of `ecgcs compare`.

python -m benchmarks.ship RUN...

Each network's seed 0 is copied, in 16 bits where that costs little. `window-gmm` is its `wide` model together with the
matrices of the shipped `unrolled`, at each sensing rate where they score higher. All choices are made on validation.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.core.method import Method
from ecgcs.core.sensing import Spec
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import load_method
from ecgcs.harness.catalogue import shipped_files, shipped_folder
from ecgcs.harness.comparison import TUNING_RATE
from ecgcs.harness.registry import lookup
from ecgcs.harness.store import ModelStore, restore, run_name
from ecgcs.harness.training.fit import validate
from ecgcs.models import WindowGMM

MOST_LOSS_DB = 0.05


def scores(method: Method, data: ECGDataModule) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as logs:
        return validate("", method, data, Path(logs))


def save(checkpoint: Checkpoint) -> None:
    path = shipped_folder("tuned") / f"{run_name(checkpoint.method, checkpoint.spec)}.ckpt"
    checkpoint.save(path)
    print(f"{path.name}: {checkpoint.provenance.validation['record_snr']:.2f} dB, {path.stat().st_size / 1e6:.2f} MB")


def in_16_bits(checkpoint: Checkpoint, data: ECGDataModule) -> Checkpoint:
    """With the decoder's weight matrices rounded, unless that costs too much. The sensor stays as it was trained."""
    entry = lookup(checkpoint.method)
    weights = dict(restore(entry, checkpoint.spec, checkpoint).named_parameters())
    rounded = {
        name: checkpoint.state[name].half()
        for name, weight in weights.items()
        if weight.dim() > 1 and not name.startswith(("matrix", "encoder."))
    }
    small = replace(checkpoint, state=checkpoint.state | rounded)
    after = scores(restore(entry, small.spec, small), data)
    loss = checkpoint.provenance.validation["record_snr"] - after["record_snr"]
    print(f"16 bits cost {loss:.3f} dB.")
    return replace(small, provenance=replace(small.provenance, validation=after)) if loss < MOST_LOSS_DB else checkpoint


def ship_networks(run: str, data: ECGDataModule) -> list[tuple[str, str]]:
    """The method and the sensing of each model that it copied."""
    shipped = []
    for checkpoint in ModelStore(run).checkpoints:
        made, cls = checkpoint.provenance, lookup(checkpoint.method).cls
        if made.data != "wide" or made.quick:
            sys.exit(f"{run} is no whole `ecgcs compare` on wide. Run that without --quick and --data.")
        is_copy = cls.serves_any_matrix and checkpoint.spec.rate != TUNING_RATE
        if cls.takes_gradient_steps() and checkpoint.spec.seed == 0 and not is_copy:
            save(in_16_bits(checkpoint, data))
            shipped.append((checkpoint.method, checkpoint.spec.sensing))
    return shipped


def ship_window_gmm(data: ECGDataModule) -> None:
    """Its training time includes that of the matrices."""

    def wide_model(spec: Spec) -> WindowGMM:
        method = load_method("window-gmm", spec=spec, weights="wide")
        assert isinstance(method, WindowGMM)
        return method

    (wide,) = ModelStore(None, "wide").models(lookup("window-gmm"))
    model, seconds = wide_model(wide.spec), 60 * wide.provenance.minutes
    for lender in map(Checkpoint.load, shipped_files("tuned", "unrolled")):
        if lender.spec.sensing == "learned":
            trial = wide_model(lender.spec)
            before = scores(trial, data)["record_snr"]
            trial.use_matrix(lender.state["matrix"])
            after = scores(trial, data)["record_snr"]
            print(f"window-gmm at rate {lender.spec.rate:g}: {before:.2f} dB, and {after:.2f} with the trained matrix.")
            if after > before:
                model.use_matrix(lender.state["matrix"])
                seconds += lender.provenance.cpu_seconds
    command = f"{wide.provenance.command} && python -m benchmarks.ship"
    made = replace(wide.provenance, command=command, validation=scores(model, data), cpu_seconds=seconds)
    new = Checkpoint.of("window-gmm", model)
    matrices = {name: tensor for name, tensor in new.state.items() if name.startswith(("matrix", "trained_matrices."))}
    save(replace(new, state=wide.state | matrices, provenance=made))


if __name__ == "__main__":
    wide_data = ECGDataModule("wide")
    if ("unrolled", "learned") in [row for folder in sys.argv[1:] for row in ship_networks(folder, wide_data)]:
        ship_window_gmm(wide_data)
