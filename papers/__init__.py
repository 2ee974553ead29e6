"""The experiments of each paper, ours beside the published figures."""

from .runner import PAPERS, reproduce

__all__ = ["PAPERS", "reproduce"]
