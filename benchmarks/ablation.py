"""What each part of beat-adaptive adds, on mitdb's validation records with Gaussian sensing.

python -m benchmarks.ablation
"""

from contextlib import nullcontext
from unittest import mock

import torch

from ecgcs.core import snr
from ecgcs.core.windows import cut
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import load_method
from ecgcs.models.gaussian import local_prior
from ecgcs.reports.formats import Table, markdown, number

RATES = (0.1, 0.3)
PLAIN = {"passes": 1, "relaxation": 1.0, "caution": 0.0}
# label: (method, options, the priors that compete)
STEPS = {
    "window-gmm alone": ("window-gmm", {}, None),
    "one pass, one local prior": ("beat-adaptive", PLAIN, ((0.001, 0.0),)),
    "three priors with the neighbours' uncertainty": ("beat-adaptive", PLAIN, None),
    "all passes": ("beat-adaptive", PLAIN | {"passes": None}, None),
    "over-relaxed": ("beat-adaptive", {"caution": 0.0}, None),
    "with caution: the default": ("beat-adaptive", {}, None),
}


def main() -> None:
    records = [cut(track.samples, 256)[:400] for track in ECGDataModule("mitdb", split="validation").test_tracks]
    rows = []
    for label, (name, options, widenings) in STEPS.items():
        with mock.patch.object(local_prior, "WIDENINGS", widenings) if widenings else nullcontext():
            methods = [load_method(name, rate, "gaussian", **options) for rate in RATES]
            scores = (torch.cat([snr(x, method.validation_step(x)) for x in records]).mean() for method in methods)
            rows.append([label, *(number(float(score)) for score in scores)])
    print(markdown(Table("Mean SNR in dB, first 400 windows of each record", ["Step", *map(str, RATES)], rows)))


if __name__ == "__main__":
    with torch.no_grad():
        main()
