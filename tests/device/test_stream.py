import warnings
import zlib
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from ecgcs.core.errors import EcgcsError, EcgcsWarning
from ecgcs.core.gaps import gap_runs
from ecgcs.device import references
from ecgcs.device.packets import sealed, varint, write_packets
from ecgcs.device.rate_control import MISSING, held
from ecgcs.device.stream import Stream, digitise, fitted_adc, plan_of
from ecgcs.device.stream_header import Header
from tests.device.streams import SENSORS, sensor, written


def snr(original, estimate):
    return 10 * np.log10(original.var() / np.square(original - estimate.ravel()[: len(original)]).mean())


def test_a_header_is_small_and_keeps_every_field():
    plain = replace(sensor("cosine", 0.5)[0], leads=(("MLII", 0),), weights="wide")
    assert len(plain.to_bytes()) == 20
    full = Header(
        "mine", "mixed", 256, "sparse", (("Ⅱ", -7), ("V1", 1024)), 499.87, 360, 81.92, "own", {"passes": 2},
        (17, 65535), datetime(1961, 2, 3, 4, 5, 6, 250_000), 2**32 - 1, 3,
    )  # fmt: skip
    later = [
        replace(full, n=711, tuned={"mine": {"sigma": 0.5}}),
        *(replace(plain, weights=w) for w in ("tuned", "next")),
    ]
    assert [header.version for header in (plain, full, *later)] == [3, 3, 4, 4, 4] and len(later[1].to_bytes()) == 20
    for header in (plain, full, *later):
        assert Header.parse(header.to_bytes() + b"more") == (header, len(header.to_bytes()))


