"""`make demo`: train three methods briefly on the bundled sample, and set them beside the shipped ones."""

import logging
import warnings
from pathlib import Path

from ecgcs.cli.report import print_results
from ecgcs.core import EcgcsWarning
from ecgcs.datamodules import ECGDataModule
from ecgcs.harness import Grid, evaluate, train
from ecgcs.reports import report

OUT, TRAINED, RATES = Path("runs/demo"), ["sdae", "inception-lstm", "pnp-gmm"], [0.1]

if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("ecgcs").setLevel(logging.INFO)
    warnings.filterwarnings("ignore", category=EcgcsWarning)
    data = ECGDataModule("sample")
    grid = Grid(TRAINED, RATES, options={"pnp-gmm": {"patches": 30_000}})
    train(grid, data, OUT, {"max_epochs": 3, "limit_train_batches": 50})
    evaluate(Grid([*TRAINED, "strip-net", "bsbl-bo"], RATES), data, out=OUT / "shipped")
    evaluate(Grid(TRAINED, RATES), data, run=OUT, out=OUT / "yours")
    logging.getLogger("ecgcs").setLevel(logging.WARNING)
    results = report([OUT / "shipped", OUT / "yours"], OUT / "report")

    print("\nThe last 90 s of MIT-BIH record 208. The rows '(yours)' were just trained on its\nearlier minutes.\n")
    print_results(results, OUT / "report")
    print(f"Training curves: tensorboard --logdir {OUT / 'tensorboard'}")
