import subprocess

import numpy as np
import pytest

from ecgcs.device import packets
from ecgcs.device.rate_control import MISSING
from tests.device.streams import tool
from tests.support import ROOT


@pytest.fixture(scope="session")
def kernel(tmp_path_factory):
    """Built afresh, so that a stale or missing one hides nothing."""
    path = tmp_path_factory.mktemp("kernel") / "kernel.so"
    subprocess.run([tool("cc"), "-O1", "-shared", "-fPIC", ROOT / "device/stream_kernel.c", "-o", path], check=True)
    return packets.open_kernel(str(path))


@pytest.fixture(params=["C", "Python"])
def either(request, monkeypatch):
    monkeypatch.setattr(packets, "KERNEL", request.getfixturevalue("kernel") if request.param == "C" else None)


@pytest.fixture(scope="session")
def counts(ecg):
    return np.rint(1000 * ecg).astype(np.int16)


@pytest.fixture(scope="session")
def rough(counts):
    """ECG, then all that an ADC can give: gaps, both rails, a flat line and noise at full scale."""
    random, rails = np.random.default_rng(0), np.array([-32767, 32767])
    gaps = np.where(random.random(600) < 0.3, MISSING, counts[:600])
    parts = [[MISSING] * 9, counts[:3000], gaps, [MISSING] * 700, rails.repeat(512), rails[np.arange(512) // 13 % 2]]
    return np.concatenate([*parts, random.integers(-32767, 32768, 700), [5] * 600, counts[:1500]]).astype(np.int16)
