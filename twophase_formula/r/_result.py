"""A fit as the list that R keeps: all that its methods print, and a state from which it can be revived."""

import pickle
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError
from .._results.coefficients import Coefficients
from .._results.fit import CompleteCaseFit, TwoPhaseFit
from .._results.pooled import PooledFit
from .._results.summary import original_caution
from ._columns import Sent
from ._reading import RSource

_FORMAT = 2
"""Of the state in a fit that R has saved. Raise it when a request changes, and keep reading the old ones."""


def describe(fit: TwoPhaseFit, request: Sent | None = None) -> dict[str, Any]:
    """`request` is what a fit made in R was read from."""
    record = fit._record
    bootstrap = record.options.method == "bootstrap"
    naive = [record.naive] if record.naive else []
    degrees = np.concatenate([entry.df for entry in (*naive, *fit._estimators().values())])
    kept = ["estimator", "term", "estimate", "std_error", "relative_efficiency"]
    compared, first = fit.compare(naive=bool(naive))[kept].assign(df=degrees), len(naive) * len(record.terms)
    return {
        "updated": _estimate(fit),
        "original": _estimate(fit.original),
        "shared": {
            **{
                name: getattr(record.model, name)
                for name in ("family", "title", "ratio", "intercept", "expensive")
            },
            "formula": fit.formula,
            "n_cohort": fit.nobs,
            "n_phase2": fit.n_phase2,
            "n_dropped": record.design.n_dropped,
            "method": record.options.method,
            "seed": record.options.seed,
            "version": record.version,
            "state": _state(fit, request),
        },
        "terms": record.terms,
        "working": record.used,
        "estimators": compared[first:],
        "naive": compared[:first] if naive else None,
        "working_estimates": fit.working_estimates if bootstrap else None,
        "diagnostics": _diagnostics(fit),
    }


def describe_pooled(fit: PooledFit, request: Sent | None) -> dict[str, Any]:
    """What replaces the first imputation's."""
    return _coefficients(fit) | {"state": _state(fit, request)}


def _state(fit: Coefficients, request: Sent | None) -> bytes:
    stored = fit if request is None else type(fit)(fit._record, None)
    return pickle.dumps({"format": _FORMAT, "fit": stored, "request": request})


def request_of(sent: Sent) -> Sent | None:
    return pickle.loads(sent["state"])["request"]


def revive(sent: Sent) -> Coefficients:
    stored = pickle.loads(sent["state"])
    if stored["format"] > _FORMAT:
        raise TwoPhaseError("This fit was saved by a later release of twophase-formula. Upgrade the package.")
    fit = stored["fit"]
    if stored["request"] is not None:
        fit = type(fit)(fit._record, RSource(stored["request"]))
    return fit.original if sent["original"][0] else fit


def _coefficients(fit: TwoPhaseFit | CompleteCaseFit | PooledFit) -> dict[str, Any]:
    return {
        "coefficients": fit.params,
        "vcov": fit.cov_params().to_numpy(),
        "df": fit.df,
        "nobs": fit.nobs,
        "report": fit.summary().as_text(),
    }


def _estimate(fit: TwoPhaseFit | CompleteCaseFit) -> dict[str, Any]:
    weights = getattr(fit, "weights", None)
    return {
        "weights": None if weights is None else weights.to_numpy(),
        "rows": np.sort(fit._record.design.rows[fit._record.design.measured]) + 1,
        "caution": original_caution(fit._record) if isinstance(fit, CompleteCaseFit) else None,
        **_coefficients(fit),
    }


def _diagnostics(fit: TwoPhaseFit) -> dict[str, Any]:
    found = fit.diagnostics
    rows = np.sort(fit._record.design.rows) + 1
    return {
        **{name: getattr(found, name).reset_index() for name in ("strata", "prediction", "variance")},
        "agreement": found.agreement.reset_index() if len(found.agreement) else None,
        "check": found.check and asdict(found.check),
        "surrogate_test": found.surrogate_test and asdict(found.surrogate_test),
        "failed_models": found.failed_models,
        "failed_draws": found.failed_draws,
        "subjects": pd.DataFrame({"row": rows}).join(found.subjects.reset_index(drop=True)),
        "report": repr(found),
    }
