"""The flags that `train`, `tune`, `compare` and `evaluate` share: the grid, the data and the Trainer."""

from typing import Any

from jsonargparse import ArgumentParser, Namespace

from .parsing import add_data_dir, add_executor, add_reading, add_sensing, add_weights, parser_for, reading_from


def experiment_parser(command: str, conditions: bool = False) -> ArgumentParser:
    """With `conditions`, --data and --n take several values."""
    parser = parser_for(command)
    add_sensing(parser, several=True, several_lengths=conditions)
    add_weights(parser)
    add_trainer(parser)
    add_executor(parser)
    add_data(parser, several=conditions)
    return parser


def add_trainer(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--trainer", type=dict[str, Any], default={}, help="Lightning's Trainer, as --trainer.accelerator cpu."
    )


def add_data(parser: ArgumentParser, scored: bool = True, default: str = "sample", several: bool = False) -> None:
    """With `scored`, also the flags that choose which records are scored."""
    group = parser.add_argument_group("The data")
    group.add_argument(
        "--data",
        type=str,
        nargs="+" if several else None,
        help=f"A database such as mitdb or wide, a file, a folder or FILE.py:NAME; by default {default}.",
    )
    add_data_dir(group)
    group.add_argument("--lead", type=str | int, nargs="+", help="Leads, by name or by index from 0.")
    group.add_argument("--train-records", type=str | int, nargs="+", help="Replaces the training records.")
    group.add_argument("--val-records", type=str | int, nargs="+", help="Replaces the validation records.")
    if scored:
        group.add_argument("--records", type=str | int, nargs="+", help="The records to score.")
        group.add_argument(
            "--split", type=str, help="The split to score: test, validation, train, all, or mitdb's arrhythmia."
        )
    add_reading(parser)


def data_arguments(given: Namespace) -> dict[str, Any]:
    names = ("data", "data_dir", "train_records", "val_records", "records", "split")
    return {name: given.get(name) for name in names} | {"leads": given.lead, "options": reading_from(given)}
