"""File readers, the public databases and their splits, and the one datamodule."""

from .datamodule import ECGDataModule
from .readers import open_recording
from .recording import ReadOptions

__all__ = ["ECGDataModule", "ReadOptions", "open_recording"]
