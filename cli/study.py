"""`study`."""

import shlex
from pathlib import Path

from .experiment_flags import add_trainer
from .parsing import add_executor, executor_from, parse, parser_for
from .printing import print_reasons, print_tables


def run_study(arguments: list[str]) -> int:
    parser = parser_for("study", configurable=False)
    parser.add_argument("file", type=str, help="A YAML file with methods, train and tables; see examples/study.yaml.")
    parser.add_argument("--out", "-o", type=str, help="For the models, tables and figures; by default results/FILE.")
    parser.add_argument("--overwrite", action="store_true", help="Train and score everything again.")
    add_trainer(parser)
    add_executor(parser)
    given = parse(parser, arguments)

    from ..harness.studies.run import Study
    from .study_file import StudyFile

    path, command = Path(given.file), shlex.join(["ecgcs", "study", *arguments])
    out = Path(given.out or Path("results", path.stem))
    study = StudyFile(path, Study(path.stem, out, executor_from(given), given.overwrite), given.trainer, command).read()
    study.run()
    if study.sections:
        print_tables(section.sweep.in_words(section.name) for section in study.sections)
        print(f"Report: {out / 'report.html'}\nFor a paper: {out / 'paper'}")
    print_reasons("skipped", study.skipped)
    print_reasons("failed", study.failed)
    return int(bool(study.failed))
