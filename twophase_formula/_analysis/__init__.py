"""One analysis of a batch of studies, with its checks. `fit` and `scan` both run it."""
