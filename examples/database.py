"""Your own database, in which a patient has several recordings.

    ecgcs train --method pca --data examples/database.py:holters --out runs/holters

The files lie in a folder `holters`, beside this file or in the data folder, and have names such as P07_night.csv.
"""

from ecgcs.datamodules import Database, ReadOptions

holters = Database(
    name="holters",
    folder="holters",
    patients=lambda record: record.split("_")[0],
    splits={"train": ["P01", "P02", "P03", "P04"], "validation": ["P05"], "test": ["P06", "P07"]},
    leads=["II"],
    options=ReadOptions(fs=360, unit="mV"),  # what the files do not state
)
