"""Phase II's residuals, at a fit's coefficients and under its weights."""

import numpy as np
from scipy.special import xlogy

from .._families.cox import Cox
from .._families.glm import Glm
from .._numerics.linalg import transpose
from .._options.validators import one_of
from .._study import Array
from .base import Fitted


def _saturated(y: Array, name: str) -> Array:
    """The log likelihood of a perfect fit."""
    return xlogy(y, y) - y if name == "poisson" else 0 * y


def residuals(fitted: Fitted, kind: str | None) -> Array:
    """(rows,), or (p, rows) for the kinds that have a column for each term."""
    fit = fitted.model_under(fitted.weighting)
    family, y = fit.family, fit.family.outcome
    plain = ("martingale", "deviance") if isinstance(family, Cox) else ("response", "pearson", "deviance")
    kind = one_of("kind", kind or plain[0], (*plain, "score", "dfbeta", "dfbetas"))
    if kind == "score":
        return np.linalg.solve(transpose(fit.scaling.to_raw), fit.scores)[0]
    if kind.startswith("dfbeta"):
        scale = fitted.estimate.std_errors[:, None] if kind == "dfbetas" else 1.0
        return (fit.scaling.to_raw @ fit.influence * fit.weights)[0] / scale
    if isinstance(family, Cox):
        expected = fit.curvature.slope[0]
        gap, half_deviance = y - expected, expected - y - xlogy(y, expected)
    else:
        assert isinstance(family, Glm)
        likelihood, mean, variance = family.pointwise(fit.eta[0])
        gap, half_deviance = y - mean, _saturated(y, family.name) - likelihood
        if kind == "pearson":
            return gap / np.sqrt(variance)
    return np.sign(gap) * np.sqrt(2 * np.maximum(half_deviance, 0.0)) if kind == "deviance" else gap
