"""The formula language: `syntax` -> `model` and `terms` -> `evaluate` -> `design`."""
