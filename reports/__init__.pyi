from .output import report, report_conditions
from .reference import has_reference
from .results import Results
from .statistics import paired_differences, summarise

__all__ = ["Results", "has_reference", "paired_differences", "report", "report_conditions", "summarise"]
