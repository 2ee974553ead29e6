"""The command line: argument parsing and printing, nothing else."""

from .entry import main

__all__ = ["main"]
