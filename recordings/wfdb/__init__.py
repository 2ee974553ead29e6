"""WFDB, the format of PhysioNet: headers, signal files and annotations."""
