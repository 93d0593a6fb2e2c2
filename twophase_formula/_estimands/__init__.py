"""What is computed from a fit afterwards. Each is an `Estimand` under its weights."""
