"""Tables, figures and the HTML page, made from stored results alone."""

from .output import report
from .statistics import paired_differences, summarise

__all__ = ["paired_differences", "report", "summarise"]
