"""Make the reference that ships in the package, from results on the wide benchmark.

python benchmarks/reference.py FOLDER...
"""

import sys

from ecgcs.reports.merge import merge
from ecgcs.reports.reference import SHIPPED, save_reference

if __name__ == "__main__":
    results = merge(sys.argv[1:])
    if results.protocol["data"] != "wide":
        sys.exit(f"These results are on {results.protocol['data']}. Give those of `evaluate --data wide`.")
    if differing := [name for name in results.cells["method"].unique() if " (" in name]:
        sys.exit(f"These methods differ between the folders: {', '.join(differing)}. Give one version of each.")
    save_reference(results)
    print(f"{SHIPPED}: {len(results.cells)} cells, {SHIPPED.stat().st_size / 1000:,.0f} kB")
