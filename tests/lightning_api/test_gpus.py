"""What a machine with GPUs asks of the commands, tried with mocks and injected errors. Tests marked `gpu` need one."""

import ctypes
import json
from pathlib import Path

import pytest
import torch
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator

from ecgcs.core.checkpoints.format import Checkpoint
from ecgcs.core.errors import EcgcsWarning
from ecgcs.core.numerics.kernels import load_kernel
from ecgcs.core.provenance import Provenance
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate, train
from ecgcs.harness.executor import _own_gpu
from ecgcs.harness.measures.flops import count_flops
from ecgcs.harness.registry import BUILT_IN, lookup
from ecgcs.harness.training.devices import devices_of, scoring_device, spans_processes
from ecgcs.models import SDAE

TRAIN = "train --data sample --method sdae --rate 0.1 --trainer.max_steps 2 --out run"


@pytest.fixture
def machine(monkeypatch):
    """Make torch and Lightning see so many GPUs, or a Mac's. Returns the GPUs that were chosen."""

    def pretend(gpus=0, mac=False):
        chosen = [0]
        monkeypatch.setattr(CUDAAccelerator, "is_available", lambda: gpus > 0)
        monkeypatch.setattr(MPSAccelerator, "is_available", lambda: mac)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
        monkeypatch.setattr(torch.cuda, "set_device", chosen.append)
        monkeypatch.setattr(torch.cuda, "current_device", lambda: chosen[-1])
        return chosen

    return pretend


def test_a_trial_that_runs_out_of_gpu_memory_is_tried_again(cli, monkeypatch):
    def full(*_):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    search = "tune --data sample --method sdae --trials 1 --trainer.max_steps 2 --out search"
    with monkeypatch.context() as patch:
        patch.setattr(SDAE, "training_step", full)
        assert "out of memory" in cli(search, status=1).err
    cli(search)
    assert [trial["error"] for trial in json.loads(Path("search/trials.json").read_text())["trials"]] == [""]


def test_jobs_are_dealt_out_over_the_gpus(machine):
    machine(gpus=2)
    slots = [Path(str(slot)) for slot in range(3)]
    with _own_gpu(slots):
        assert devices_of({}) == [0]
        with _own_gpu(slots):
            assert devices_of({}) == [1]
        with _own_gpu(slots):  # the GPU whose job has ended, and not the next in turn
            assert devices_of({}) == [1]


@pytest.mark.parametrize("command", [f"{TRAIN} --jobs 2", "compare --data sample --method sdae --out run"])
def test_several_devices_are_refused_before_any_work_where_they_cannot_serve(command, refused):
    assert "--jobs N deals the work out" in refused(f"{command} --trainer.devices 2")
    assert not Path("run/models").exists()


@pytest.mark.parametrize("devices", ["auto", -1, "-1", [0], "0,"])
@pytest.mark.parametrize("kind", [{}, {"mac": True}, {"gpus": 1}])
def test_these_are_one_device(devices, kind, machine):
    machine(**kind)
    assert not spans_processes({"devices": devices})


def test_auto_is_all_of_several_gpus(machine):
    machine(gpus=4)
    assert devices_of({"devices": "auto"}) == 4


def test_a_model_is_finished_whichever_device_trained_it(cli):
    assert "training on cpu" in cli(TRAIN).err
    assert Checkpoint.load(next(Path("run/models").iterdir())).provenance.device == "cpu"
    assert "already trained" in cli(f"{TRAIN} --trainer.accelerator cpu --trainer.devices auto").err


def test_a_gpus_training_is_timed_by_the_clock():
    assert Provenance(device="cuda (A100)", seconds=120, cpu_seconds=600).minutes == 2
    assert Provenance(device="cpu", seconds=120, cpu_seconds=600).minutes == 10


def test_compare_scores_on_the_device_that_trains(machine, cli, monkeypatch):
    devices = []

    def on_cpu(*arguments, device, **settings):
        devices.append(device)
        return evaluate(*arguments, **settings)

    monkeypatch.setattr("ecgcs.harness.comparison.evaluate", on_cpu)
    with monkeypatch.context() as patch:
        patch.setattr("ecgcs.harness.comparison.scoring_device", lambda trainer: "cuda:1")
        patch.setattr(lookup("dct").cls, "follows_device", classmethod(lambda cls: True))
        cli("compare --data sample --method dct --rate 0.1")
    assert devices == ["cuda:1"]
    machine(gpus=2)
    assert [scoring_device(given) for given in ({}, {"devices": [1]}, {"accelerator": "cpu"})] == [
        "cuda",
        "cuda:1",
        "cpu",
    ]


def test_a_kernel_that_cannot_be_loaded_falls_back(monkeypatch):
    Path("broken_kernel.so").write_text("built for another machine")
    found = type("Found", (), {"origin": str(Path("broken_kernel.so").resolve())})
    monkeypatch.setattr("ecgcs.core.numerics.kernels.find_spec", lambda name, package: found)
    with pytest.raises(OSError):
        ctypes.CDLL(found.origin)
    with pytest.warns(EcgcsWarning, match="slower code runs"):
        assert load_kernel("broken_kernel", "ecgcs.pnp") is None


def test_flops_are_counted_with_the_arguments_that_torch_2_6_has(monkeypatch):
    flags = torch.backends.mkldnn.flags
    monkeypatch.setattr(torch.backends.mkldnn, "flags", lambda enabled=False, deterministic=False: flags(enabled))
    values = torch.ones(1, 4)
    assert count_flops(lambda: values @ torch.ones(4, 8), [values]) == (64, False)


GPU = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else None


@pytest.mark.gpu
@pytest.mark.skipif(not GPU, reason="needs a GPU with CUDA or MPS")
@pytest.mark.parametrize("name", [name for name in BUILT_IN if lookup(name).cls.follows_device()])
def test_a_method_trains_on_the_gpu_and_scores_there_as_on_the_cpu(name, capsys):
    train_and_compare(name, GPU, capsys)


def test_the_test_for_gpus_runs_on_the_cpu(capsys):
    train_and_compare("sdae", "cpu", capsys)


def train_and_compare(name, device, capsys):
    grid, data = Grid([name], [0.1]), ECGDataModule("sample")
    outcome = train(grid, data, "run", {"accelerator": device, "max_steps": 30})
    assert not outcome.failed
    made = outcome.trained[0].provenance
    if made.windows:
        assert made.device.startswith(device)
        with capsys.disabled():
            print(f"\n{name} on {made.device}: {made.windows / made.seconds:,.0f} windows a second")
    there, here = (evaluate(grid, data, "run", device=on).results.windows["snr"].mean() for on in (device, "cpu"))
    assert there == pytest.approx(here, abs=0.1)
