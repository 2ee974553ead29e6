import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from ecgcs.device import packets
from ecgcs.device.c_encoder import c_encoder
from tests.device.streams import compiled, on_avr, sensor, tool, written

FIRMWARE = """
#include "encoder.h"
static ecgcs_encoder encoder;
void start(void (*send)(void *, uint8_t)) { ecgcs_start(&encoder, 0, send, 0); }
int push(int16_t sample) { return ecgcs_push(&encoder, sample); }
void finish(void) { ecgcs_finish(&encoder); }
"""


@pytest.mark.parametrize(
    ("name", "n"), [("cosine", 256), ("cosine", 91), ("sparse", 711), ("bernoulli", 91), ("gaussian", 400)]
)
def test_the_c_encoder_writes_pythons_bytes_under_the_sanitisers(name, n, counts, rough, monkeypatch):
    header, budget, receiver = parts = sensor(name, 0.5, leads=2, n=n)
    Path("encoder.h").write_text(c_encoder(header, budget, receiver.rows))
    program = compiled()
    monkeypatch.setattr(packets, "KERNEL", None)
    for leads in ([counts[:30_000], counts[50_000:80_000]], [rough[:8192], counts[:8192]], [counts[:1], rough[:1]]):
        assert program(np.stack(leads, 1)) == written(parts, *leads)


@pytest.mark.parametrize(
    ("name", "n", "chip", "standard"),
    [
        ("cosine", 256, "atmega328p", "gnu99"),
        ("bernoulli", 91, "atmega328p", "gnu99"),
        ("sparse", 256, "atmega1284p", "c99"),
    ],
)
def test_where_an_int_has_16_bits_it_writes_pythons_bytes(name, n, chip, standard, counts, rough):
    """The ATmega328P has 2 kB of RAM, so there the tables must stay in flash."""
    header, budget, receiver = parts = sensor(name, 0.5, n=n)
    Path("encoder.h").write_text(c_encoder(header, budget, receiver.rows))
    samples = np.r_[counts[:2500], rough[3500:3800], rough[4700:6200]]  # ECG, gaps, both rails and full-scale noise
    body = """static ecgcs_encoder encoder;
    ecgcs_start(&encoder, 0, send, 0);
    for (uint16_t k = 0; k < COUNT; k++) ecgcs_push(&encoder, SAMPLE(k));
    ecgcs_finish(&encoder);"""
    assert on_avr(body, samples, chip, standard) == written(parts, samples)


@pytest.mark.parametrize(("name", "n"), [("cosine", 256), ("sparse", 256), ("bernoulli", 91)])
@pytest.mark.parametrize("level", ["-Os", "-O2"])
def test_on_a_cortex_m0_it_needs_no_library_under_4_kb_and_a_multiplier_only_for_cosines(name, n, level):
    header, budget, receiver = sensor(name, 2, n=n)
    Path("encoder.h").write_text(c_encoder(header, budget, receiver.rows))
    Path("firmware.c").write_text(FIRMWARE)
    flags = "-std=c99 -mcpu=cortex-m0 -mthumb -ffreestanding -fstack-usage -c firmware.c"
    subprocess.run([tool("arm-none-eabi-gcc"), level, *flags.split()], check=True)

    def shown(command):
        return subprocess.check_output([*f"arm-none-eabi-{command}".split(), "firmware.o"], text=True)

    assert not shown("nm --undefined-only")  # so no heap, no floating point and no division
    assert bool(re.search(r"\tmuls?\t", shown("objdump -d"))) == (name == "cosine")
    stack = sum(int(line.split("\t")[1]) for line in Path("firmware.su").read_text().splitlines())
    assert sum(map(int, shown("size").splitlines()[1].split()[1:3])) + stack < 4000
