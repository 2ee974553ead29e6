"""A method that exists only in another program: the task that goes out to it, and the estimates that come back."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ...core.checkpoints.format import digest, require_version
from ...core.errors import EcgcsError, require
from ...core.files import atomic_path, refuse_to_overwrite
from ...core.linear import LinearMethod
from ...core.metrics import clean
from ...core.sensing import FIXED_KINDS, Spec, sensing_matrix
from ...core.windows import cut
from ...datamodules.datamodule import ECGDataModule
from ...datamodules.track import Track
from ...device.link import windows_of
from ...recordings.matlab.reader import matlab_arrays
from ...recordings.numpy_files import numpy_arrays
from ...recordings.recording import ReadOptions
from ..registry import Entry

FORMAT, VERSION, ENDINGS = "ecgcs-task", 1, (".npz", ".mat")
# Of the steps from one window to the next, the share that an estimate's measurements must take in the same direction
# as the task's. Any solver is near 1, and the estimates of other windows are near a half.
_LEAST_AGREEMENT, _FEWEST_STEPS = 0.75, 8


class Outside(LinearMethod):
    """The sensor of an exported task. Its decoder is another program."""


OUTSIDE = Entry("outside", Outside)


def export_task(
    data: ECGDataModule, spec: Spec, out: str | Path, overwrite: bool = False, rate: float | None = None
) -> None:
    """Write what another program needs to decode the test windows of `data`, as .npz or .mat.

    The file has `matrix` [M, N], `train` and `test` [W, N] in mV, and `measurements` [W, M]. Add `estimate` [W, N] to
    it, and give it to `evaluate`. `rate` is the sensing rate that tables are to show, if it is not `spec.rate`.
    """
    path = Path(out)
    require(path.suffix.lower() in ENDINGS, f"{path} has no known ending for a task. Use .npz or .mat.")
    require(spec.sensing in FIXED_KINDS, f"A task has a fixed matrix. Pass --sensing {', '.join(FIXED_KINDS)}.")
    refuse_to_overwrite(path, overwrite)
    tracks, matrix = data.test_tracks, sensing_matrix(spec)
    leads = [windows_of(track.samples, spec.n) for track in tracks]
    trains = data.train_records or data.source.split_by_time or data.source.splits.get("train")
    train = [clean(cut(track.samples, spec.n)) for track in (data.train_tracks if trains else ())]
    counts, test = [len(windows) for windows in leads], torch.cat(leads)
    settings = data.settings | {"data": data.location}
    task = {"format": FORMAT, "version": VERSION, "spec": asdict(spec), "rate": rate, "name": data.name}
    content = {
        "matrix": matrix.double().numpy(),
        "train": torch.cat([torch.empty(0, spec.n), *train]).numpy(),
        "test": test.numpy(),
        "measurements": (test @ matrix.T).double().numpy(),
        "lead": np.repeat(np.arange(1, len(tracks) + 1), counts),
        "fs": np.repeat([float(track.fs) for track in tracks], counts),
        "task": json.dumps(task | {"data": settings}),
    }
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **content)  # type: ignore[arg-type]
        else:
            import scipy.io

            scipy.io.savemat(file, content, oned_as="column")


@dataclass(frozen=True, eq=False)
class Estimates:
    """A task's file, with another program's `estimate` in it.

    Attributes:
        rate: The sensing rate as it was typed for the export, if it was.
        data_name, data: The name and the `ECGDataModule.settings` of the data that was exported.
        places: After `placed_on`, which windows belong to each lead.
    """

    path: Path
    spec: Spec
    rate: float | None
    data_name: str
    data: dict[str, Any]
    test: Tensor
    estimate: Tensor
    places: Mapping[tuple[str, str, str], slice] = field(default_factory=dict)

    @classmethod
    def read(cls, file: str | Path) -> Self:
        path = Path(file)
        require(path.suffix.lower() in ENDINGS, f"{path} has no known ending for estimates. Use .npz or .mat.")
        require(path.is_file(), f"There is no file at {path}. Check the path.")
        arrays = numpy_arrays(path) if path.suffix.lower() == ".npz" else matlab_arrays(path)
        remedy = "Add `estimate` to the file of `ecgcs export`, and keep all else in it as it is."
        for name in ("estimate", "task", "test", "matrix"):
            require(name in arrays, f"{path} has no `{name}`. {remedy}")
        try:
            task = json.loads("".join(np.ravel(arrays["task"])))
            require_version(path, task["version"], VERSION)
            facts = Spec(**task["spec"]), task["rate"] and float(task["rate"]), str(task["name"]), dict(task["data"])
        except (ValueError, KeyError, TypeError) as error:
            raise EcgcsError(f"In {path}, `task` is damaged. {remedy}") from error

        def numbers(name: str) -> Tensor:
            array = np.asarray(arrays[name])
            require(array.dtype.kind in "fiu", f"In {path}, `{name}` does not hold real numbers. Save it as such.")
            return torch.from_numpy(np.array(array, np.float32, order="C"))

        test, estimate, matrix = map(numbers, ("test", "estimate", "matrix"))
        require(_same(matrix, sensing_matrix(facts[0])), f"In {path}, `matrix` is not the task's. {remedy}")
        require(
            estimate.shape == test.shape,
            f"In {path}, `estimate` has the shape {list(estimate.shape)}, and `test` {list(test.shape)}. "
            "Give a row for each test window.",
        )
        return cls(path, *facts, test, estimate)

    def datamodule(self, **arguments: Any) -> ECGDataModule:
        """The data that was exported, as far as `arguments` of `ECGDataModule` leave it open."""
        source = str(self.data.get("data"))
        require(".py:" not in source, f"{self.path} is of {source}, and a file never runs code. Name that with --data.")
        settings = self.data | arguments.pop("options").given
        given = {name: value for name, value in arguments.items() if value is not None}
        stored: dict[str, Any] = {name: settings.get(name) for name in ("data", "records", "split", "resample")}
        options = ReadOptions(**{one.name: settings.get(one.name) for one in fields(ReadOptions)})
        stored.update(leads=settings.get("lead"), options=options)
        return ECGDataModule(**stored | given)

    def placed_on(self, tracks: Sequence[Track], n: int | None) -> Self:
        """Refuses a file of other windows than those of `tracks`, and estimates that are not of the file's windows."""
        leads = [windows_of(track.samples, n or self.spec.n) for track in tracks]
        require(
            _same(self.test, torch.cat(leads)),
            f"{self.path} holds other windows than are scored here: it was exported from {self.data_name}, with N = "
            f"{self.spec.n}. Drop the flags that choose other data, or export the task with them.",
        )
        stops, matrix = np.cumsum([len(windows) for windows in leads]).tolist(), sensing_matrix(self.spec)
        places = {
            _key(track): slice(stop - len(own), stop) for track, own, stop in zip(tracks, leads, stops, strict=True)
        }
        for (_, record, lead), place in places.items():
            true, made = (
                (part[place].nan_to_num(0, 0, 0) @ matrix.T).diff(dim=0) for part in (self.test, self.estimate)
            )
            agreeing = (true.double() * made).sum(1)[true.abs().amax(1) > 1e-4] > 0
            require(
                len(agreeing) < _FEWEST_STEPS or agreeing.float().mean() >= _LEAST_AGREEMENT,
                f"In {self.path}, the estimates for {record} {lead} do not follow their measurements, so they seem to "
                "be of other windows. Row i of `estimate` must come from row i of `measurements`.",
            )
        return replace(self, places=places, test=torch.empty(0))

    def of(self, track: Track) -> Tensor:
        """One lead's estimates [W, N]."""
        return self.estimate[self.places[_key(track)]].clone()

    @cached_property
    def digest(self) -> str:
        return digest(self.estimate)


def _key(track: Track) -> tuple[str, str, str]:
    return track.database, track.record, track.lead


def _same(one: Tensor, other: Tensor) -> bool:
    return one.shape == other.shape and torch.allclose(one, other, atol=1e-5, equal_nan=True)
