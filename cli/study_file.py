"""Reading a study's file. Its keys are the flags of `train`, `evaluate` and `report`, whose own parsers check them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import ArgumentError, ArgumentParser, Namespace

from ..core.errors import EcgcsError, require, unknown
from ..datamodules.datamodule import ECGDataModule
from ..datamodules.sources import NAMES
from ..device.channel import Channel
from ..harness.evaluation.outside import Estimates
from ..harness.evaluation.planning import Planner, why_nothing
from ..harness.evaluation.run import Case, Evaluator, Row
from ..harness.grid import Grid
from ..harness.measures.own_metric import own_metrics
from ..harness.registry import lookup
from ..harness.store import ModelStore
from ..harness.studies.plan import Regime, StudyTable, fold_folder, trained_rows
from ..harness.studies.run import RESERVED, Study
from ..harness.training.channel import CLEAN, channel_settings
from ..harness.training.devices import require_one_device
from ..harness.training.run import DEFAULT_RATES, datamodule_for
from ..harness.training.trainer_options import check_trainer_options
from ..reports.metrics import check_metric_names
from ..reports.sweep import Choice
from .evaluate import channels_from, evaluate_parser, evaluator_from
from .experiment_flags import data_arguments
from .parsing import grid_from, listed
from .train import train_parser

_OF_ROWS = ("method", "weights", "run", "estimates", "sensing", "ones", "train")  # a row's other keys are its options
_OF_REPORT = ("methods", "train", "metric", "columns", "by_record")
_OF_THE_COMMAND = ("config", "print_config", "options", "out", "overwrite", "jobs", "scheduler")
_NOT_OF_TABLES = (*_OF_THE_COMMAND, "method", "weights", "run", "estimates", "trainer")
_NOT_OF_TRAINING = (*_OF_THE_COMMAND, "method", "rate", "sensing", "m", "n", "ones", "seed", "seeds", "split")
_READING = ("data_dir", "lead", "fs", "unit", "decimal", "encoding", "empty_rows", "variable", "gain", "baseline")
_OF_DATA = (*_READING, "windows", "train_records", "val_records", "records")
_PATHS = ("method", "run", "estimates", "data", "data_dir", "metric", "loss", "start_from")


class _Loader(yaml.SafeLoader):
    """A key is the text that was typed, even `No` or `1.0`, and stands once."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            require(
                isinstance(key.value, str), f"line {key.start_mark.line + 1}: A key must be text. Put it in quotes."
            )
            require(key.value not in seen, f"line {key.start_mark.line + 1}: '{key.value}' stands twice. Rename one.")
            seen.add(key.value)
            key.tag = key.tag if key.value == "<<" else "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


class _MistakeError(EcgcsError):
    """One that has its key already."""


