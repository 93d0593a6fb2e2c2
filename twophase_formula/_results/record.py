"""The record behind a result, which is also what a pickled fit stores.

It holds builtins and NumPy arrays only, so that it outlives changes to this package and to pandas. A
change to its keys or their meaning needs a new `FORMAT`, and a migration in `upgrade`.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._errors import TwoPhaseError
from .._options.keywords import Options
from .._sampling.base import Design
from .._study import Array
from .._update.draws import DrawnEstimate
from .._update.estimate import Estimate, effective_df
from .._version import __version__

Record: TypeAlias = dict[str, Any]

FORMAT = 1


def upgrade(state: Record) -> Record:
    """A stored state, in the current format."""
    if state.get("format") != FORMAT:
        raise TwoPhaseError(
            f"This fit was saved in format {state.get('format')}, and twophase-formula {__version__} reads "
            f"formats up to {FORMAT}. Upgrade the package."
        )
    return state


def from_analytic(estimate: Estimate, small_sample: bool) -> Record:
    """`fixed_df` is the degrees of freedom of every contrast, or None if each has its own."""
    params = estimate.params[0]
    return {
        "params": params,
        "covariance": estimate.covariance[0],
        "df": effective_df(estimate.contributions[0]) if small_sample else np.full(len(params), np.inf),
        "fixed_df": None if small_sample else np.inf,
        "influence": estimate.influence[0],
        "residuals": estimate.residuals[0],
    }


def from_draws(estimate: DrawnEstimate, small_sample: bool) -> Record:
    df = float(estimate.df) if small_sample else np.inf
    params = estimate.params
    return {
        "params": params,
        "covariance": estimate.covariance,
        "df": np.full(len(params), df),
        "fixed_df": df,
    }


def brief(entry: Record) -> Record:
    """Enough of an estimate for a row of a table."""
    return {key: entry[key] for key in ("params", "covariance", "df")}


def working_estimates(terms: Sequence[str], phase2: Array, cohort: Array, penalty: float) -> Record:
    return {"terms": list(terms), "phase2": phase2, "cohort": cohort, "penalty": float(penalty)}


def start(
    terms: Sequence[str], design: Design, rows: Array, n_dropped: int, options: Options, original: Record
) -> Record:
    """The record of a fit that has not been updated yet. Subjects are in the order of `rows`."""
    return {
        "version": __version__,
        "terms": list(terms),
        "options": {
            name: getattr(options, name)
            for name in (
                "combine",
                "method",
                "small_sample",
                "surrogate",
                "ties",
                "n_boot",
                "seed",
            )
        }
        | {"penalties": options.penalty},
        "design": {
            "description": design.description,
            "labels": list(design.labels),
            "strata": design.strata.astype(np.int32),
            "weights": design.weights,
            "variance_weights": design.variance_weights,
            "rows": rows,
            "n_dropped": int(n_dropped),
            "events": None,
            "leverage": None,
        },
        "model": {
            "family": None,
            "description": None,
            "title": "Estimator",
            "ratio": None,
            "intercept": False,
            "expensive": [],
            "auxiliary": [],
            "explained": {},
        },
        "working": {},
        "used": [],
        "failures": {},
        "original": original,
        "updated": original,
        "alone": {},
        "check": None,
        "surrogate_test": None,
        "failed_draws": 0,
        "working_estimates": {},
    }
