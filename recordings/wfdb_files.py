from .wfdb.annotations import read_beats

__all__ = ["read_beats"]
