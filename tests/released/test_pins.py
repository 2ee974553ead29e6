"""What was released keeps working: names, arguments, flags, matrices, weights and compressed files."""

import functools
import importlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgcs.core import Spec, sensing_matrix
from ecgcs.core.tuned_defaults import stored_defaults, tuned
from ecgcs.harness import reconstruct
from ecgcs.reports import report, summarise
from tests.released import pins, user_program
from tests.support import summary

RELEASES = FIRST, SECOND, THIRD = [Path(__file__).parent / commit for commit in ("6d1f9ab", "961a8ec", "ab09885")]
COMPRESSED = [path for release in RELEASES for path in sorted(release.glob("*.ecgcs"))]


def read(release, name):
    return json.loads((release / f"{name}.json").read_text())


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def pinned(request):
    return functools.partial(read, request.param)


def accepts(now, then):
    """Whether every call that fitted the parameters `then` means the same under `now`."""
    then = [entry for entry in then if entry[0] != "cls"]  # Lightning's kind of classmethod showed it
    required = [[name, kind] for name, kind, default in then if default is None]
    now = [[name, kind, None if [name, kind] in required else default] for name, kind, default in now]  # may gain one
    ordered = [entry for entry in then if entry[1].startswith("POSITIONAL")]
    added = [entry for entry in now if entry not in then]
    return (
        now[: len(ordered)] == ordered
        and all(entry in now for entry in then)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_a_changed_signature_is_noticed():
    then = pins.parameters(lambda a, b=1: None)
    assert accepts(pins.parameters(lambda a, b=1, c=2: None), then)
    for changed in (lambda a: 0, lambda a, b=2: 0, lambda a, c=2, b=1: 0, lambda a, b=1, *, c: 0, lambda x, b=1: 0):
        assert not accepts(pins.parameters(changed), then)


def test_names_and_arguments(pinned):
    for path, then in pinned("surface").items():
        folder, name, *members = path.split(".")
        package = importlib.import_module(f"ecgcs.{folder}")
        value = functools.reduce(getattr, members, getattr(package, name))
        assert name in package.__all__ and (then is None or accepts(pins.parameters(value), then)), path


def test_flags(pinned):
    now = pins.flags()
    for command, then in pinned("flags").items():
        assert set(then) <= set(now[command]), command


def test_methods_and_their_options(pinned):
    then = pinned("options")
    for name, now in pins.options(then).items():
        assert accepts(now, then[name]), name


def test_seeded_matrices(pinned):
    for spec, then in pinned("matrices").items():
        assert pins.fingerprint(sensing_matrix(Spec(*json.loads(spec)))) == pytest.approx(then, abs=1e-4), spec


def test_shipped_weights(pinned):
    assert pinned("weights").items() <= pins.weights().items()


@pytest.mark.parametrize("path", COMPRESSED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_compressed_files(path, monkeypatch):
    """In float32. Where the CPU has bfloat16, strip-net takes it, which moves a signal by up to 0.7% in any release."""
    monkeypatch.setattr("ecgcs.models.strip.strip_net._cpu_has_bfloat16", lambda: False)
    then, now = np.load(path.parent / "signals.npz")[path.stem], reconstruct(path).samples[:, 0]
    # In one file the guard against invented waves lowers an uncertain peak, over five samples.
    allowed = 0.015 if path.stem == "stream-128-hz-resampled" else 0.005
    assert np.linalg.norm(now - then) < allowed * np.linalg.norm(then)


@pytest.mark.parametrize(("release", "version"), [(FIRST, 1), (SECOND, 2), (SECOND, 3)])
def test_stored_files_are_decoded_with_the_defaults_of_their_time(release, version):
    with stored_defaults({}, version):
        for method, by_rate in read(release, "tuned").items():
            for rate, then in by_rate.items():
                assert tuned(method, Spec(round(256 * float(rate))), **dict.fromkeys(then)) == then, (method, rate)


def test_which_defaults_were_tuned_anew():
    changed = {
        (method, rate)
        for method, by_rate in read(SECOND, "tuned").items()
        for rate, then in by_rate.items()
        if tuned(method, Spec(round(256 * float(rate))), **dict.fromkeys(then)) != then
    }
    assert {method for method, _ in changed} == {"pnp-gmm"}


@pytest.mark.parametrize("name", ["results", "results-bps"])
@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda release: release.name)
def test_stored_results(release, name):
    then, now = pd.read_csv(release / name / "summary.csv"), summarise(report([release / name], "again"))
    for column in ("rate", "m", "snr", "prd", "pcc", "record_snr", "bits_per_sample"):
        assert now[column].tolist() == pytest.approx(then[column].tolist(), rel=1e-4), column


@pytest.mark.parametrize("run", ["run", "trainer.ckpt"])
@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda release: release.name)
def test_stored_models(cli, release, run):
    cli("evaluate --out scored --run", release / run)
    assert summary("scored")["snr"].item() > 3


@pytest.mark.filterwarnings("ignore:::lightning")
def test_a_users_program_under_a_plain_trainer():
    seen = user_program.run()
    for name, then in [*read(SECOND, "user_program").items(), *read(THIRD, "user_program").items()]:
        now = seen[name]
        assert [now[key] for key in ("epochs", "steps", "calls")] == [then[key] for key in ("epochs", "steps", "calls")]
        assert set(then["logged"]) <= set(now["logged"])
        assert {key: now["scores"][key] for key in then["scores"]} == pytest.approx(then["scores"], rel=0.01)


def test_the_best_options_of_a_stored_search(cli):
    cli("train --trainer.max_steps 2 --out run --config", THIRD / "search/best.yaml")
    assert Path("run/models/sdae_learned_rate0.1.ckpt").is_file()
