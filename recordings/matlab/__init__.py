"""MATLAB files up to version 7. Those of version 7.3 are HDF5."""
