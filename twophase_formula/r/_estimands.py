"""Answers to R's requests about fits that it holds. R codes any new data by its own formula."""

import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from .._entry.plan import plan
from .._errors import TwoPhaseError, TwoPhaseWarning
from .._estimands import contrasts, proportionality
from .._results.competing import cumulative_incidence
from .._results.fit import Result
from .._results.pooled import pool
from .._results.tables import Comparison, table
from ._columns import Sent, frame
from ._reading import ForEachFit, kept_columns
from ._result import describe_pooled, request_of, revive
from ._wire import plain


def _read(sent: Sent) -> Any:
    """The warnings of the fit were given when it was made."""
    fit = revive(sent)
    if fit._source is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TwoPhaseWarning)
            fit._source.reading()
    return fit


def _single(sent: Sent) -> Any:
    if not isinstance(fit := _read(sent), Result):
        raise TwoPhaseError("A pooled fit has only coefficients. Ask this of the fit to each imputation.")
    return fit


def _options(request: Sent) -> dict[str, Any]:
    return plain(request["options"]) or {}


def _newdata(new: Sent) -> Any:
    return new["encoded"] or frame(new["newdata"])


def _method(name: str, read: Callable[[Sent], Any] = _single) -> Callable[[Sent], Any]:
    def answer(request: Sent) -> Any:
        new = [_newdata(request["new"])] if "new" in request else []
        return getattr(read(request["fit"]), name)(*new, **_options(request))

    return answer


def _hypothesis(request: Sent) -> Any:
    return request["texts"] or (request["matrix"], request["values"])


def _combinations(request: Sent) -> pd.DataFrame:
    """The matrix has all the columns of R's model matrix."""
    fit = _read(request["fit"])
    matrix = request["matrix"][:, kept_columns(fit._source.reading())]
    return pd.DataFrame(fit._combinations(matrix, request["shift"], **_options(request)))


def _distribution(request: Sent) -> dict[str, Any]:
    """Of a variable that R has for phase II, in the study's order."""
    design = revive(request["fit"])._record.design
    weights = design.row_weights(design.weights)
    quantiles = contrasts.weighted_quantiles(request["values"], weights, request["probs"])
    return {"weights": weights, "quantiles": quantiles}


def _standardize(request: Sent) -> pd.DataFrame:
    """The values are known by their positions."""
    fit = _single(request["fit"])
    given = [fit._source.reading().encode(new) for new in request["given"]]
    return fit._standardized(given, list(range(1, len(given) + 1)), **_options(request))


def _schoenfeld(request: Sent) -> dict[str, Any]:
    found = proportionality.scaled_schoenfeld(_single(request["fit"])._fitted, **_options(request))
    return dict(zip(("time", "scaled_time", "weight", "values"), found, strict=True))


def _describe(request: Sent) -> pd.DataFrame:
    fit = _single(request["fit"])
    fit._from_formula().data = frame(request["data"])
    return fit.describe(**_options(request))


def _incidence(request: Sent) -> pd.DataFrame:
    fits = {cause: _single(sent) for cause, sent in request["fits"].items()}
    new = ForEachFit(zip((fit._source.reading() for fit in fits.values()), request["new"], strict=True))
    return cumulative_incidence(fits, new, **_options(request))


def _table(request: Sent) -> dict[str, Any]:
    if request["fits"]:
        made = table({name: revive(sent) for name, sent in request["fits"].items()}, **_options(request))
    else:
        made = table(pd.DataFrame(request["described"]), **_options(request))
    formats = {"text": made.as_text(), "html": made.as_html(), "latex": made.as_latex()}
    return formats | ({"table": made.tidy(), "ratio": made._ratio} if isinstance(made, Comparison) else {})


def _pool(request: Sent) -> dict[str, Any]:
    return describe_pooled(pool(map(revive, request["fits"])), request_of(request["fits"][0]))


def _plan(request: Sent) -> dict[str, Any]:
    result = plan(_single(request["fit"]), **_options(request))
    return {**vars(result), "allocation": result.allocation.reset_index(), "report": repr(result)}


ACTIONS: dict[str, Callable[[Sent], Any]] = {
    "predict": _method("predict"),
    "survival": _method("predict_survival"),
    "baseline_hazard": _method("baseline_hazard"),
    "concordance": _method("concordance"),
    "proportional_hazards": _method("test_proportional_hazards"),
    "anova": _method("anova", _read),
    "residuals": lambda request: np.asarray(_method("residuals")(request)),
    "wald": lambda request: asdict(revive(request["fit"]).wald_test(_hypothesis(request))),
    "score_test": lambda request: asdict(_method("score_test")(request)),
    "t_test": lambda request: revive(request["fit"]).t_test(_hypothesis(request), **_options(request)),
    "combinations": _combinations,
    "distribution": _distribution,
    "standardize": _standardize,
    "schoenfeld": _schoenfeld,
    "describe": _describe,
    "incidence": _incidence,
    "table": _table,
    "pool": _pool,
    "plan": _plan,
}
