"""The bridge to R. Importing it needs neither R nor rpy2; calling it needs both."""

__all__: list[str] = []
