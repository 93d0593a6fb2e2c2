"""Batched linear algebra and solvers. Every array has a leading batch axis, which may be 1."""
