"""Columns of any storage type, as numbers or labels."""
