"""Who is in phase II: weights, covariances and resampling."""

import numpy as np

from .._study import Selection
from .base import Design
from .frame import Frame
from .nested import NestedCaseControl
from .probability import EstimatedProbabilities, KnownProbabilities
from .stratified import Stratified


def design_for(selection: Selection, m: int) -> Design:
    """`m` counts the model's rows in phase II."""
    frame, label = Frame(selection.units, m), selection.label
    if selection.strata is not None:
        return Stratified(frame, selection.strata, selection.strata_labels, label)
    if selection.prob is not None:
        return KnownProbabilities(frame, selection.prob, label)
    if selection.nested is not None:
        return NestedCaseControl(frame, selection.nested, label)
    if selection.model is not None and frame.m < frame.n:
        return EstimatedProbabilities(frame, selection.model, label)
    label = "simple random sample" if frame.m < frame.n else "whole cohort"
    return Stratified(frame, np.zeros(frame.n, dtype=int), ("all",), label)
