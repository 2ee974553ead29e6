"""Training and tuning methods, and what TensorBoard shows of it."""
