"""`plan`: how many subjects to measure in each stratum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError
from .._formula.constraints import one_coefficient
from .._options.validators import whole_number
from .._results.fit import TwoPhaseFit
from .._study import Array


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """An allocation of phase II, and the precision to expect from it.

    Attributes:
        term: the coefficient whose variance is minimised.
        allocation: by stratum: `cohort`, `measured` so far, `n_phase2` in all, the `additional` subjects
            to measure, the `sd` of the residual influence function, and the `proportional` allocation.
        std_error: the standard error of `term` to expect.
        proportional_std_error: the same under proportional allocation.
        std_errors: the standard error to expect for every term.
    """

    term: str
    allocation: pd.DataFrame
    std_error: float
    proportional_std_error: float
    std_errors: pd.Series

    def __repr__(self) -> str:
        total, more = self.allocation[["n_phase2", "additional"]].sum()
        return (
            f"Phase II of {total:,} subjects ({more:,} more), allocated for {self.term}\n\n"
            f"{self.allocation.to_string(float_format='{:.3g}'.format)}\n\n"
            f"Expected standard error: {self.std_error:.3g} "
            f"(with proportional allocation: {self.proportional_std_error:.3g})"
        )


def allocate(size: Array, least: Array, most: Array, total: int) -> Array:
    """The whole numbers within bounds that add up to `total` and minimise ``sum(size**2 / n)``.

    The objective is convex, so it is optimal to take the extra subjects with the largest gains.
    """
    extra = total - int(least.sum())
    room = np.minimum(most - least, extra)
    stratum = np.repeat(np.arange(len(size)), room)
    held = least[stratum] + np.arange(len(stratum)) - (np.cumsum(room) - room)[stratum]
    chosen = np.argsort(-(size[stratum] ** 2) / (held * (held + 1.0)), kind="stable")[:extra]
    return least + np.bincount(stratum[chosen], minlength=len(size))


def _chosen_term(fit: TwoPhaseFit, term: str | None) -> str:
    terms: Sequence[str] = fit._record.terms
    if term is None:
        expensive = np.flatnonzero(fit._from_formula().reading().study.covariates.basis_index)
        return terms[expensive[0] if len(expensive) else -1]
    return one_coefficient(term, terms)


def plan(fit: TwoPhaseFit, n_phase2: int, term: str | None = None) -> Plan:
    """Allocate a larger phase II across the strata of a pilot fit.

    This is Neyman allocation on the influence function that the update leaves unexplained, in whole
    numbers. The additional subjects are to be drawn at random within each stratum.

    Args:
        fit: a fit to the pilot sample, made with the `strata=` to allocate across.
        n_phase2: the size of phase II in all, counting those already measured.
        term: the coefficient to estimate best. By default, the first with an expensive variable.
    """
    if not isinstance(fit, TwoPhaseFit):
        raise TwoPhaseError(f"plan() takes the result of fit(), not {type(fit).__name__}.")
    selection = fit._from_formula().reading().study.selection
    if selection.strata is None and selection.label:
        raise TwoPhaseError(
            "plan() allocates across strata. Make the pilot fit with strata=, not prob= or selection=, nor a "
            "nested case-control design."
        )
    term, total = _chosen_term(fit, term), whole_number("n_phase2", n_phase2)
    design, entry, terms = fit._record.design, fit._record.updated, fit._record.terms
    sampled = design.strata[: len(design.weights)]
    cohort, measured = np.bincount(design.strata), np.bincount(sampled)
    if not len(sampled) <= total <= len(design.strata):
        raise TwoPhaseError(
            f"n_phase2= counts those already measured, so it must lie between {len(sampled)} and the "
            f"cohort's {len(design.strata)}, not {total}."
        )
    assert entry.influence is not None
    squares = np.stack([np.bincount(sampled, row**2) for row in entry.influence.phase2])
    variances = squares / np.maximum(measured - 1, 1)
    phase1, _ = design.variance.by_phase(entry.influence)

    def std_errors(counts: Array) -> pd.Series:
        return pd.Series(np.sqrt(phase1 + variances @ (cohort * (cohort / counts - 1.0))), index=terms)

    # A pilot can miss the rare, influential subjects of a stratum, and would then starve it for good. So
    # each stratum is credited with half of one such subject, as in Jeffreys' rule for a rare count.
    chosen = entry.influence.phase2[terms.index(term)] ** 2
    unseen = 0.5 * (chosen @ chosen) / max(chosen.sum(), 1e-300)
    sd = np.sqrt(variances[terms.index(term)] + unseen / np.maximum(measured - 1, 1))
    best = allocate(cohort * sd, measured, cohort, total)
    proportional = allocate(cohort.astype(float), measured, cohort, total)
    columns = {
        "cohort": cohort,
        "measured": measured,
        "n_phase2": best,
        "additional": best - measured,
        "sd": sd * len(design.strata),
        "proportional": proportional,
    }
    table, errors = pd.DataFrame(columns, index=pd.Index(design.labels, name="stratum")), std_errors(best)
    return Plan(term, table, float(errors[term]), float(std_errors(proportional)[term]), errors)
