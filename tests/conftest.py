import gc
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from ecgcs.cli import main

MAINTAINERS = Path(__file__).parents[2] / "shared" / "data"
DATABASES = MAINTAINERS if MAINTAINERS.is_dir() else Path(os.environ.get("ECGCS_DATA", MAINTAINERS)).resolve()

# Tests run two at a time, and none may reach PhysioNet. Child processes inherit both settings.
os.environ.update(ECGCS_OFFLINE="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    """Nothing heavy is imported before this, so the process that only hands tests out to others loads no torch.

    Importing makes a million objects that never die, and the collector would walk them again and again.
    """
    if session.config.pluginmanager.has_plugin("dsession"):
        return (yield)
    gc.disable()
    try:
        import hypothesis

        hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
        hypothesis.settings.load_profile("seeded")
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    os.environ.pop("ECGCS_MIRROR", None)
    os.environ["ECGCS_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    import torch

    torch.set_num_threads(1)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ECGCS_DATA", str(tmp_path / "data"))
    torch.manual_seed(0)
    yield
    for name in ("PL_GLOBAL_SEED", "PL_SEED_WORKERS"):  # seed_everything sets them
        os.environ.pop(name, None)


@pytest.fixture(autouse=True)
def without_curves(request, monkeypatch):
    """Drawing is most of a small run's time, so only tests marked `curves` and child processes draw these pictures."""
    if not request.node.get_closest_marker("curves"):
        monkeypatch.setattr("ecgcs.reports.output.curves", lambda summary, protocol: {})
        monkeypatch.setattr("ecgcs.reports.output.sweep_figures", lambda sweep: [])
        monkeypatch.setattr("ecgcs.harness.training.tensorboard.add_axes", lambda writer, tags, axes, step: None)


@pytest.fixture(scope="session")
def shared() -> Path:
    from tests.support import SHARED

    if not (SHARED / "cases").is_dir():
        pytest.skip("needs the sample files in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def databases() -> Path:
    """The folder of the public databases."""
    if not (DATABASES / "mitdb").is_dir():
        pytest.skip("needs the public databases, in ../shared/data or in the folder that ECGCS_DATA names")
    return DATABASES


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A folder of one's own may hold only some of the databases, and the tests download none."""
    report = yield
    if report.failed and call.excinfo and "databases" in item.fixturenames and DATABASES != MAINTAINERS:
        cause = str(call.excinfo.value)
        if "ECGCS_OFFLINE" in cause or (call.excinfo.errisinstance(FileNotFoundError) and str(DATABASES) in cause):
            report.outcome, report.longrepr = "skipped", (str(item.path), 0, f"{DATABASES} lacks a file that it needs")
    return report


@pytest.fixture(scope="session")
def mitdb_test(databases):
    """The 800 windows of each of the five test records."""
    from ecgcs.core.windows import cut
    from ecgcs.datamodules import ECGDataModule

    return [cut(track.samples, 256) for track in ECGDataModule("mitdb", databases).test_tracks]


@pytest.fixture(scope="session")
def ecg():
    """Five minutes of real ECG in mV at 360 Hz."""
    from ecgcs.datamodules import ECGDataModule

    return ECGDataModule("sample", split="all").test_tracks[0].samples


@pytest.fixture(scope="session")
def windows(ecg):
    from ecgcs.core.windows import cut

    return cut(ecg, 256)


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the real command line in this process. The first argument is split into words."""

    def run(line, *more, status=0):
        capsys.readouterr()
        try:
            code = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        outcome = Outcome(code, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def refused(cli):
    """Run a command that must fail with exactly one line, and return that line."""

    def run(line, *more):
        lines = cli(line, *more, status=1).err.splitlines()
        assert len(lines) == 1 and lines[0].startswith("error: "), lines
        return lines[0]

    return run
