"""Killed processes, full disks, rival writers, and several workers."""

import errno
import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, chdir, suppress
from pathlib import Path

import pandas as pd
import pytest
import torch
from lightning.fabric.utilities.rank_zero import _get_rank, rank_zero_only

from ecgcs.cli import main
from ecgcs.core import Results
from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.core.files import exclusive
from tests.support import COMMAND, LOOPBACK, child, command, kill_when, run_child, summary, wait_for

TRAIN = "train --method sdae --rate 0.1 --trainer.max_epochs 4 --trainer.limit_train_batches 30"
MODEL = Path("models/sdae_learned_rate0.1.ckpt")
# A method that stands still at rate 0.3 while the file `hold` exists, so that a kill lands in the middle of a grid.
GATED = """
import os, pathlib, time
from ecgcs.core import LinearMethod

class Gated(LinearMethod):
    def solve(self, matrix, values, noise_std):
        here = pathlib.Path(__file__).parent
        if len(matrix) == 76 and (here / "fail").exists():
            raise RuntimeError("broken on purpose")
        while len(matrix) == 76 and (here / "hold").exists():
            (here / f"held.{os.getpid()}").touch()
            time.sleep(0.05)
        return values @ matrix
"""
GRID = "evaluate --method omp gated.py:Gated --rate 0.1 0.3 0.5"


@pytest.fixture(scope="module")
def serial_table(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("serial")):
        Path("gated.py").write_text(GATED)
        assert main([*GRID.split(), "--out", "serial"]) == 0
        return summary("serial").drop(columns="decode_ms")


@pytest.fixture
def serial(serial_table):
    Path("gated.py").write_text(GATED)
    return serial_table


def same_table(folder, serial):
    return summary(folder).drop(columns="decode_ms").equals(serial)


def test_killed_training_resumes_to_the_very_same_weights(cli):
    Path("log.yaml").write_text("trainer: {logger: {class_path: CSVLogger, init_args: {save_dir: logs, version: 0}}}")
    line = TRAIN.replace("train ", "train --config log.yaml ", 1) + " --out killed"
    kill_when(lambda: list(Path("killed/unfinished").glob("*.resume")), line)
    assert "resuming after epoch" in cli(line).err
    assert pd.read_csv("logs/lightning_logs/version_0/metrics.csv")["validation/snr"].count() == 4
    cli(f"{TRAIN} --out whole")
    resumed, whole = (Checkpoint.load(run / MODEL).state for run in ("killed", "whole"))
    assert all(torch.equal(resumed[key], whole[key]) for key in whole)
    assert not list(Path("killed/unfinished").iterdir())
    assert "already trained" in cli(f"{TRAIN} --out whole").err


def test_killed_evaluation_does_only_what_is_missing(cli, serial):
    Path("hold").touch()
    kill_when(lambda: list(Path().glob("held.*")), f"{GRID} --out killed")
    Path("hold").unlink()
    assert "4 of 6 cells were finished" in cli(f"{GRID} --out killed").err
    assert same_table("killed", serial)


def test_a_failed_cell_stops_no_other_and_is_tried_again(cli, serial):
    Path("fail").touch()
    assert "Gated, gaussian, rate 0.3: RuntimeError: broken on purpose" in cli(f"{GRID} --out a", status=1).err
    assert len(summary("a")) == 5
    Path("fail").unlink()
    assert "5 of 6" in cli(f"{GRID} --out a").err and same_table("a", serial)
    Path("gated.py").write_text(GATED.replace("return values", "return 0.5 * values"))
    assert "3 of 6" in cli(f"{GRID} --out a").err


def test_local_jobs_end_with_their_command_and_give_the_serial_table(cli, serial):
    def is_running(pid):
        with suppress(ProcessLookupError):
            os.kill(pid, 0)
            return True

    Path("hold").touch()
    with subprocess.Popen([*COMMAND, *GRID.split(), "--jobs", "2", "--out", "parallel"]) as process:
        wait_for(lambda: list(Path().glob("held.*")), process)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130 and not is_running(int(next(Path().glob("held.*")).suffix[1:]))
    Path("hold").unlink()
    cli(f"{GRID} --jobs 2 --out parallel")
    assert same_table("parallel", serial)


