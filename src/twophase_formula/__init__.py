"""Efficient regression for two-phase studies, from one formula."""

from ._errors import TwoPhaseError, TwoPhaseWarning

__all__ = ["TwoPhaseError", "TwoPhaseWarning"]
