"""Who is in phase II: weights, phase-II covariance and resampling."""

import numpy as np

from .._study import Selection
from .base import Design
from .probability import EstimatedProbabilities, KnownProbabilities
from .stratified import Stratified


def design_for(selection: Selection, n: int, m: int) -> Design:
    if selection.strata is not None:
        return Stratified(selection.strata, selection.strata_labels, m, f"stratified by {selection.label}")
    if selection.prob is not None:
        return KnownProbabilities(selection.prob, m, selection.label)
    if selection.model is not None and m < n:
        return EstimatedProbabilities(selection.model, m, selection.label)
    return Stratified(
        np.zeros(n, dtype=int), ("all",), m, "simple random sample" if m < n else "whole cohort"
    )
