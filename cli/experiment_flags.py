"""The flags that `train` and `evaluate` share: the grid, the data and where the work runs."""

from typing import Any

from jsonargparse import ArgumentParser, Namespace

from .parsing import add_data_dir, add_executor, add_reading, add_sensing, add_weights, parser_for, reading_from


def experiment_parser(command: str) -> ArgumentParser:
    parser = parser_for(command)
    add_sensing(parser, several=True)
    parser.add_argument("--data", type=str, help="sample (the default), wide, stress, mitdb, ..., or a file or folder.")
    add_data_dir(parser)
    add_weights(parser)
    parser.add_argument("--lead", type=str | int, nargs="+", help="Leads, by name or by index from 0.")
    parser.add_argument("--train-records", type=str | int, nargs="+", help="Replaces the training records.")
    parser.add_argument("--val-records", type=str | int, nargs="+", help="Replaces the validation records.")
    parser.add_argument("--records", type=str | int, nargs="+", help="The records to score.")
    parser.add_argument(
        "--split", type=str, help="The split to score: test, validation, train, all, or mitdb's arrhythmia."
    )
    parser.add_argument(
        "--trainer", type=dict[str, Any], default={}, help="Lightning's Trainer, as --trainer.max_epochs 5."
    )
    add_executor(parser)
    add_reading(parser)
    return parser


def data_arguments(given: Namespace) -> dict[str, Any]:
    names = ("data", "data_dir", "train_records", "val_records", "records", "split")
    return {name: given[name] for name in names} | {"leads": given.lead, "options": reading_from(given)}
