"""The one datamodule that serves every method."""

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import torch
from lightning import LightningDataModule
from torch import Tensor

from ..core.errors import require, unknown, warn
from ..core.method import Method, Provenance
from ..core.metrics import clean
from ..core.progress import log, progress_bar
from ..core.windows import WindowSampler, cut
from ..recordings.recording import ReadOptions
from .balance import stacked, validation_leads, validation_windows, weights
from .batches import EvaluationBatches, TrainingBatches
from .download import default_data_dir
from .overlap import entries
from .profile import Profile
from .sources import PathSource, open_source
from .spool import Spool
from .track import Track, living_leads


class ECGDataModule(LightningDataModule):
    """Training, validation and test signals in mV. Records are read, and downloaded, only when first needed.

    Args:
        data: `sample`, `wide`, a public database (`mitdb`, `ptb-xl`, ...), or the path of a file or folder.
        data_dir: The folder that holds the databases; by default ECGCS_DATA, or else the user's cache.
        leads: Leads by name or index; by default the database's, or all of a user's file.
        train_records: Replaces the training records. Without `val_records`, the last tenth of each then validates.
        val_records: Replaces the validation records.
        records: The records to score, in place of a split.
        split: The split to score: `test`, `validation`, `train`, `all`, or one of the database's own.
        resample: Bring every track to this rate in Hz. For `wide` and the databases that it adds, 360 by default.
        options: What settles a file that is ambiguous.

    `n`, `batch_size`, `seed`, `fresh_windows`, `training_length` and `joins_leads` shape the batches. `serve` takes
    them from a method, as does any Trainer that is given both. With `joins_leads`, an axis of leads follows the batch's
    in training, and precedes the windows' elsewhere.
    """

    name: str

    def __init__(
        self,
        data: str | Path = "sample",
        data_dir: str | Path | None = None,
        leads: Sequence[str | int] | None = None,
        train_records: Sequence[str | int] | None = None,
        val_records: Sequence[str | int] | None = None,
        records: Sequence[str | int] | None = None,
        split: str | None = None,
        resample: float | None = None,
        options: ReadOptions | None = None,
    ) -> None:
        super().__init__()
        self.data, self.data_dir = str(data), Path(data_dir).expanduser() if data_dir else default_data_dir()
        self.leads, self.split, self.resample, self.options = leads, split, resample, options or ReadOptions()
        self.train_records, self.val_records, self.records = (
            list(dict.fromkeys(map(str, given))) if given else None for given in (train_records, val_records, records)
        )
        self.source = open_source(self.data, self.data_dir, self.options)
        self.name, self._spool = self.source.name, Spool()
        require(not (split and records), "--split and --records both choose what is scored. Pass one of them.")
        if split and split not in (splits := dict.fromkeys(["train", "validation", "all", *self.source.splits])):
            raise unknown(f"{self.name} split", split, splits)
        self.n, self.batch_size, self.seed, self.fresh_windows = 256, 64, 0, True
        self.training_length: int | None = None
        self.joins_leads = False

    def changed(self, **changes: object) -> "ECGDataModule":
        """A copy with other constructor arguments."""
        names = ("data", "data_dir", "leads", "train_records", "val_records", "records", "split", "resample", "options")
        return ECGDataModule(**{name: changes.get(name, getattr(self, name)) for name in names})  # type: ignore[arg-type]

    @property
    def is_own(self) -> bool:
        """Whether the data is a user's file or folder."""
        return isinstance(self.source, PathSource)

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
        return list(dict.fromkeys(record for split in self.source.splits.values() for record in split))

    def load(self, records: Sequence[str]) -> list[Track]:
        """The chosen leads of `records`, whole."""
        fs, tracks = self.resample or self.profile.sensing_fs, list[Track]()
        with progress_bar(f"Reading {self.name}", len(records)) if len(records) > 100 else nullcontext() as advance:
            for track in self.source.load(records, self.leads):
                if advance and not (tracks and tracks[-1].record == track.record):
                    advance(track.record)
                tracks.append(self._spool.keep(track.at_rate(fs or track.fs)))
        return tracks

    @cached_property
    def test_tracks(self) -> list[Track]:
        """What `evaluate` scores."""
        if self.split in ("train", "validation"):
            tracks = self.train_tracks if self.split == "train" else self.val_tracks
        elif self.split == "all":
            tracks = self.load(self.all_records)
        else:
            tracks = self.load(self.records or self.source.splits[self.split or "test"])
            tracks = [_share(track, 0.7, 1) for track in tracks] if self.source.split_by_time else tracks
        return [self.source.scored(track) for track in tracks]

    @property
    def train_tracks(self) -> list[Track]:
        return self._fitting_tracks[0]

    @property
    def val_tracks(self) -> list[Track]:
        splits = self.source.splits
        if splits.get("validation") and not (self.train_records or splits.get("train")):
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
            return self._at_one_rate([_share(t, 0, 0.6) for t in tracks], [_share(t, 0.6, 0.7) for t in tracks])
        training = self.train_records or splits.get("train", [])
        require(training, f"{self.name} has no training records. Train on other --data, or name --train-records.")
        validation = self.val_records or ([] if self.train_records else splits.get("validation", []))
        testing = self.records or splits.get(self.split or "test", splits["test"])
        if self.split in ("train", "validation"):
            testing = splits["test"]
        if self.train_records and not self.records:  # such a user may never score the default test records
            testing = [record for record in testing if self.source.has(record)]
        held_out = validation if len(training) > 1 else [record for record in validation if record not in training]
        loaded = self.load(list(dict.fromkeys([*training, *held_out, *testing])))
        train, val, test = (
            [t for t in loaded if t.record in names] for names in map(set, (training, held_out, testing))
        )
        val = _without_copies(val, test, "validation", "test")
        train = _without_copies(_without_copies(train, test, "training", "test"), val, "training", "validation")
        require(train, "No training record is left that is not also scored. Choose other --train-records or --records.")
        if not val:
            log.info("No validation records: the last tenth of each training record validates.")
            train, val = [_share(t, 0, 0.9) for t in train], [_share(t, 0.9, 1) for t in train]
        return self._at_one_rate(train, val)

    def _at_one_rate(self, train: list[Track], val: list[Track]) -> tuple[list[Track], list[Track]]:
        fs = Counter(track.fs for track in train).most_common(1)[0][0]
        if others := dict.fromkeys(track.record for track in train + val if track.fs != fs):
            log.info("Resampled %s to %g Hz, the rate of most training records.", ", ".join(others), fs)
        train, val = ([t if t.fs == fs else self._spool.keep(t.at_rate(fs)) for t in side] for side in (train, val))
        self._spool.release()
        return train, val

    @cached_property
    def signals(self) -> WindowSampler:
        tracks = self.train_tracks
        odds, recordings = weights(tracks) if self.profile.balanced else None, living_leads(tracks)
        self._spool.release()
        return WindowSampler([track.samples for track in tracks], odds, self._spool.release, recordings)

    def serve(self, method: Method) -> None:
        """Shape the batches for `method`, which may set `batch_size`, `fresh_windows` and `training_length`."""
        self.n, self.seed, self.joins_leads = method.spec.n, method.spec.seed, method.joins_leads
        self.batch_size = getattr(method, "batch_size", 64)
        self.fresh_windows = getattr(method, "fresh_windows", True)
        self.training_length = getattr(method, "training_length", None)

    def setup(self, stage: str) -> None:
        if self.trainer and isinstance(self.trainer.lightning_module, Method):
            self.serve(self.trainer.lightning_module)

    def provenance(self, earlier: Provenance) -> Provenance:
        """That of a model which is trained on this data, after what `earlier` records."""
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
        shape = self.n, length, self.batch_size
        return TrainingBatches(
            self.signals, *shape, self.seed, self.fresh_windows, not plain, self.trainer, self.joins_leads
        )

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


def _share(track: Track, start: float, stop: float) -> Track:
    return track.stretch(round(start * len(track.samples)), round(stop * len(track.samples)))


def _without_copies(tracks: list[Track], others: list[Track], side: str, other_side: str) -> list[Track]:
    """`tracks`, less every record that has a lead in common with `others`. Dead leads do not count."""
    owners = {origin: track for track in others for origin in track.origins}
    twins = ((track, owners[origin]) for track in tracks for origin in track.origins if origin in owners)
    copies = {track.record: twin.record for track, twin in twins if not twin.is_dead}
    for record, twin in list(copies.items())[:5]:
        relation = f"is also a {other_side} record" if twin == record else f"is identical to {other_side} record {twin}"
        warn(f"Record {record} {relation}, so it is kept out of {side}.")
    if len(copies) > 5:
        warn(f"So are {len(copies) - 5} more records that the {other_side} records hold.")
    return [track for track in tracks if track.record not in copies]
