"""The public databases, their splits and downloads, and the one datamodule."""

from ..recordings.readers import open_recording
from ..recordings.recording import ReadOptions
from .datamodule import ECGDataModule
from .own import Database

__all__ = ["Database", "ECGDataModule", "ReadOptions", "open_recording"]
