"""The work of `compress`, `reconstruct` and `export`."""