def dask_worker(address):
    import asyncio

    from distributed import Worker

    async def serve():
        async with Worker(address, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as worker:
            await worker.finished()

    as_slurm_task(lambda: asyncio.run(serve()))


def as_slurm_task(function, *arguments):
    """Lightning reads the rank once, when it is imported."""
    rank_zero_only.rank = _get_rank()
    assert rank_zero_only.rank == 1
    return function(*arguments)


def test_a_slurm_task_that_is_not_the_first_saves_its_model():
    line = "train --method sdae pca --pca.windows 999 --trainer.max_steps 2 --out a"
    assert "Validation: sample" in run_child(as_slurm_task, command, line, environment={"SLURM_PROCID": "1"})
    assert len(list(Path("a/models").iterdir())) == 2 and list(Path("a/tensorboard").glob("*_sdae/events*"))


def test_dask_gives_the_serial_table_when_a_worker_is_killed(cli, serial):
    from concurrent.futures import ThreadPoolExecutor

    from distributed import Client

    dask = [sys.executable, "-m", "dask"]
    with ExitStack() as stack:

        def start(*words):
            process = stack.enter_context(subprocess.Popen([*dask, *words], stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        scheduler = start("scheduler", *local, "--port", "0", "--scheduler-file", "scheduler.json")
        wait_for(
            lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}"), scheduler
        )
        address = json.loads(Path("scheduler.json").read_text())["address"]
        slurm = {"SLURM_PROCID": "1"}
        workers = [stack.enter_context(child(dask_worker, address, environment=slurm)) for _ in range(2)]
        Path("hold").touch()

        def kill_the_held_worker():
            try:
                wait_for(lambda: list(Path().glob("held.*")))
                held = int(next(Path().glob("held.*")).suffix[1:])
                next(worker for worker in workers if worker.pid == held).kill()
            finally:
                Path("hold").unlink()

        killer = stack.enter_context(ThreadPoolExecutor(1)).submit(kill_the_held_worker)
        cli(f"{GRID} --scheduler {address} --out cluster")
        killer.result()
        cli(f"train --method pca --pca.windows 999 --scheduler {address} --out trained")
        assert Path("trained/models/pca_learned_rate0.1.ckpt").is_file()
        with Client(address) as client:  # importing torch would stall it for longer than its workers wait
            assert not client.run_on_scheduler(eval, "'torch' in __import__('sys').modules")
    assert same_table("cluster", serial)


def test_two_process_ddp_trains_and_stores_the_score_of_all_windows(cli):
    line = f"{TRAIN} --trainer.accelerator cpu --trainer.devices 2 --trainer.strategy ddp --out ddp"
    assert run_child(command, line, environment=LOOPBACK).count("Validation: sample") == 1
    cli("evaluate --run ddp --split validation --out scores")
    windows = Results.load("scores").windows
    assert windows["window"].tolist() == list(range(42))
    assert windows["snr"].mean() == pytest.approx(Checkpoint.load("ddp" / MODEL).provenance.validation["snr"], abs=1e-3)


def test_processes_that_lightning_starts_bring_back_what_the_model_was_trained_on():
    """`ddp_fork` is `ddp_spawn` without the time to import torch twice more."""
    line = "train --method sdae --trainer.max_steps 2 --trainer.accelerator cpu --trainer.devices 2"
    run_child(command, f"{line} --trainer.strategy ddp_fork_find_unused_parameters_true --out a", environment=LOOPBACK)
    made = Checkpoint.load("a" / MODEL).provenance
    assert made.trained_on and made.data == "sample" and made.windows == 2 * 2 * 128


def test_a_full_disk_loses_nothing(cli, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def stored():
        return {path: path.read_bytes() for path in Path("a").rglob("*") if path.is_file()}

    cli("evaluate --method dct --rate 0.1 --out a")
    before = stored()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        for rates in ("0.1", "0.1 0.2"):
            assert "No space left" in cli(f"evaluate --method dct --rate {rates} --out a", status=1).err
    assert stored() == before


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("line", ["train --method pca --pca.windows 999", "evaluate --method dct --rate 0.1"])
def test_a_disk_that_tensorboard_fills_gets_the_remedy(cli, monkeypatch, line):
    def full(writer, record):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr("tensorboard.summary.writer.record_writer.RecordWriter.write", full)
        assert "Free some space" in cli(f"{line} --out a", status=1).err.splitlines()[-1]
    cli(f"{line} --out a")


def test_a_second_writer_is_refused_and_other_results_are_kept(cli, refused):
    with exclusive(Path("a")):
        assert "Another run is writing" in refused("evaluate --method dct --rate 0.1 --out a")
        assert "Another run is writing" in refused(f"{TRAIN} --out a")
    cli("evaluate --method dct --rate 0.1 --out a")
    assert "held other results" in cli("evaluate --method dct --rate 0.2 --out a").err
    assert summary(next(Path("a/previous").iterdir()))["rate"].tolist() == [0.1]
