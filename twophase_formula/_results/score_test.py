"""A single fit's score test."""

from dataclasses import dataclass

import numpy as np

from .._errors import TwoPhaseError, collected_warnings
from .._formula.constraints import one_coefficient
from .._reading import Reading
from .._sampling import design_for
from .._update.score_test import score_test, why_no_score_test
from .._working.base import Cohort
from .record import Record


@dataclass(frozen=True)
class ScoreTest:
    """`statistic` is the score over its standard deviation. `p_value` is two-sided, by a saddlepoint."""

    statistic: float
    p_value: float

    def __str__(self) -> str:
        return f"score z = {self.statistic:.2f}, p = {self.p_value:.3g}"


def test_term(reading: Reading, record: Record, term: str) -> ScoreTest:
    study, position = reading.study, record.terms.index(one_coefficient(term, record.terms))
    if reason := why_no_score_test(study, position, record.options.surrogate):
        raise TwoPhaseError(f"The score test does not apply to {reason}. Use the Wald test.")
    # The design gave its warnings when the fit was made.
    with collected_warnings(), np.errstate(all="ignore"):
        cohort = Cohort.of(study, record.model.family, record.options.ties)
        (statistic,), (p_value,) = score_test(cohort, design_for(study.selection, cohort.m), position)
    if np.isnan(p_value):
        raise TwoPhaseError(
            "The score test cannot be made: phase II is too small for the covariates and auxiliary "
            "variables, or their values are extreme. Use the Wald test."
        )
    return ScoreTest(float(statistic), float(p_value))
