"""What `export` writes for a method at a sensing rate is what the method's own `encode` does."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch

from ecgcs.core import EcgcsError, Spec
from ecgcs.harness import export, load_method
from ecgcs.harness.catalogue import BUILT_IN
from ecgcs.harness.registry import lookup
from ecgcs.harness.store import MissingWeightsError
from tests.device.streams import on_avr, tool

PROGRAM = """
#include <stdio.h>
#include "encoder.h"
int main(void) {
    float x[ECGCS_N], y[ECGCS_M + ECGCS_SIDE];
    while (fread(x, sizeof x, 1, stdin)) { ecgcs_encode(x, y); fwrite(y, sizeof y, 1, stdout); }
    return 0;
}
"""
OWN = """
import torch
from ecgcs.core import LinearMethod, Measurements, Method

class Layer(Method):
    def __init__(self, spec):
        super().__init__(spec)
        self.layer = torch.nn.Linear(spec.n, spec.m)

    def encode(self, windows):
        return Measurements(self.layer(windows), windows[:, :0])

class Centred(LinearMethod):
    def encode(self, windows):
        return super().encode(windows - windows.median(1, keepdim=True).values)
"""
_MEASURED = {}  # by the header's text, which most methods share


def assert_c_measures_as(method, windows):
    windows = torch.cat([windows[:4, : method.spec.n], torch.full((1, method.spec.n), 0.3)])
    if (text := Path("encoder.h").read_text()) not in _MEASURED:
        Path("main.c").write_text(PROGRAM)
        strict = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Werror main.c -o main"
        subprocess.run([tool("cc"), *strict.split()], check=True)
        _MEASURED[text] = subprocess.check_output("./main", input=windows.numpy().tobytes())
    sent = method.encode(windows)
    expected = torch.cat([sent.values, sent.side], 1).detach().numpy()
    assert np.frombuffer(_MEASURED[text], np.float32).reshape(5, -1) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_methods_c_measures_as_it_does(name, windows):
    kinds = BUILT_IN[name].sensing_kinds
    for sensing in {kinds[0], kinds[-1]}:
        try:
            method = load_method(name, 0.1, sensing)
        except MissingWeightsError:
            method = lookup(name).build(Spec(24, sensing=sensing))
        if name in ("sdae", "cae"):
            with pytest.raises(EcgcsError, match="not linear"):
                export(method, "encoder.h")
        else:
            export(method, "encoder.h", overwrite=True)
            assert_c_measures_as(method, windows)


@pytest.mark.parametrize(("name", "sensing"), [("dct", "ternary"), ("tv", "bernoulli"), ("tv", "sparse")])
def test_a_sensor_that_only_adds_has_an_integer_encoder_with_no_multiplication(cli, windows, name, sensing):
    cli(f"export --method {name} --sensing {sensing} --m 10 --n 203 -o encoder.h")
    method = load_method(name, spec=Spec(10, 203, sensing))
    assert_c_measures_as(method, windows)
    counts = np.random.default_rng(0).integers(-32768, 32768, 203)
    body = """int16_t x[ECGCS_N];
    int32_t y[ECGCS_M];
    for (int k = 0; k < ECGCS_N; k++) x[k] = SAMPLE(k);
    ecgcs_encode_counts(x, y);
    for (unsigned k = 0; k < sizeof y; k++) send(0, ((uint8_t *)y)[k]);"""
    assert np.array_equal(np.frombuffer(on_avr(body, counts), "<i4"), method.matrix.long().numpy() @ counts)

    Path("m0.c").write_text('#include "encoder.h"\nvoid f(const int16_t *x, int32_t *y) { ecgcs_encode_counts(x, y); }')
    flags = "-std=c99 -mcpu=cortex-m0 -mthumb -Os -ffreestanding -S m0.c"
    subprocess.run([tool("arm-none-eabi-gcc"), *flags.split()], check=True)
    assembly = Path("m0.s").read_text()
    assert not re.search(r"\t(muls?|bl)\t", assembly)
    assert sensing != "ternary" or f"ecgcs_matrix, {10 * 51}\n" in assembly  # two bits an entry


def test_a_users_own_linear_layer_is_exported_with_its_bias(cli, windows):
    Path("own.py").write_text(OWN)
    cli("export --method own.py:Layer --rate 0.1 -o encoder.h")
    assert_c_measures_as(load_method("own.py:Layer", 0.1), windows)
    assert "adds a constant" in cli("export --method own.py:Layer --rate 0.1 -o a.npy").err


def test_an_encoder_that_does_more_than_its_matrix_is_refused(refused):
    Path("own.py").write_text(OWN)
    assert "the export would be wrong" in refused("export --method own.py:Centred --rate 0.1 -o a.h")


def test_exported_matrices(cli, refused):
    cli("export --method pca --rate 0.1 -o a.npy")
    cli("export --method pca --rate 0.1 -o a.csv")
    assert np.array_equal(np.load("a.npy"), np.loadtxt("a.csv", np.float32, delimiter=","))
    assert np.array_equal(np.load("a.npy"), load_method("pca", 0.1).matrix)
    assert "not linear" in refused("export --method sdae --rate 0.1 -o b.npy")
    assert "scaled to [-0.5, 0.5]" in cli("export --method tcsso --rate 0.1 -o c.npy").err
