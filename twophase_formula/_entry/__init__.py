"""The entry points `fit`, `update` and `plan`."""
