"""The one datamodule that serves every method."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor

from ..core.errors import require, unknown
from ..core.method import Method
from ..core.metrics import clean
from ..core.progress import log, progress_bar
from ..core.provenance import Provenance
from ..core.windows import WindowSampler, cut
from ..recordings.recording import ReadOptions
from .balance import stacked, validation_leads, validation_windows, weights
from .batches import EvaluationBatches, Sampling, TrainingBatches
from .download import announce, default_data_dir
from .leakage import without_copies, without_patients
from .messages import counted, some_of
from .overlap import entries
from .own import Database, OwnSource
from .patients import SPLITS
from .profile import Profile
from .sources import open_source
from .spool import Spool
from .track import Track, living_leads


class ECGDataModule(LightningDataModule):
    """Training, validation and test signals in mV. Records are read, and downloaded, only when first needed.

    Args:
        data: `sample`, `wide`, `stress`, a public database (`mitdb`, `ptb-xl`, ...), the path of a file or folder, or
            your own `Database`, as the object or as FILE.py:NAME.
        data_dir: The folder that holds the databases; by default ECGCS_DATA, or else the user's cache.
        leads: Leads by name or index; by default the database's, or all of a user's file.
        train_records: Replaces the training records. Without `val_records`, the last tenth of each then validates.
        val_records: Replaces the validation records.
        records: The records to score, in place of a split.
        split: The split to score: `test`, `validation`, `train`, `all`, or one of the database's own.
        resample: Bring every track to this rate in Hz. For `wide` and the databases that it adds, 360 by default.
        options: What settles a file that is ambiguous.
        batch_size: Samples in a training batch; by default the method's own. It can be set later too.
        num_workers: Processes that draw the training batches. The batches are the same with any number.

    `n`, `seed`, `fresh_windows`, `training_length` and `joins_leads` shape the batches too. `serve` takes them from a
    method, as does any Trainer that is given both. With `joins_leads`, an axis of leads follows the batch's in
    training, and precedes the windows' elsewhere. `seed_everything` changes the training batches, unless
    `follows_global_seed` is set to False.
    """

    name: str

    def __init__(
        self,
        data: str | Path | Database = "sample",
        data_dir: str | Path | None = None,
        leads: Sequence[str | int] | None = None,
        train_records: Sequence[str | int] | None = None,
        val_records: Sequence[str | int] | None = None,
        records: Sequence[str | int] | None = None,
        split: str | None = None,
        resample: float | None = None,
        options: ReadOptions | None = None,
        batch_size: int | None = None,
        num_workers: int = 0,
    ) -> None:
        super().__init__()
        self.data_dir = Path(data_dir).expanduser() if data_dir else default_data_dir()
        self.leads, self.split, self.resample, self.options = leads, split, resample, options or ReadOptions()
        self.train_records, self.val_records, self.records = (
            list(dict.fromkeys(map(str, given))) if given else None for given in (train_records, val_records, records)
        )
        database = data if isinstance(data, Database) else None
        self.source, self.location = open_source(database or str(data), self.data_dir, self.options)
        self.data = self.location if database else str(data)
        self.name, self._spool = self.source.name, Spool()
        # What `changed` passes on. Its patients are looked up already, since a lambda cannot be pickled.
        self._database = self.source.database if database and isinstance(self.source, OwnSource) else None
        require(not (split and records), "--split and --records both choose what is scored. Pass one of them.")
        splits = dict.fromkeys([*SPLITS, "all", *(self.source.splits if split and not self.is_own else ())])
        if split and split not in splits:
            raise unknown(f"{self.name} split", split, splits)
        require(num_workers >= 0, f"num_workers cannot be {num_workers}. Pass 0 to draw batches in this process.")
        self.batch_size, self.num_workers, self._methods_batch_size = batch_size, num_workers, Method.batch_size
        self.n, self.seed, self.fresh_windows = 256, 0, True
        self.training_length: int | None = None
        self.joins_leads, self.follows_global_seed = False, True
        self._resumed_seed: int | None = None

    def changed(self, **changes: object) -> "ECGDataModule":
        """A copy with other constructor arguments."""
        names = ("data_dir", "leads", "train_records", "val_records", "records", "split", "resample", "options")
        arguments = {name: getattr(self, name) for name in (*names, "num_workers")}
        arguments |= {"data": self._database or self.data, "batch_size": self._chosen_batch_size}
        for name in changes.keys() - arguments.keys():
            raise unknown("argument of ECGDataModule", name, arguments)
        copy = ECGDataModule(**arguments | changes)  # type: ignore[arg-type]
        copy.follows_global_seed = self.follows_global_seed
        if self.is_own and not changes.keys() & {"data", "data_dir", "options"}:  # keeps the split and the copies found
            copy.source, copy.location, copy.data = self.source, self.location, self.data
        return copy

    @property
    def settings(self) -> dict[str, Any]:
        """What selects and reads the signals, as primitives under the keys of a `--config` file.

        It has `data`, and whatever else differs from its default. `data_dir` is left out: it says where the databases
        lie on one machine, and not which signals are meant.
        """
        lists = {name: getattr(self, name) for name in ("train_records", "val_records", "records")}
        chosen = {"lead": self.leads and list(self.leads), **lists, "split": self.split, "resample": self.resample}
        return {"data": self.data} | {key: value for key, value in chosen.items() if value} | self.options.given

    def flags(self) -> list[str]:
        """`settings` as words of a command line."""
        words = []
        for key, value in self.settings.items():
            values = value if isinstance(value, list) else [value]
            words += [f"--{key.replace('_', '-')}", *(str(v).removesuffix(".0" * isinstance(v, float)) for v in values)]
        return words

    @property
    def batch_size(self) -> int:
        """The size that was passed or set, or else the method's own. Setting None goes back to the method's."""
        return self._chosen_batch_size or self._methods_batch_size

    @batch_size.setter
    def batch_size(self, size: int | None) -> None:
        require(size is None or size > 0, f"batch_size must be above zero, not {size}. Pass None for the method's own.")
        self._chosen_batch_size = size

    @property
    def is_own(self) -> bool:
        """Whether the data is a user's file, folder or `Database`."""
        return isinstance(self.source, OwnSource)

    @property
    def profile(self) -> Profile:
        """How this data is trained on and scored by default."""
        return self.source.profile

    @property
    def default_weights(self) -> str | None:
        """The shipped weights that score this data unless others are named. None leaves it to each method."""
        return self.profile.weights

    @property
    def all_records(self) -> list[str]:
        return self.source.records

    def load(self, records: Sequence[str]) -> list[Track]:
        """The chosen leads of `records`: whole, or the stretch that a stress database takes of each."""
        fs, tracks = self.resample or self.profile.sensing_fs, list[Track]()
        announce(self.name, self.source.missing_sizes(records), self.data_dir)
        with progress_bar(f"Reading {self.name}", len(records)) if len(records) > 100 else nullcontext() as advance:
            for track in self.source.load(records, self.leads, fs):
                if advance and not (tracks and tracks[-1].record == track.record):
                    advance(track.record)
                tracks.append(self._spool.keep(track.at_rate(fs or track.fs), self.is_own))
        return tracks

    @cached_property
    def test_tracks(self) -> list[Track]:
        """What `evaluate` scores."""
        if self.split in ("train", "validation"):
            tracks = self.train_tracks if self.split == "train" else self.val_tracks
        elif self.split == "all":
            tracks = self.load(self.all_records)
        else:
            records = self.records or self.source.splits[self.split or "test"]
            require(records, f"{self.name} has no test records. Put some patients there, or choose another --split.")
            tracks = self.load(records)
            require(tracks, f"None of {some_of(records)} has the leads. Choose other --lead or --records.")
            if self.source.split_by_time:  # cut at the recording's own sampling rate, so `resample` moves no border
                tracks = [track.reference.share(0.7, 1).at_rate(track.fs) for track in tracks]
        return [self.source.scored(track) for track in tracks]

    @property
    def train_tracks(self) -> list[Track]:
        return self._fitting_tracks[0]

    @cached_property
    def val_tracks(self) -> list[Track]:
        splits = self.source.splits
        if splits.get("validation") and not (self.train_records or splits.get("train")):  # such as `stress`
            return self.load(self.val_records or splits["validation"])
        return self._fitting_tracks[1]

    @property
    def fs(self) -> float:
        """The sampling rate of the training signals."""
        return self.train_tracks[0].fs

    @cached_property
    def _fitting_tracks(self) -> tuple[list[Track], list[Track]]:
        splits = self.source.splits
        if self.source.split_by_time:
            tracks = self.load(self.train_records or splits["test"])
            return self._at_one_rate([t.share(0, 0.6) for t in tracks], [t.share(0.6, 0.7) for t in tracks])
        training, validation, testing = self._fitting_records()
        loaded = self.load(list(dict.fromkeys([*training, *validation])))
        train, val = ([t for t in loaded if t.record in names] for names in map(set, (training, validation)))
        # A benchmark's own splits hold no copy of a test record, so with its very files there is none to look for.
        own_lists = self.train_records or self.val_records or self.records
        is_benchmark = not own_lists and all(map(self.source.is_as_benchmarked, training + validation))
        test = [] if is_benchmark else self.load(testing)
        val = without_copies(val, test, "validation", "test", self.is_own)
        train = without_copies(train, test, "training", "test", self.is_own)
        train = without_copies(train, val, "training", "validation", self.is_own)
        require(
            train,
            "No training record is left whose ECG and patient are not also scored. Give each split patients of its "
            "own, or choose other --train-records or --records.",
        )
        self._show_split(train, val, test)
        if not val:
            log.info("No validation records: the last tenth of each training record validates.")
            train, val = [t.share(0, 0.9) for t in train], [t.share(0.9, 1) for t in train]
        return self._at_one_rate(train, val)

    def _show_split(self, *parts: list[Track]) -> None:
        if isinstance(source := self.source, OwnSource):
            listed = self.train_records or self.val_records or self.records
            counts = (counted({track.record: track.patient for track in tracks}) for tracks in parts)
            lines = dict(zip(SPLITS, counts, strict=True)) | {"patients": source.patients_from}
            lines["splits"] = "from the records that you listed" if listed else source.splits_from
            log.info("Split of %s:\n%s", self.name, "\n".join(f"  {key:<11}{text}" for key, text in lines.items()))

    def _fitting_records(self) -> tuple[list[str], list[str], list[str]]:
        """The training and validation records, and the test records that those must not copy."""
        splits = self.source.splits
        training = self.train_records or splits.get("train", [])
        if self.is_own and not self.source.declares_splits:
            require(training, f"All of {self.name} is one patient or one ECG. Add others, or give one file as --data.")
        require(training, f"{self.name} has no training records. Train on other --data, or name --train-records.")
        validation = self.val_records or ([] if self.train_records else splits.get("validation", []))
        testing = self.records or splits.get(self.split or "test", splits["test"])
        if self.split in ("train", "validation"):
            testing = splits["test"]
        if self.train_records and not self.records:  # such a user may never score the default test records
            testing = [record for record in testing if self.source.has(record)]
        if len(training) == 1:
            validation = [record for record in validation if record not in training]
        if self.source.separates_patients:
            validation = without_patients(validation, testing, self.source.patient, "validation")
            training = without_patients(training, [*validation, *testing], self.source.patient, "training")
        return list(training), list(validation), list(testing)

    def _at_one_rate(self, train: list[Track], val: list[Track]) -> tuple[list[Track], list[Track]]:
        fs = Counter(track.fs for track in train).most_common(1)[0][0]
        if others := dict.fromkeys(track.record for track in train + val if track.fs != fs):
            log.info("Resampled %s to %g Hz, the rate of most training records.", ", ".join(others), fs)
        train, val = (
            [t if t.fs == fs else self._spool.keep(t.at_rate(fs), self.is_own) for t in split] for split in (train, val)
        )
        self._spool.release()
        return train, val

    @cached_property
    def signals(self) -> WindowSampler:
        if self.is_own and self.source.split_by_time:
            log.info("%s is one recording: its first 60%% train, 10%% validate, and the last 30%% test.", self.name)
        # Separate windows are drawn as such, since at a random offset hardly one would miss the gaps between them.
        tracks = [window for track in self.train_tracks for window in track.windows()]
        shares, recordings = weights(tracks) if self.profile.balanced else None, living_leads(tracks)
        self._spool.release()
        return WindowSampler([track.samples for track in tracks], shares, self._spool.release, recordings)

    def serve(self, method: Method) -> None:
        """Shape the batches for `method`, which may set `batch_size`, `fresh_windows` and `training_length`."""
        self.n, self.seed, self.joins_leads = method.spec.n, method.spec.seed, method.joins_leads
        self._methods_batch_size, self.fresh_windows = method.batch_size, method.fresh_windows
        self.training_length = method.training_length

    def setup(self, stage: str) -> None:
        if self.trainer and isinstance(self.trainer.lightning_module, Method):
            self.serve(self.trainer.lightning_module)

    def teardown(self, stage: str) -> None:
        self._resumed_seed = None

    def state_dict(self) -> dict[str, Any]:
        """The seed of `seed_everything`, so that a resumed run goes on with the same batches."""
        return {"global_seed": seed} if (seed := self._global_seed) else {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._resumed_seed = state_dict.get("global_seed")

    @property
    def _global_seed(self) -> int:
        """`seed_everything` leaves its seed in the environment. A seed of 0 counts as none."""
        given = os.environ.get("PL_GLOBAL_SEED", "")
        return (self._resumed_seed or (int(given) if given.isdecimal() else 0)) if self.follows_global_seed else 0

    def provenance(self, earlier: Provenance) -> Provenance:
        """The provenance of a model that is trained on this data, and had the provenance `earlier` before."""
        sample = self.signals.draw(1000, self.n)
        trained, validated = entries(self.train_tracks), entries(self.val_tracks)
        return replace(
            earlier,
            fs=self.fs,
            amplitude=float((sample.amax(1) - sample.amin(1)).median()),
            data=self.name,
            trained_on=[part for part in earlier.trained_on if part not in trained] + trained,
            validated_on=[part for part in earlier.validated_on if part not in validated] + validated,
        )

    def fingerprint(self) -> object:
        """Primitives that change with the training or validation signals."""
        return [[(track.describe(), track.fs) for track in tracks] for tracks in (self.train_tracks, self.val_tracks)]

    def train_dataloader(self) -> TrainingBatches:
        """Batches [B, N], or [B, training_length]."""
        length = self.signals.longest(self.training_length, self.n) if self.training_length else self.n
        plain = self.training_length not in (None, self.n) or not self.fresh_windows
        seed = self.seed
        if self._global_seed:
            seed = int(np.random.SeedSequence([seed, self._global_seed]).generate_state(1)[0])
        shape = self.n, length, self.batch_size
        sampling = Sampling(self.signals, *shape, seed, self.fresh_windows, not plain, self.joins_leads)
        return TrainingBatches(sampling, self.trainer, self.num_workers)

    def _validation(self) -> list[tuple[str, Tensor]]:
        tracks, n = self.val_tracks, self.n
        batches = (
            validation_leads(tracks, n) if self.joins_leads else validation_windows(tracks, n, self.profile.balanced)
        )
        require(batches, f"The validation part holds no clean window of {self.n} samples. Use longer recordings.")
        return batches

    @property
    def val_databases(self) -> list[str]:
        """The database of each batch of `val_dataloader`."""
        return [database for database, _ in self._validation()]

    def val_dataloader(self) -> EvaluationBatches:
        """One batch of consecutive windows per track. Every process gets all, so none is padded or counted twice."""
        return EvaluationBatches([windows for _, windows in self._validation()])

    def test_dataloader(self) -> EvaluationBatches:
        """One batch [W, N] per test track: its windows in order, but for those with a gap or a flat line.

        The processes share the batches out, so each window is seen once. A process for which no track is left gets
        one empty batch, since Lightning would skip its loop and leave the others waiting.
        """
        tracks = self.test_tracks
        if self.joins_leads:
            batches = [stacked([tracks[index] for index in group], self.n) for group in living_leads(tracks)]
        else:
            batches = [cut(track.samples, self.n) for track in tracks]
        batches = [windows for windows in batches if clean(windows).numel()]
        require(batches, f"The scored part holds no clean window of {self.n} samples. Use longer recordings.")
        rank, processes = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        return EvaluationBatches(batches[rank::processes] or [torch.empty(0, self.n)])

    def predict_dataloader(self) -> EvaluationBatches:
        return self.test_dataloader()
