"""Why an original fit cannot be reported."""

from collections.abc import Sequence

import numpy as np

from .._families.weighted import WeightedFit
from .._numerics.blocks import member_of
from .._numerics.linalg import diagonal
from .._study import Array


def leading_terms(direction: Array, names: Sequence[str]) -> str:
    """The terms that make up most of a direction, given on the scale of unit-variance columns."""
    size = np.abs(direction) * (np.array(names) != "Intercept" if len(names) > 1 else 1)
    return ", ".join(name for name, s in zip(names, size, strict=True) if s >= 0.2 * size.max())


def why_unfitted(fit: WeightedFit, names: Sequence[str], member: int) -> str | None:
    """The reason that one member of a batch of original fits cannot be reported, if there is one."""
    scaling = fit.scaling
    covariance, whitener = scaling.covariance[member], scaling.whitener[member]
    sd = np.sqrt(diagonal(covariance))
    for j in np.flatnonzero(~scaling.kept[member]).tolist():
        if sd[j] <= 1e-12 * abs(scaling.centre[member, j]):
            return f"The term {names[j]} is constant in phase II, so it has no estimable effect. Remove it."
        others = leading_terms(whitener.T @ whitener @ covariance[j] * sd, names)
        return f"The term {names[j]} is collinear with {others} in phase II. Remove one of them."
    if not fit.maximum.ok[member]:
        information = np.nan_to_num(fit.maximum.information[member], posinf=0.0, neginf=0.0)
        values, vectors = np.linalg.eigh(information)
        flat = vectors[:, values <= max(values[0], 1e-7 * values[-1])]
        terms = leading_terms(np.linalg.norm(whitener.T @ flat, axis=1) * sd, names)
        return (
            f"The coefficient of {terms} has no finite estimate in phase II. "
            "Either it separates the outcomes "
            "(a level with no events, or only events), or it does not vary among those who are compared. "
            "Merge sparse levels or remove the term."
        )
    counted = member_of(fit.weights, member) > 0
    if np.abs(fit.scores[member] * counted).max() <= 1e-9 * fit.family.unit:
        return (
            f"The covariates fit {fit.family.response.label} exactly in phase II, so there is no error to "
            "estimate. Check that the outcome is not among them."
        )
    return None