@pytest.mark.parametrize("name", SENSORS)
def test_every_file_of_a_minute_or_more_is_within_5_percent_of_its_budget(name, counts):
    for bps in (0.25, 0.5, 1, 2):
        parts = sensor(name, bps)
        for part in (counts, counts[:21_600], counts[40_000:61_600] // 4, counts[70_000:100_000] * 3):
            assert 8 * len(written(parts, part)) / len(part) == pytest.approx(bps, rel=0.05)


def test_the_sensor_writes_as_it_goes(counts):
    parts = sensor("cosine", 0.5)
    whole, start = written(parts, counts), written(parts, counts[:50_000])
    assert whole.startswith(start[:-300]) and len(start) > 3000


def test_a_noisy_window_gets_more_rows_and_a_quiet_one_fewer(counts):
    changed = counts[: 100 * 256].reshape(-1, 256).copy()
    changed[70] += np.random.default_rng(0).normal(0, 300, 256).astype(np.int16)
    changed[80] = np.linspace(0, 100, 256)
    rows = np.isfinite(Stream.parse(written(sensor("cosine", 0.5), changed.ravel())).arrived(0).values).sum(1)
    assert rows[70] >= 2 * np.median(rows) and rows[80] == rows.min() < np.median(rows)


@pytest.mark.parametrize("name", ["cosine", "sparse", "bernoulli", "gaussian"])
@pytest.mark.parametrize("n", [91, 256, 1024])
def test_every_measurement_is_within_half_a_step_of_the_matrix_times_the_samples(name, n, rough):
    header, _, receiver = parts = sensor(name, 1, n=n)
    arrived, rows = Stream.parse(written(parts, rough)).arrived(0), receiver.rows.astype(int)
    values = arrived.values.copy()
    values[:, 1:] += np.clip(values[:, :1] // n, -32768, 32767) * rows[1:].sum(1)
    steps = np.array([plan_of(header).steps(int(index)) for index in arrived.steps])
    assert np.nanmax(np.abs(values - held(rough, n) @ rows.T) / steps) <= 0.5


@pytest.mark.parametrize("name", ["ordered", "wavelet-codec", "decimate"])
def test_gaps_come_back_as_they_were_and_more_bits_give_more(name, counts):
    gapped, scores = counts[:30_000].copy(), []
    gapped[[0, 255, 256, 29_999]] = gapped[5000:5900] = MISSING
    for bps in (0.25, 1, 4):
        parts = sensor(name, bps)
        mean = parts[2].decode(Stream.parse(written(parts, gapped)), 0)[0].ravel()[: len(gapped)]
        assert gap_runs(mean) == [(0, 1), (255, 257), (5000, 5900), (29_999, 30_000)]
        scores.append(snr(counts[7000:29_000] / 1000, mean[7000:]))
    assert scores[0] + 6 < scores[1] < scores[2] - 6 and scores[2] > 38


def test_a_part_of_a_lead_is_that_part_of_the_whole(rough):
    stream = Stream.parse(written(sensor("cosine", 1, n=91), rough))
    whole, part = stream.arrived(0), stream.arrived(0, slice(42, 70))
    assert np.array_equal(part.values, whole.values[42:70], equal_nan=True)
    assert part.gaps == [(0, 9 + 3000 + 600 + 700 - 42 * 91)]


def test_a_long_flat_line_in_the_longest_windows_is_not_taken_for_a_hostile_file():
    assert Stream.parse(written(sensor("cosine", 0.1, n=1024), np.zeros(2**20, np.int16))).length == 2**20


def test_the_wavelet_is_cdf_9_7(counts):
    import pywt

    windows = counts[: 8 * 256].reshape(-1, 256)
    values = references.analyse("wavelet-codec", windows, 256) / references.GAIN
    expected = pywt.wavedec(windows.ravel().astype(float), "bior4.4", "periodization", 6)
    for band, theirs in zip(np.split(values, [4, 8, 16, 32, 64, 128], 1), expected, strict=True):
        assert np.abs(band[2:-2]) == pytest.approx(np.abs(theirs.reshape(8, -1)[2:-2]), abs=0.05)


def test_flac_sees_the_adcs_integers_whatever_their_gain(ecg):
    bits = references.flac_bits(ecg)
    assert 3 < bits / len(ecg) < 6 and references.flac_bits(ecg * np.float32(0.37) + 2) == bits
    assert np.isnan(references.flac_bits(np.random.default_rng(0).normal(size=5000)))


def test_a_lead_beyond_16_bits_gets_a_baseline_or_a_lower_gain(ecg):
    for samples, expected in ((ecg, 1000), (ecg + 300, 1000), (ecg * 20, 250)):
        gain, (zero,) = fitted_adc([samples], 1000.0, 0)
        assert (
            gain == expected
            and np.abs((digitise(samples, gain, zero) - float(zero)) / gain - samples).max() < 0.6 / gain
        )


def damaged(content, random):
    place, size, kind = random.integers(len(content)), random.integers(1, 400), random.integers(6)
    before, after = content[:place], content[place:]
    return [
        before + bytes([after[0] ^ 1 << size % 8]) + after[1:],
        before + after[size:],
        before + random.bytes(size) + after,
        before + bytes(size) + after[size:],
        before + after[:size] + after,
        before,
    ][kind]


@pytest.mark.parametrize("name", ["cosine", "wavelet-codec"])
def test_no_damage_gives_a_traceback_or_a_wrong_value_or_passes_in_silence(name, counts, recwarn):
    parts, random, opened = sensor(name, 0.5, leads=2), np.random.default_rng(0), 0
    warnings.simplefilter("always")
    content = written(parts, counts[:20_000], counts[30_000:50_000])
    sound = [Stream.parse(content).arrived(lead).values for lead in range(2)]
    for _ in range(150):
        Path("a").write_bytes(damaged(content, random).ljust(3))
        recwarn.clear()
        try:
            stream = Stream.load(Path("a"))
        except EcgcsError:
            continue
        opened += 1
        for lead, expected in enumerate(sound):
            arrived = stream.arrived(lead)
            kept = np.flatnonzero(np.isfinite(arrived.steps))
            assert np.array_equal(arrived.values[kept], expected[kept], equal_nan=True)
            assert len(kept) == len(expected) or recwarn.list
    assert opened > 120


@pytest.mark.parametrize(("name", "reach"), [("ordered", 0), ("wavelet-codec", 1), ("decimate", 1)])
def test_a_lost_packet_costs_its_own_windows(name, reach, counts):
    header, budget, receiver = sensor(name, 1)
    values = references.analyse(name, held(counts[:30_000]), header.m) if reach else None
    times, sent = zip(
        *write_packets(plan_of(header, budget), counts[:30_000], receiver.rows, values, 0, 30_000), strict=True
    )
    whole = receiver.decode(Stream.parse(header.to_bytes() + b"".join(sent)), 0)[0]
    Path("a").write_bytes(header.to_bytes() + b"".join([*sent[:3], *sent[:3:-1]]))  # the rest come in reverse
    with pytest.warns(EcgcsWarning, match=f"gaps: L0 from {times[2] * 256 / 360:.1f} to {times[3] * 256 / 360:.1f} s"):
        mean = receiver.decode(Stream.load(Path("a")), 0)[0]
    assert gap_runs(mean[:, 0]) == [(times[2] - reach, times[3] + reach)]
    assert np.nanmax(np.abs(mean - whole)) < 0.01


def test_sound_checksums_around_nonsense_are_refused_in_words(counts):
    header, budget, receiver = parts = sensor("ordered", 0.5)
    content, plan, random = written(parts, counts[:3000]), plan_of(header, budget), np.random.default_rng(0)
    packet = content[len(header.to_bytes()) :]
    with pytest.raises(EcgcsError, match="several recordings"):
        Stream.parse(content + written(parts, counts[:9000]))
    with pytest.raises(EcgcsError, match="far more samples"):
        Stream.parse(header.to_bytes() + write_packets(plan, counts[:300], receiver.rows, None, 0, 2**31)[0][1])
    with pytest.raises(EcgcsError, match=r"several recordings|far more samples"):
        Stream.parse(header.to_bytes() + sealed(varint(2**60) + packet[1:-6], plan.seed))
    with pytest.raises(EcgcsError, match="newer format version 5"):
        Stream.parse(content[:2] + b"\5" + content[3:])
    for _ in range(300):
        changed = bytearray(header.to_bytes()[:-4])
        changed[random.integers(4, len(changed))] ^= random.integers(1, 256)
        with pytest.raises(EcgcsError):
            Stream.parse(bytes(changed) + zlib.crc32(changed).to_bytes(4, "little") + packet)
