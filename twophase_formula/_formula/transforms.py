"""Numeric functions that learn from the data of the fit and reuse what they learnt on other values."""

from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic import transforms as formulaic

from .._columns import limits
from .._columns.values import Matrix, Numbers, as_count, as_flag, as_list, finite_values, numeric_column
from .._study import Array
from .operators import Memo


def _spline(knots: Array, coefficients: Array, degree: int) -> Any:
    """Imported on first use, since it would add a sixth to the time of importing the package."""
    from scipy.interpolate import BSpline

    return BSpline(knots, coefficients, degree)


def summary(statistic: Callable[..., Any], memo: Memo, x: Any, *, na_rm: Any = True) -> float:
    """`mean(x)` and its like, which always skip gaps."""
    if not memo:
        memo["value"] = float(statistic(finite_values(x)))
    return memo["value"]


def quantile(memo: Memo, x: Any, probs: Any = (0.0, 0.25, 0.5, 0.75, 1.0), *, na_rm: Any = True) -> Any:
    if not memo:
        values = np.quantile(finite_values(x), as_list(probs)).tolist()
        memo["value"] = tuple(values) if len(values) > 1 else values[0]
    return memo["value"]


def scale(memo: Memo, x: Any, center: Any = True, scale: Any = True, *, ddof: Any = 1.0) -> Numbers:
    if not memo:
        seen = finite_values(x)
        shift = seen.mean() if center is True else float(center)
        spread = np.sqrt(((seen - shift) ** 2).sum() / (len(seen) - ddof)) if scale is True else scale
        if spread is not False and not spread > 0:
            raise ValueError("the values are constant")
        memo.update(shift=shift, spread=float(spread or 1))
    return Numbers((numeric_column(x) - memo["shift"]) / memo["spread"])


def center(memo: Memo, x: Any) -> Numbers:
    return scale(memo, x, True, False)


def standardize(memo: Memo, x: Any) -> Numbers:
    return scale(memo, x, ddof=0.0)


def poly(memo: Memo, x: Any, degree: Any = 1.0, raw: Any = False) -> Matrix:
    degree, values = as_count(degree, "degree", 1, limits.DEGREE), numeric_column(x)
    if as_flag(raw, "raw"):
        return Matrix(tuple(values**power for power in range(1, degree + 1)))
    if not memo and len(np.unique(finite_values(x))) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    columns = formulaic.poly(values.ravel(), degree, _state=memo).__wrapped__
    return Matrix(tuple(column.reshape(values.shape) for column in columns.T))


def bs(
    memo: Memo,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3.0,
    intercept: Any = False,
    Boundary_knots: Any = None,
    *,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Matrix:
    """As in R, the end polynomials continue beyond the boundary, where candidate values often lie."""
    if not memo:
        degree = as_count(degree, "degree", 1, limits.DEGREE)
        full = as_flag(intercept, "intercept") or as_flag(include_intercept, "include_intercept")
        bounds = (lower_bound, upper_bound) if Boundary_knots is None else as_list(Boundary_knots)
        grid = _knots(finite_values(x), df, knots, bounds, degree, degree + full)
        memo["spline"] = _spline(grid, np.eye(len(grid) - degree - 1)[:, 1 - full :], degree)
    return _matrix(memo["spline"](numeric_column(x)))


def ns(
    memo: Memo, x: Any, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None
) -> Matrix:
    """R's natural spline: the cubic B-splines, rotated to have no curvature at either boundary."""
    if not memo:
        full = as_flag(intercept, "intercept")
        bounds = (None, None) if Boundary_knots is None else as_list(Boundary_knots)
        grid = _knots(finite_values(x), df, knots, bounds, 3, 1 + full)
        basis = np.eye(len(grid) - 4)[:, 1 - full :]
        curvature = _spline(grid, basis, 3)(grid[[0, -1]], nu=2)
        rotation = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
        spline = _spline(grid, basis @ rotation, 3)
        memo.update(spline=spline, ends=grid[[0, -1]], slopes=spline(grid[[0, -1]], nu=1))
    values = numeric_column(x)
    inside = np.clip(values, *memo["ends"])
    beyond = values - inside
    return _matrix(memo["spline"](inside) + beyond[..., None] * memo["slopes"][(beyond > 0).astype(np.intp)])


def cubic(
    cyclic: bool,
    memo: Memo,
    x: Any,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    constraints: Any = None,
) -> Matrix:
    """formulaic's `cr` and `cc`."""
    if df is not None:
        df = as_count(df, "df", 1, limits.SPLINE_COLUMNS)
    if knots is not None:
        knots = as_list(knots)
        as_count(len(knots), "the number of knots", 1, limits.SPLINE_COLUMNS)
    if constraints not in (None, "center"):
        raise ValueError('`constraints` must be "center"')
    spline = formulaic.cyclic_cubic_spline if cyclic else formulaic.natural_cubic_spline
    values = numeric_column(x)
    finite = np.isfinite(values)
    columns = spline(values[finite], df, knots, lower_bound, upper_bound, constraints, _state=memo)
    result = np.full((*values.shape, len(columns)), np.nan)
    result[finite] = np.column_stack(list(columns.values()))
    return _matrix(result)


def _matrix(columns: Array) -> Matrix:
    return Matrix(tuple(np.moveaxis(columns, -1, 0)))


def _knots(seen: Array, df: Any, knots: Any, bounds: tuple[Any, ...], degree: int, minimum: int) -> Array:
    """The full knot sequence. `minimum` is the number of columns with no interior knot."""
    if len(bounds) != 2:
        raise ValueError("`Boundary.knots` must be two numbers")
    low = seen.min() if bounds[0] is None else float(bounds[0])
    high = seen.max() if bounds[1] is None else float(bounds[1])
    if knots is not None:
        if df is not None:
            raise ValueError("give `df` or `knots`, not both")
        inner = np.sort(np.array(as_list(knots), dtype=float))
        as_count(len(inner), "the number of knots", 0, limits.SPLINE_COLUMNS)
    else:
        count = 0 if df is None else as_count(df, "df", minimum, limits.SPLINE_COLUMNS) - minimum
        inner = np.quantile(seen[(seen >= low) & (seen <= high)], np.linspace(0, 1, count + 2)[1:-1])
    if not (low < high and ((inner > low) & (inner < high)).all()):
        raise ValueError(
            f"the knots must lie strictly between {low:g} and {high:g}. Lower `df`, or give other `knots`"
        )
    return np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)])
