"""A paper's tables from one file: what they need, how long that takes, and making them."""