class StudyFile:
    """`read` fills an empty study in, and stops at whatever would stop that.

    `trainer` is laid over every training's options.
    """

    def __init__(self, path: Path, study: Study, trainer: dict[str, Any], command: str) -> None:
        self.path, self.study, self.trainer, self.command = path, study, trainer, command
        self._parsers = {"train": train_parser(), "evaluate": evaluate_parser()}
        self._modules, self._files = dict[str, ECGDataModule](), dict[str, Estimates]()

    def read(self) -> Study:
        require(self.path.is_file(), f"There is no file at {self.path}. Check the path.")
        with self._at(""):
            try:
                content = yaml.load(self.path.read_bytes(), _Loader)
            except yaml.YAMLError as error:
                raise EcgcsError(f"This is not YAML ({' '.join(str(error).split())}). Mend that line.") from error
            top = self._mapping(content, ("methods", "train", "tables"))
            for key in ("methods", "tables"):
                require(top.get(key), f"`{key}` is missing. See docs/guide/study.md for a study's keys.")
        with self._at("train"):
            self._train = self._training(top.get("train"))
        with self._at("methods"):
            methods = self._mapping(top["methods"], resolved=False)
        self._rows = {label: self._row(label, row) for label, row in methods.items()}
        with self._at("tables"):
            tables = self._mapping(top["tables"], resolved=False)
        for name, table in tables.items():
            with self._at(f"tables.{name}"):
                self.study.tables.append(self._table(name, table))
        return self.study

    @contextmanager
    def _at(self, key: str) -> Iterator[None]:
        """An error gets the file and the key, and names keys where it named flags."""
        try:
            yield
        except _MistakeError:
            raise
        except EcgcsError as error:
            parts = str(error).split("`")  # a command that is quoted keeps its flags
            parts[::2] = [
                re.sub(r"--([a-z][\w.-]*\w|\w)", lambda flag: f"`{flag[1].replace('-', '_')}`", part)
                for part in parts[::2]
            ]
            raise _MistakeError(f"{', '.join(filter(None, [str(self.path), key]))}: {'`'.join(parts)}") from error

    def _mapping(self, given: Any, keys: Iterable[str] | None = None, resolved: bool = True) -> dict[str, Any]:
        """With `resolved`, its paths are taken from the study's own folder."""
        require(given is None or isinstance(given, dict), "This must be a mapping. Write it as {key: value, ...}.")
        for key in given or ():
            if keys is not None and key not in keys:
                raise unknown("key", key, keys)
        return {
            key: self._placed(value) if resolved and key in _PATHS else value for key, value in (given or {}).items()
        }

    def _placed(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._placed(one) for one in value]
        if not isinstance(value, str) or value in (*NAMES, "shipped"):
            return value
        path = self.path.parent / Path(re.sub(r"(?<=\.py):\w+$", "", value)).expanduser()
        is_path = re.search(r"[/\\]|\.[a-z]\w*(:\w+)?$", value) or (path.is_dir() and value not in ("", "."))
        return str(self.path.parent / Path(value).expanduser()) if is_path and not Path(value).is_absolute() else value

    def _keys(self, command: str, without: Iterable[str]) -> list[str]:
        return [key for key in self._parsers[command].get_defaults().as_dict() if key not in without]

    def _parsed(self, command: str, settings: Mapping[str, Any]) -> Namespace:
        parser: ArgumentParser = self._parsers[command]
        try:
            return parser.parse_string(yaml.safe_dump(dict(settings)))
        except ArgumentError as error:
            found = re.search(r'key "(\w+)"', str(error))
            key = found[1] if found else next(iter(settings))
            flag = "--" + key.replace("_", "-")
            raise EcgcsError(
                f"`{key}` cannot be {settings.get(key)!r}. `ecgcs {command} --help-all` says what {flag} takes."
            ) from error

    def _training(self, given: Any) -> dict[str, Any]:
        settings = self._mapping(given, self._keys("train", _NOT_OF_TRAINING))
        self._parsed("train", settings | {"data": None})
        check_trainer_options(settings.get("trainer") or {})
        return settings

    def _row(self, label: str, given: Any) -> dict[str, Any]:
        with self._at(f"methods.{label}"):
            require(label.strip(), "A row needs a label. Write one before the colon.")
            row = self._mapping({"method": given} if isinstance(given, str) else given)
            if "estimates" in row:
                require(len(row) == 1, "A row of `estimates` has no other key. Drop the others.")
                self._files |= {str(file): Estimates.read(str(file)) for file in listed(row["estimates"])}
                return row
            require(isinstance(row.get("method"), str), "`method` is missing. Give a name or FILE.py:CLASS.")
            entry = lookup(row["method"])
            own = [key for key in _OF_ROWS if key == "method" or key not in entry.defaults]
            settings = {key: value for key, value in row.items() if key in own}
            self._mapping(row, [*own, *entry.defaults])
            settings["options"] = {entry.name: {key: value for key, value in row.items() if key not in own}}
            entry.checked(settings["options"][entry.name])
            self._parsed("evaluate", {key: value for key, value in settings.items() if key != "train"})
            is_trained = settings.keys() & {"weights", "run"} or not entry.cls.needs_training
            require(not (is_trained and "train" in settings), "This row is not trained here. Drop its `train`.")
            with self._at(f"methods.{label}.train"):
                return settings if is_trained else settings | {"train": self._training(settings.get("train"))}

    def _table(self, name: str, content: Any) -> StudyTable:
        require(
            re.fullmatch(r"[A-Za-z0-9_-]+", name) and name.lower() not in RESERVED,
            f"A table's name is that of its files. Use letters, digits, - and _, and none of {', '.join(RESERVED)}.",
        )
        table = self._mapping(content, list(dict.fromkeys([*_OF_REPORT, *self._keys("evaluate", _NOT_OF_TABLES)])))
        labels = list(dict.fromkeys(map(str, listed(table.get("methods"))))) or list(self._rows)
        for label in (label for label in labels if label not in self._rows):
            raise unknown("label in `methods`", label, self._rows)
        with self._at(f"tables.{name}.train"):
            training = _laid_over(self._train, self._training(table.get("train")))
        metrics = [str(metric) for metric in listed(table.get("metric"))]
        own = own_metrics([metric for metric in metrics if ".py:" in metric], set())
        settings = {key: value for key, value in table.items() if key not in _OF_REPORT}
        settings |= {"rate": DEFAULT_RATES[0]} if not settings.keys() & {"rate", "m", "bps"} else {}
        given = self._parsed("evaluate", settings | {"metric": [str(one.reference) for one in own] or None})
        shown = [metric.rpartition(":")[2] for metric in metrics]
        check_metric_names(shown, [one.name for one in own])
        choice = Choice((), shown, (), table.get("columns"), bool(table.get("by_record")))
        require(
            not (given.bps and choice.columns == "cr"), "At `bps` no one M holds, so there is no CR. Drop `columns`."
        )
        given.trainer, given.overwrite = training["trainer"] | self.trainer, self.study.overwrite
        evaluator = evaluator_from(given, self.study.executor, self.command)
        cases, reasons = [], {label: dict[str, str]() for label in labels}
        for trained_on, data in self._data(training, settings):
            for n in dict.fromkeys(given.n or [256]):
                rows = [
                    row for label in labels for row in self._rows_of(label, settings, n, trained_on, data, evaluator)
                ]
                for channel in channels_from(given):
                    kept = [row for row in rows if channel == CLEAN or not row.estimates]
                    cases += [Case(kept, data, channel)] * bool(kept)
        require(
            len({case.data.name for case in cases}) == len({id(case.data) for case in cases}),
            "Two data sets have the same name. Rename one.",
        )
        for case in cases:
            evaluator.check(case, self.study.out)
            for row in case.rows:
                with self._at(f"tables.{name}, methods.{row.label}"):
                    if self._can_run(row, case, evaluator, reasons.get(row.label, {})):
                        reasons.pop(row.label, None)
        for label, why in reasons.items():
            cause = (
                why_nothing(why).partition(". ")[2]
                if why
                else "No file of its `estimates` is of this table's data, N and rates, with a clean channel."
            )
            raise EcgcsError(
                f"The row '{label}' would be empty. {cause} Or list the other rows in this table's `methods`."
            )
        return StudyTable(name, evaluator, cases, choice)

    def _can_run(self, row: Row, case: Case, evaluator: Evaluator, reasons: dict[str, str]) -> bool:
        planner = Planner(row.grid, case.data, case.channel, evaluator.bps, evaluator.device, reasons, row.label)
        if row.estimates:
            return bool(row.estimates.placed_on(case.data.test_tracks, row.grid.n))
        if row.folds or row.run in self.study.models:
            return planner.could_run()
        return bool(planner.cells(ModelStore(row.run, row.weights or case.data.default_weights)))

    def _data(self, training: dict[str, Any], table: dict[str, Any]) -> Iterator[tuple[dict[str, Any], ECGDataModule]]:
        """For each data set of a table, the settings of the training, and the signals that are scored."""
        sources, scored = listed(training.get("data")), list(dict.fromkeys(listed(table.get("data"))))
        require(
            len(sources) < 2 or scored in ([], sources),
            "With several data sets in `train`, each is scored by its own models. Drop the table's `data`.",
        )
        flags = {key: table[key] for key in (*_OF_DATA, "split") if key in table}
        for name in scored or sources or ["sample"]:
            own = training | {"data": sources[0] if len(sources) == 1 else name}
            own = own if sources else {key: flags[key] for key in _OF_DATA if key in flags} | own
            if own["data"] == name:
                chosen = {key: own[key] for key in (*_OF_DATA, "resample") if key in own}
                data = self._module(chosen | ({"records": None} if "split" in flags else {}) | flags | {"data": name})
            else:
                shared = {"data_dir": training.get("data_dir")}
                data = self._module(shared | flags | {"data": name}, is_foreign=True)
            if not table.get("folds"):
                data.test_tracks  # noqa: B018  # so that missing or unreadable files stop the study now
            yield own, data

    def _module(self, settings: Mapping[str, Any], is_foreign: bool = False) -> ECGDataModule:
        """One object for the same signals, which are then read once."""
        settings = {key: value for key, value in settings.items() if value is not None}
        if (key := repr((sorted(settings.items()), is_foreign))) not in self._modules:
            given = self._parsed("train", settings)
            arguments = data_arguments(given)
            self._modules[key] = (
                datamodule_for(None, **arguments) if is_foreign else ECGDataModule(**arguments, resample=given.resample)
            )
        return self._modules[key]

    def _rows_of(
        self, label: str, table: dict[str, Any], n: int, training: dict[str, Any], data: ECGDataModule, how: Evaluator
    ) -> list[Row]:
        row = self._rows[label]
        sizes: dict[str, Any] = {
            key: table[key] for key in ("rate", "m", "sensing", "ones", "seed", "seeds") if key in table
        }
        own: dict[str, Any] = {key: row[key] for key in ("method", "options", "sensing", "ones") if key in row}
        grid = replace(grid_from(self._parsed("evaluate", sizes | own)), n=n)
        if "estimates" in row:
            files = (self._files[str(file)] for file in listed(row["estimates"]))
            fitting = (f for f in files if (f.data_name, f.spec.n) == (data.name, n) and f.spec.m in grid.sizes(n))
            return [Row(grid, label=label, estimates=replace(file, rate=grid.rate_of(file.spec))) for file in fitting]
        if "train" not in row:
            trained = row.keys() & {"run", "weights"}
            require(
                not (how.folds and trained), f"`folds` trains its own models. Drop `run` and `weights` from {label}."
            )
            return [Row(grid, row.get("run"), row.get("weights"), label)]
        regime = self._regime(_laid_over(training, row["train"]), data if how.folds else None)
        if how.folds:
            require(
                (regime.channel, regime.start_from, regime.trainer) == (CLEAN, None, how.trainer),
                f"With `folds`, all rows are trained from scratch, clean and alike. Mend the `train` of {label}.",
            )
            return [Row(grid, label=label, folds=fold_folder(grid, regime, how.folds, self.study.out))]
        return list(self._served(label, grid, regime, bool(how.bps)))

    def _served(self, label: str, grid: Grid, regime: Regime, at_budgets: bool) -> Iterator[Row]:
        for row, model in trained_rows(label, grid, regime, self.study.out, at_budgets):
            if model:
                self.study.models.setdefault(model.folder, model)
            yield row

    def _regime(self, settings: dict[str, Any], data: ECGDataModule | None) -> Regime:
        given = self._parsed("train", settings)
        check_trainer_options(trainer := given.trainer | self.trainer)
        require_one_device(trainer, "A study")
        channel_settings(channel := Channel(given.bits, given.noise_snr, given.noise_on))
        require(
            given.weights is None or given.start_from == "shipped", "`weights` in `train` needs `start_from: shipped`."
        )
        data = data or self._module({key: settings.get(key) for key in ("data", "resample", *_OF_DATA)})
        return Regime(data, trainer, given.start_from, given.weights, channel)


def _laid_over(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """Two `train`s as one. With other data, the records and leads of the first no longer apply."""
    if above.get("data", below.get("data")) != below.get("data"):
        below = {key: value for key, value in below.items() if key not in _OF_DATA or key == "data_dir"}
    return below | above | {"trainer": (below.get("trainer") or {}) | (above.get("trainer") or {})}
