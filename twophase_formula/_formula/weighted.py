"""`per_sd` and `quantiles`, which describe the cohort even when only phase II has the variable."""

from typing import Any

import numpy as np

from .._columns import limits
from .._columns.values import Labels, Numbers, as_count, finite_values, numeric_column
from .._study import Array
from .operators import Memo


def per_sd(memo: Memo, weights: Array | None, x: Any, /) -> Numbers:
    if not memo:
        seen, share = _weighted(x, weights)
        if seen.min() == seen.max():
            raise ValueError("the values are constant")
        mean = float(share @ seen)
        sd = float(np.sqrt(share @ (seen - mean) ** 2 * len(seen) / (len(seen) - 1)))
        memo.update(constants=(mean, sd), note=f"is in standard deviations of {sd:.4g} from {mean:.4g}")
    mean, sd = memo["constants"]
    return Numbers((numeric_column(x) - mean) / sd)


def quantiles(memo: Memo, weights: Array | None, x: Any, /, groups: Any = 4.0) -> Labels:
    """Groups Q1, Q2, ... that are closed on the right. The outer two have no outer bound."""
    if not memo:
        seen, share = _weighted(x, weights)
        count = as_count(groups, "groups", 2, limits.LEVELS)
        breaks = weighted_quantiles(seen, share, np.arange(1, count) / count)
        if len(np.unique(np.searchsorted(breaks, seen))) < count:
            raise ValueError(f"too many values are tied to make {count} groups. Ask for fewer, or use cut()")
        shown = ", ".join(f"{edge:.4g}" for edge in breaks)
        memo.update(constants=tuple(breaks.tolist()), note=f"is cut at {shown}")
    values, breaks = numeric_column(x), memo["constants"]
    levels = tuple(f"Q{k + 1}" for k in range(len(breaks) + 1))
    return Labels(np.where(np.isfinite(values), np.searchsorted(breaks, values), -1), levels)


def _weighted(x: Any, weights: Array | None) -> tuple[Array, Array]:
    """The finite values, and the share of the cohort that each stands for."""
    seen = finite_values(x)
    weights = np.ones(len(seen)) if weights is None else weights[np.isfinite(numeric_column(x))]
    return seen, weights / weights.sum()


def weighted_quantiles(values: Array, share: Array, probs: Array) -> Array:
    """Each value stands at the middle of its weight. With equal weights these are R's default quantiles."""
    if share.min() == share.max():
        return np.quantile(values, probs)
    order = np.lexsort((share, values))
    middles = np.cumsum(share[order]) - share[order] / 2
    return np.interp(middles[0] + probs * (middles[-1] - middles[0]), middles, values[order])
