"""Code size, RAM and instructions per sample of the C encoders, built for a Cortex-M0.

    python benchmarks/microcontroller.py stream   the whole sensor at a budget
    python benchmarks/microcontroller.py rate     the matrix alone, at rate 0.1

It needs Debian's gcc-arm-none-eabi and qemu-user. The emulator runs that very Thumb code on the sample recording and
logs each instruction, and what comes out is compared with Python's result.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgcs.core import Spec
from ecgcs.datamodules import ECGDataModule
from ecgcs.device.c_encoder import c_encoder
from ecgcs.device.stream import digitise, write_stream
from ecgcs.harness import Codec, export, load_method

STREAM = """
#include "encoder.h"
static ecgcs_encoder encoder;
void start(void (*send)(void *, uint8_t)) { ecgcs_start(&encoder, 0, send, 0); }
int push(int16_t sample) { return ecgcs_push(&encoder, sample); }
void finish(void) { ecgcs_finish(&encoder); }
"""
# The same three functions around a matrix. A dense one has no integer encoder, so it runs in software floating point.
MATRIX = """
#include "encoder.h"
static SAMPLE x[ECGCS_N];
static int filled;
static void (*sender)(void *, uint8_t);
void start(void (*send)(void *, uint8_t)) { sender = send; }
int push(int16_t sample) {
    SUM y[ECGCS_M];
    x[filled++] = sample;
    if (filled < ECGCS_N) return 0;
    filled = 0;
    ENCODE(x, y);
    for (unsigned k = 0; k < sizeof y; k++) sender(0, ((uint8_t *)y)[k]);
    return 1;
}
void finish(void) {}
"""
HOST = """
#include <stdint.h>
void start(void (*send)(void *, uint8_t)), finish(void);
int push(int16_t sample);
static int16_t samples[16384];
static uint8_t out[16384], *next = out;
static void send(void *user, uint8_t byte) { *next++ = byte; }
__attribute__((naked)) static int call(int a, void *b, int c, int number) {
    __asm__("push {r7, lr}; mov r7, r3; svc 0; pop {r7, pc}");
}
void _start(void) {
    const int count = call(0, samples, sizeof samples, 3) >> 1;
    start(send);
    for (int k = 0; k < count; k++) push(samples[k]);
    finish();
    call(1, out, next - out, 4);
    call(0, 0, 0, 1);
}
"""
ONE_AT_A_TIME = {"QEMU_SINGLESTEP": "1", "QEMU_ONE_INSN_PER_TB": "1"}  # its name before and since version 8.1
GCC = "arm-none-eabi-gcc -std=c99 -mcpu=cortex-m0 -mthumb -Os -ffreestanding -nostdlib"


def run(command: str, folder: Path) -> str:
    return subprocess.check_output(command.split(), cwd=folder, text=True)


def emulate(firmware: str, counts: np.ndarray, folder: Path, flags: str = "") -> tuple[bytes, str]:
    """What `firmware` sends of `counts`; and as cells of a table, its code, tables, RAM and instructions per sample."""
    (folder / "firmware.c").write_text(firmware)
    (folder / "host.c").write_text(HOST)
    (folder / "samples").write_bytes(counts.tobytes())
    run(f"{GCC} {flags} -fstack-usage -c firmware.c", folder)
    run(f"{GCC} host.c firmware.o -lgcc -o program", folder)
    sizes = dict(line.split()[:2] for line in run("arm-none-eabi-size -A firmware.o", folder).strip().splitlines())
    stack = sum(int(line.split("\t")[1]) for line in (folder / "firmware.su").read_text().splitlines())
    with (folder / "samples").open("rb") as samples:
        emulator = ["qemu-arm", "-d", "exec,nochain", "-D", "log", "program"]
        written = subprocess.check_output(emulator, stdin=samples, cwd=folder, env=os.environ | ONE_AT_A_TIME)
    instructions = int(run("wc -l log", folder).split()[0]) / len(counts)
    ram = int(sizes[".bss"]) + int(sizes[".data"]) + stack
    return written, f"{int(sizes['.text']):,} | {int(sizes['.rodata']):,} | {ram:,} | {instructions:,.0f} |"


def stream(counts: np.ndarray, folder: Path) -> None:
    print("| Sensing | Bits per sample | Code, bytes | Tables, bytes | RAM, bytes | Instructions per sample |")
    for sensing, bps in (("learned", 0.5), ("sparse", 0.5), ("bernoulli", 0.5)):
        header, budget, receiver = Codec(bps, "window-gmm", sensing).set_up([("ECG", 0)], 360, resample=False)
        header = replace(header, weights=None)
        (folder / "encoder.h").write_text(c_encoder(header, budget, receiver.rows))
        written, cells = emulate(STREAM, counts, folder)
        assert written == write_stream(header, budget, receiver.rows, [counts], len(counts))
        print(f"| {sensing} | {bps:g} | {cells}", flush=True)


def rate(counts: np.ndarray, folder: Path) -> None:
    print("| Sensing | --ones | Additions | Code, bytes | Tables, bytes | RAM, bytes | Instructions per sample |")
    windows = counts[:512].reshape(-1, 256)
    for sensing, ones in (("learned", None), ("ternary", None), ("ternary", 6), ("ternary", 3), ("sparse", None)):
        method, dense = load_method("strip-net", spec=Spec(24, sensing=sensing, ones=ones)), sensing == "learned"
        export(method, folder / "encoder.h", overwrite=True)
        names = ("float", "float", "ecgcs_encode") if dense else ("int16_t", "int32_t", "ecgcs_encode_counts")
        written, cells = emulate(MATRIX, windows.ravel(), folder, "-DSAMPLE={} -DSUM={} -DENCODE={}".format(*names))
        expected = (windows @ method.matrix.double().numpy().T).ravel()
        assert np.allclose(np.frombuffer(written, "<f4" if dense else "<i4"), expected, rtol=0, atol=0.01)
        print(f"| {sensing} | {ones or ''} | {method.sensor_cost().additions:,} | {cells}", flush=True)


if __name__ == "__main__":
    samples = ECGDataModule("sample", split="all").test_tracks[0].samples[: 30 * 360]
    with tempfile.TemporaryDirectory() as scratch:
        {"stream": stream, "rate": rate}[sys.argv[1]](digitise(samples, 1000, 0), Path(scratch))
