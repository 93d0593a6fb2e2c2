"""Inference, tables, diagnostics, plots and prediction."""
