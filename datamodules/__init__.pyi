from .datamodule import ECGDataModule
from .own import Database, ReadOptions, open_recording

__all__ = ["Database", "ECGDataModule", "ReadOptions", "open_recording"]
