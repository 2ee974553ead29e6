"""What multi-lead adds to strip-net: the leads' correlation, their fusion, and conditioning them together."""
