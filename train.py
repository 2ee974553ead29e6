"""The same as `ecgcs train`."""

import sys

from ecgcs.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
