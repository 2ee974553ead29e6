"""The checkpoint format, and rebuilding a method from a checkpoint."""
