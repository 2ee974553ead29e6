"""Makes the table of the benchmarks' files that ships in the package: their paths on PhysioNet, sizes and digests.

    python -m benchmarks.file_table

It reads the databases in ECGCS_DATA, and lists each file of a record that a split names. Label tables are left out,
since a partial copy of a database often holds only some of their rows.
"""

import gzip
from pathlib import Path

from ecgcs.core.files import write_atomically
from ecgcs.datamodules.checksums import TABLE, sha256, table_digest
from ecgcs.datamodules.databases import DATABASES, NSTDB
from ecgcs.datamodules.download import default_data_dir
from ecgcs.datamodules.folder import Folder
from ecgcs.datamodules.holdout import HOLDOUT


def table(data_dir: Path) -> str:
    rows = set()
    for database in (database for database in (*DATABASES.values(), NSTDB) if not database.home):
        folder = Folder(database, data_dir)
        for record in set(database.records).union(*database.splits.values(), HOLDOUT.get(database.name, ())):
            for name in (*database.files(record), *database.annotations(record)):
                if file := folder.find(name):
                    # Our copy has PhysioNet's subfolders, but for a database whose names give them.
                    path = database.usual_path(name) if database.subfolder else folder.listing.find(name)
                    digest = table_digest(name, file, sha256(file))
                    rows.add(f"{folder.path.name}\t{path}\t{file.stat().st_size}\t{digest}\n")
    return "".join(sorted(rows))


if __name__ == "__main__":
    write_atomically(TABLE, gzip.compress(table(default_data_dir()).encode(), mtime=0))
    print(f"{TABLE}: {TABLE.stat().st_size:,} bytes")
