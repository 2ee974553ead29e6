import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ecgcs.device import packets
from ecgcs.device.entropy import Reader, Writer
from ecgcs.device.layouts import KINDS, layout_of
from ecgcs.device.packets import find_packets, sealed, write_packets
from ecgcs.device.plan import Plan
from ecgcs.device.rate_control import Rules
from ecgcs.device.stream import Stream, plan_of
from tests.device.streams import SENSORS, sensor, written

with_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
INTEGERS = st.integers(-3, 3) | st.integers(-5000, 5000) | st.integers(-(2**31) + 1, 2**31 - 1)


@with_fixtures
@given(st.lists(INTEGERS, min_size=1, max_size=600), st.sampled_from(KINDS))
def test_any_integers_survive_the_entropy_code(either, numbers, kind):
    m = 256 if kind == "wavelet-codec" else 30
    values = np.resize(np.array(numbers), (len(numbers) // m + 1, m))
    # No row is chained, and the step is 1 whatever the rate control wants.
    plan = Plan(replace(layout_of(kind, m), levels=(m,), chained=0), (-80, -80), Rules(budget=2048, horizon=64))
    content = write_packets(plan, np.zeros(256 * len(values), np.int16), None, values, 0, 256 * len(values))
    found = list(find_packets(plan, b"".join(part for _, part in content)))
    assert np.array_equal(np.concatenate([packet.values for packet, _ in found]), values)


@pytest.mark.parametrize("probabilities", [4, 700, 2048, 4092])
def test_the_range_coder_takes_the_entropy_and_carries_through_runs_of_255(probabilities):
    bits = (
        (np.random.default_rng(probabilities).random(20_000) >= probabilities / 4096).tolist() + [1] * 900 + [0, 1] * 9
    )
    writer = Writer([probabilities])
    for bit in bits:
        writer.bit(0, bit)
    reader = Reader([probabilities], content := writer.finish())
    assert [reader.bit(0) for _ in bits] == bits
    assert len(content) == pytest.approx(
        -np.log2(np.where(bits, 1 - probabilities / 4096, probabilities / 4096)).sum() / 8, abs=2
    )


@pytest.mark.parametrize("name", SENSORS)
def test_c_and_python_write_and_read_the_same(name, rough, kernel, monkeypatch):
    results = []
    for used in (kernel, None):
        monkeypatch.setattr(packets, "KERNEL", used)
        for bps, length, n in ((0.25, len(rough), 256), (2, 8192, 600 if name == "cosine" else 256)):
            content = written(sensor(name, bps, n=n), rough[:length])
            arrived = Stream.parse(content).arrived(0)
            results.append((content, arrived.values.tobytes(), arrived.steps.tobytes(), arrived.gaps))
    assert results[:2] == results[2:]


def test_a_packet_with_a_sound_checksum_and_any_content_reads_alike_or_is_refused(kernel, monkeypatch):
    plan, random, results = plan_of(sensor("cosine", 0.25)[0]), np.random.default_rng(0), []
    bodies = [random.bytes(random.integers(2, 200)) for _ in range(150)] + [b"\0" * 99, b"\0\0" + b"\xff" * 99]
    content = b"".join(sealed(body, plan.seed) for body in bodies)
    for used in (kernel, None):
        monkeypatch.setattr(packets, "KERNEL", used)
        results.append([(p.first, p.values.tobytes(), p.gaps, p.length) for p, _ in find_packets(plan, content)])
    assert results[0] == results[1] and 0 < len(results[0]) < len(bodies)


def test_the_neighbours_of_the_cosines_are_those_of_version_3_and_need_no_logarithm(monkeypatch):
    monkeypatch.setattr(np, "log", None)
    assert zlib.crc32(layout_of.__wrapped__("cosine", 256).near.astype("<u2").tobytes()) == 0xB21382F2
    assert zlib.crc32(layout_of.__wrapped__("cosine", 91, 91).near.astype("<u2").tobytes()) == 0xF2052FD7
