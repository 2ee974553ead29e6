"""Ours beside the literal versions and the peers, in one run, on mitdb's test windows. Run it on an idle machine.

python -m benchmarks.speed [solvers] [training] [networks] [decoders] [scaling] [--peer-python .venv-peer/bin/python]
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from sklearn.linear_model import orthogonal_mp_gram

from benchmarks.measure import Timing, measure, multiply_rate, operations, resident
from ecgcs.core import Method, Spec, snr
from ecgcs.core.windows import cut
from ecgcs.datamodules import ECGDataModule
from ecgcs.datamodules.batches import EPOCH_WINDOWS
from ecgcs.harness import load_method
from ecgcs.harness.registry import lookup
from ecgcs.harness.training.budget import measure_speed
from ecgcs.models import InceptionLSTM
from ecgcs.models.soap import Soap
from ecgcs.reports.formats import Table, markdown, number
from tests import oracles

NETWORKS = ("unrolled", "pnp-deep", "inception-lstm", "csnet", "ista-net", "tcsso", "cae", "sdae")
DECODERS = ("inception-lstm", "window-gmm", "unrolled", "strip-net", "beat-adaptive")
FEW = 16  # windows for the slow contenders; every SNR in the table is on these


class Bench:
    def __init__(self, peer_python: str | None, peer_omp: bool) -> None:
        self.peer_omp = peer_omp
        self.data, self.peer_python, self.rate = ECGDataModule("mitdb"), peer_python, multiply_rate()
        self.records = [cut(track.samples, 256) for track in self.data.test_tracks]
        self.windows = torch.cat(self.records)[torch.randperm(4000, generator=torch.Generator().manual_seed(0))]
        self.peer_bsbl: float | None = None
        print(f"{torch.get_num_threads()} threads; a float32 matrix product runs at {self.rate / 1e9:.0f} GFLOP/s.\n")

    def decode(self, method: Method, windows: torch.Tensor, repeats: int = 4) -> Timing:
        """Per window: the fastest of `repeats` calls, after a small one. BSBL builds its tables in the first."""
        method.decode(method.encode(windows[:2]))
        timing = measure(partial(method.decode, method.encode(windows)), repeats)
        return Timing(timing.seconds / len(windows), timing.megabytes, timing.result)

    def peer(self, name: str, matrix: np.ndarray, synthesis: np.ndarray, atoms: int = 0) -> tuple[str, Timing] | None:
        """cr-sparse's fastest form that loses no SNR."""
        if not self.peer_python or (name == "omp" and not self.peer_omp):
            return None
        windows = self.windows[:FEW].double().numpy()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "problem.npz"
            values = windows @ np.linalg.solve(synthesis, matrix.T)
            np.savez(path, matrix=matrix, values=values, windows=windows, synthesis=synthesis, atoms=atoms)
            command = [self.peer_python, str(Path(__file__).with_name("peer.py")), str(path), name]
            output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        forms = [json.loads(line) for line in output.splitlines()]
        best = min((form for form in forms if form["snr"] > forms[0]["snr"] - 0.1), key=lambda form: form["seconds"])
        return f"cr-sparse ({best['way']})", Timing(best["seconds"], best["megabytes"], best["snr"])

    def solvers(self) -> Table:
        rows, few = [], self.windows[:FEW]

        def numpy_timing(solve: Callable[[np.ndarray], np.ndarray], count: int = FEW) -> Timing:
            timing = measure(partial(solve, self.windows[:count].double().numpy()))
            score = float(snr(few, torch.from_numpy(timing.result[:FEW])).mean())
            return Timing(timing.seconds / count, timing.megabytes, score)

        def compare(name: str, method: Method, count: int, others: list[tuple[str, Timing] | None]) -> None:
            ours = self.decode(method, self.windows[:count])
            mine = Timing(ours.seconds, ours.megabytes, float(snr(few, ours.result[:FEW]).mean()))
            for label, timing in filter(None, [("ours", mine), *others]):
                figures = number(1000 * timing.seconds, 3), number(timing.seconds / ours.seconds, 1)
                rows.append([name, label, *figures, number(timing.megabytes, 0), number(timing.result)])

        method = load_method(
            "bsbl-bo", 0.5, basis="time", block=32, iterations=25, learn_correlation=True, tolerance=0.0
        )
        phi = method.matrix.double().numpy()
        literal = numpy_timing(lambda xs: np.stack([oracles.bsbl(phi, phi @ x, [32] * 8) for x in xs]))
        peer = self.peer("bsbl-bo", phi, np.eye(256))
        self.peer_bsbl = peer and peer[1].seconds
        compare("bsbl-bo", method, 512, [("literal NumPy", literal), peer])

        for name, oracle in (("omp", oracles.omp), ("sp", oracles.swap_pursuit)):
            method = load_method(name, 0.5)
            phi, basis, atoms = method.matrix.double().numpy(), method.basis.numpy(), round(128 * method.sparsity)
            lengths = np.linalg.norm(phi @ basis, axis=0)
            unit, synthesis = phi @ basis / lengths, (basis / lengths).T

            def literally(xs: np.ndarray, phi=phi, a=unit, back=synthesis, k=atoms, solve=oracle) -> np.ndarray:
                return np.stack([solve(a, phi @ x, k) for x in xs]) @ back

            def by_sklearn(xs: np.ndarray, phi=phi, a=unit, back=synthesis, k=atoms) -> np.ndarray:
                return orthogonal_mp_gram(a.T @ a, a.T @ phi @ xs.T, n_nonzero_coefs=k).T @ back

            others = [("literal NumPy", numpy_timing(literally)), self.peer(name, unit, synthesis, atoms)]
            others += [("scikit-learn (Gram)", numpy_timing(by_sklearn, 500))] if name == "omp" else []
            compare(name, method, 4000, others)

        pnp = load_method("pnp-gmm", 0.5)
        phi, prior, size = pnp.matrix.double().numpy(), oracles.PatchGMM(pnp.denoiser), float(pnp.size)
        literal = numpy_timing(lambda xs: size * np.stack([prior.pnp(phi, phi @ x / size, pnp.schedule) for x in xs]))
        compare("pnp-gmm", pnp, 256, [("literal NumPy", literal)])
        columns = ["Method", "Version", "ms/window", "Times ours", "Peak MB", "SNR dB"]
        return Table("Solvers at N = 256, M = 128", columns, rows, names=2)

    def training(self) -> Table:
        ours, theirs = InceptionLSTM(Spec(128, sensing="learned")), oracles.HuaNetwork(32).double()
        soap, adam = Soap(ours.parameters(), 1e-3), torch.optim.Adam(theirs.parameters(), 5e-4)
        scaled = ours.scale(self.windows)[0]

        def fast(steps: int) -> None:
            for batch in self.windows.split(ours.batch_size)[:steps]:
                soap.zero_grad()
                ours.training_step(batch).backward()
                soap.step()

        def authors(steps: int) -> None:
            for window in scaled[:steps].double().split(1):
                adam.zero_grad()
                (theirs(window) - window).square().mean().backward()
                adam.step()

        with torch.enable_grad():
            fast(40), authors(5)  # SOAP's first steps renew its bases more often than every 40th
            # The host's speed drifts, so the two take turns, and the round with the median ratio is shown.
            rounds = [(measure(partial(fast, 40)), measure(partial(authors, 100))) for _ in range(5)]
            mine, other = sorted(rounds, key=lambda pair: pair[1].seconds / pair[0].seconds)[2]
            share = 100 * operations(partial(fast, 2)) * 20 / mine.seconds / self.rate
        speeds = 40 * ours.batch_size / mine.seconds, 100 / other.seconds
        rows = [
            [
                "ours: SOAP, batches of 64, float32",
                f"{speeds[0]:.0f}",
                f"{speeds[0] / speeds[1]:.1f}",
                f"{mine.megabytes:.0f}",
                f"{share:.0f}%",
            ],
            ["the authors' way: Adam, one window, float64", f"{speeds[1]:.0f}", "1.0", f"{other.megabytes:.0f}", "-"],
        ]
        return Table(
            "Training inception-lstm", ["Version", "Windows/s", "Ratio", "Peak MB", "Share of the matrix rate"], rows
        )

    def networks(self) -> Table:
        """Each network's own training steps, as `ecgcs compare` times them."""
        rows, data = [], ECGDataModule("sample")
        for entry in (lookup(name) for name in NETWORKS):
            spec = Spec(24, sensing=entry.cls.sensing_kinds[0])
            with torch.enable_grad():
                method = entry.build(spec, {"pretraining": 0.0} if entry.name == "sdae" else {})
                speed = measure_speed(method, data, {}, time.perf_counter)
                batch = self.windows[: method.batch_size]
                per_window = operations(lambda m=method, x=batch: m.train().training_step(x).backward()) / len(batch)
            per_second = EPOCH_WINDOWS / speed.epoch
            rows.append(
                [
                    entry.name,
                    f"{per_second:,.0f}",
                    number(per_window / 1e6, 1),
                    f"{per_window * per_second / self.rate:.0%}",
                ]
            )
        return Table("Training at rate 0.1", ["Network", "Windows/s", "MFLOP/window", "Share of the matrix rate"], rows)

    def decoders(self) -> Table:
        methods = {name: load_method(name, 0.1) for name in DECODERS}
        timings = {name: self.decode(method, self.records[0]) for name, method in methods.items()}
        rows = [
            [
                name,
                number(1000 * timing.seconds, 3),
                number(timings["inception-lstm"].seconds / timing.seconds, 2),
                number(self.peer_bsbl and self.peer_bsbl / timing.seconds, 1),
                number(timing.megabytes, 0),
            ]
            for name, timing in timings.items()
        ]
        columns = ["Method", "ms/window", "Speed over inception-lstm", "Over cr-sparse's BSBL", "Peak MB"]
        return Table("Decoders at rate 0.1", columns, rows)

    def scaling(self) -> Table:
        signal, rows = torch.cat([cut(track.samples, 256) for track in self.data.train_tracks[:10]]), []
        cases = [("bsbl-bo", 0.5, 256), ("omp", 0.5, 2000), ("sp", 0.5, 800), ("tv", 0.5, 512), ("pnp-gmm", 0.5, 160)]
        for name, rate, count in [*cases, ("window-gmm", 0.1, 2531), ("beat-adaptive", 0.1, 2531)]:  # 30 minutes
            method = load_method(name, rate)
            before, long, after = (self.decode(method, signal[: times * count], 1) for times in (1, 10, 1))
            short = Timing((before.seconds + after.seconds) / 2, before.megabytes)  # the host's speed drifts
            memory = (number(megabytes, 0) for megabytes in (short.megabytes, long.megabytes, resident("VmHWM")))
            rows.append([name, f"{rate}", f"{count:,}", number(10 * long.seconds / short.seconds, 1), *memory])
        columns = ["Method", "Rate", "Windows", "Time for 10×", "Peak MB", "Peak MB for 10×", "Whole process MB"]
        return Table("Ten times the windows", columns, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["solvers", "training", "networks", "decoders", "scaling"])
    parser.add_argument("--peer-python", help="an interpreter that has cr-sparse; without it that peer is left out")
    parser.add_argument("--peer-omp", action="store_true", help="time its OMP too, which takes minutes to compile")
    arguments = parser.parse_args()
    with torch.no_grad():
        bench = Bench(arguments.peer_python, arguments.peer_omp)
        for part in arguments.parts:
            print(markdown(getattr(bench, part)()), flush=True)


if __name__ == "__main__":
    main()
