"""The same as `ecgcs evaluate`."""

import sys

from ecgcs.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
