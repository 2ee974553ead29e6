"""Streams without a decoder, and the C encoder as a program."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from ecgcs.core import Spec
from ecgcs.device.budget import Budget
from ecgcs.device.stream import write_stream
from ecgcs.device.stream_link import Receiver, kind_of
from ecgcs.harness.registry import lookup

SENSORS = {
    "cosine": ("window-gmm", "learned"),
    "sparse": ("omp", "sparse"),
    "bernoulli": ("omp", "bernoulli"),
    "gaussian": ("omp", "gaussian"),
    "ordered": ("dct", "learned"),
    "wavelet-codec": ("wavelet-codec", "learned"),
    "decimate": ("decimate", "learned"),
}
MAIN = """
#include <stdio.h>
#include "encoder.h"
static ecgcs_encoder encoders[ECGCS_LEADS];
static struct kept { uint8_t bytes[8200]; size_t size; } packets[ECGCS_LEADS];
static void keep(void *user, uint8_t byte) { struct kept *packet = user; packet->bytes[packet->size++] = byte; }
static void flush(int lead) { fwrite(packets[lead].bytes, 1, packets[lead].size, stdout); packets[lead].size = 0; }
int main(void) {
    int16_t sample;
    for (int lead = 0; lead < ECGCS_LEADS; flush(lead++))
        ecgcs_start(encoders + lead, (uint32_t)lead, keep, packets + lead);
    for (int lead = 0; fread(&sample, 2, 1, stdin); lead = (lead + 1) % ECGCS_LEADS)
        if (ecgcs_push(encoders + lead, sample)) flush(lead);
    for (int lead = 0; lead < ECGCS_LEADS; flush(lead++)) ecgcs_finish(encoders + lead);
    return 0;
}
"""


def sensor(name, bps, leads=1, n=256):
    """The header, budget and receiver. Nothing is trained, so only `ordered` and the references decode."""
    method, sensing = SENSORS[name]
    entry = lookup(method)
    kind = kind_of(entry.name, entry.cls, Spec(8, sensing=sensing))
    budget = Budget.of(kind, bps, n=n)
    receiver = Receiver(entry.build(Spec(budget.m, sensing=sensing)), kind, n)
    fs = 360 * n / 256
    return receiver.header(entry.name, [(f"L{k}", 0) for k in range(leads)], fs, fs), budget, receiver


def written(parts, *leads):
    header, budget, receiver = parts
    return write_stream(header, budget, receiver.rows, leads, len(leads[0]))


def tool(name):
    return shutil.which(name) or pytest.skip(f"needs {name}")


def compiled():
    """The program around encoder.h, under the sanitisers. It turns interleaved int16 samples into a stream."""
    Path("main.c").write_text(MAIN)
    strict = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Werror -fsanitize=address,undefined -fno-sanitize-recover"
    subprocess.run([tool("cc"), *strict.split(), "main.c", "-o", "encoder"], check=True)
    return lambda counts: (
        subprocess.run(
            ["./encoder"],
            input=counts.tobytes(),
            stdout=subprocess.PIPE,
            check=True,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        ).stdout
    )


AVR = """
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include "encoder.h"
static const int16_t samples[] PROGMEM = {%s};
static void put(char letter) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = letter; }
static void send(void *user, uint8_t byte) { (void)user; put('<'); put(97 + byte / 16); put(97 + byte %% 16); put(10); }
#define COUNT (sizeof samples / 2)
#define SAMPLE(k) ((int16_t)pgm_read_word(samples + (k)))
int main(void) {
    UCSR0B = _BV(TXEN0);
    %s
    sleep_mode(); /* with interrupts off, which ends the simulation */
}
"""


def on_avr(body, counts, chip="atmega328p", standard="gnu99"):
    """What `body` sends of `counts` with encoder.h, on a simulated chip whose int has 16 bits."""
    Path("avr.c").write_text(AVR % (", ".join(map(str, counts)), body))
    flags = f"-std={standard} -mmcu={chip} -Os -Wall -Wextra -Werror avr.c -o avr.elf"
    subprocess.run([tool("avr-gcc"), *flags.split()], check=True)
    command = [tool("simavr"), "-m", chip, "-f", "16000000", "avr.elf"]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120)
    return bytes(16 * (a - 97) + b - 97 for a, b in re.findall(rb"<([a-p]{2})", shown.stdout + shown.stderr))
