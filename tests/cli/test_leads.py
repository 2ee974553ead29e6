"""Leads together, through the real command line."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ecgcs.core.metrics import record_snr
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.databases import DATABASES
from ecgcs.harness import reconstruct
from tests.support import documented_python, summary, write_record

LIMBS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1")


@pytest.fixture
def leads(ecg):
    """Six limb leads and a chest lead, whose aVF is no sum of I and II."""
    one, two, chest = ecg[:2560], ecg[4:2564] - 0.3 * ecg[:2560], -0.5 * ecg[2:2562]
    table = np.stack([one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2 + 0.1 * chest, chest])
    write_record(".", "a", table, leads=LIMBS)
    return table


@pytest.mark.parametrize("size", ["", "--rate 0.2 --bits 10"])
def test_compress_joins_the_leads_and_sends_no_sums(cli, leads, size):
    assert "sums of I and II: III, aVR, aVL." in cli(f"compress a -o a.ecgcs {size}").err
    shown = " ".join(cli("info a.ecgcs").out.split())
    assert "multi-lead" in shown and "I, II, aVF, V1; and from I and II, III, aVR, aVL" in shown
    signal = reconstruct("a.ecgcs", uncertainty="std.npy")
    assert tuple(signal.leads) == LIMBS and (np.load("std.npy") > 0).all()
    assert min(map(record_snr, leads, signal.samples.T)) > 14
    assert "sums" not in cli(f"compress a -o b.ecgcs --method window-gmm {size}").err


def test_the_budget_counts_all_leads(cli, ecg):
    one, two = ecg[:22_000], ecg[4:22_004]
    write_record(".", "long", [one, two, two - one], leads=LIMBS[:3])
    cli("compress long -o a.ecgcs --bps 0.5")
    assert 8 * Path("a.ecgcs").stat().st_size / 66_000 == pytest.approx(0.5, rel=0.05)


def test_a_lead_that_is_missing_or_lost_stays_a_gap(cli, leads):
    table = leads[[0, 1, 6]].copy()
    table[1, 500:2000] = np.nan
    np.save("gappy.npy", table.T)
    cli("compress gappy.npy --fs 360 --unit mV -o a.ecgcs")
    rebuilt = reconstruct("a.ecgcs").samples.T
    assert np.array_equal(np.isnan(rebuilt), np.isnan(table)) and record_snr(table[0], rebuilt[0]) > 20


@pytest.mark.parametrize("size", ["--rate 0.1 --packet-loss 0.05 --bits 8", "--bps 0.5"])
def test_evaluate_marks_a_joint_method(cli, leads, size):
    out = cli(f"evaluate --data a --lead I II V1 --method multi-lead window-gmm {size} --out r").out
    table = summary("r").set_index("method")
    assert "multi-lead (learned) &" in out and table["joins_leads"].to_dict() == {
        "multi-lead": True,
        "window-gmm": False,
    }
    assert table["record_snr"].idxmax() == "multi-lead"


def test_training_adapts_it(cli, ecg):
    write_record(".", "mine", [ecg[:9000], ecg[3:9003]], leads=("a", "b"))
    cli("train --method multi-lead --from shipped --data mine --trainer.max_steps 2 --out run")
    cli("evaluate --run run --out r")
    assert summary("r")["record_snr"][0] > 15


def test_a_users_own_joint_method(cli, leads):
    Path("joint.py").write_text(documented_python("leads")[0])
    method = "--method joint.py:Together"
    assert "keeps the contract" in cli(f"check {method}").out
    cli(f"compress a {method} --rate 0.3 -o a.ecgcs")
    cli(f"reconstruct a.ecgcs {method} -o a.npy")
    cli(f"evaluate --data a {method} --rate 0.3 --out r")
    assert summary("r")["record_snr"][0] == pytest.approx(np.mean([*map(record_snr, leads, np.load("a.npy").T)]), abs=3)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("sensing", ["learned", "sparse"])
def test_the_exported_sensor_shifts_its_matrix_by_lead(cli, sensing):
    for name in ("phi.npy", "sensor.h"):
        cli(f"export --rate 0.1 --sensing {sensing} --lead a b c -o {name}")
    Path("main.c").write_text(
        '#include <stdio.h>\n#include "sensor.h"\nint main(void) { float x[256], y[24];'
        "for (int j = 0; j < 256; j++) x[j] = j * j % 17; ecgcs_encode_lead(2, x, y);"
        'for (int i = 0; i < 24; i++) printf("%f ", y[i]); }'
    )
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "main.c", "-o", "main"], check=True)
    phi, found = np.load("phi.npy"), np.array(subprocess.check_output("./main").split(), float)
    assert phi.shape == (3, 24, 256) and not np.allclose(phi[0], phi[2])
    assert found == pytest.approx(phi[2] @ (np.arange(256) ** 2 % 17), abs=1e-3)


def test_fetal_beats_are_scored_beside_the_originals(cli, databases):
    for suffix in ("hea", "dat", "fqrs"):
        shutil.copy(databases / f"cinc2013/a03.{suffix}", ".")
    assert "Fetal beats" in cli("evaluate --data a03 --method dct --rate 0.02 0.2 --out r").out
    cli("evaluate --data challenge-2013 --records a19 --method dct --rate 0.2 --out s --data-dir", databases)
    assert summary("s")["fetal_f1"][0] > 90
    table = summary("r").set_index("m")
    assert table["fetal_f1"][4] < 60 < 90 < min(table["fetal_f1"][48], table["fetal_f1_original"][48])


def test_no_woman_is_on_two_sides(databases):
    """Nor across adfecgdb, of which the challenge holds excerpts: those are found by content here."""
    challenge, direct = DATABASES["challenge-2013"], DATABASES["adfecgdb"]
    sides = {(base.patient(r), side) for base in (challenge, direct) for side, rs in base.splits.items() for r in rs}
    assert len(sides) == len(dict(sides))
    for record, second in (("a05", 0), ("a20", 120), ("a19", 0)):
        part, whole = (
            ECGDataModule(base.name, databases, records=[name]).test_tracks[0].samples
            for base, name in ((challenge, record), (direct, challenge.patient(record)))
        )
        assert np.corrcoef(part, whole[250 * second :][: len(part)])[0, 1] > 0.99
