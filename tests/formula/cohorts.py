"""A small two-phase cohort, and comparisons of what is read from it."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal


def cohort(n=240, seed=0):
    """`X`, `B` and `G` are measured on every third subject."""
    rng = np.random.default_rng(seed)
    x = np.round(rng.lognormal(sigma=0.5, size=n), 2)
    data = pd.DataFrame(
        {
            "y": np.round(x + rng.normal(size=n), 2),
            "time": np.round(rng.exponential(100 / x)) + 1,
            "event": rng.integers(0, 2, n),
            "age": rng.integers(30, 80, n),
            "stage": rng.integers(1, 5, n),
            "site": rng.choice(list("abc"), n),
            "W": np.round(x + rng.normal(scale=0.4, size=n), 2),
            "X": x,
            "B": rng.integers(0, 2, n).astype(float),
            "G": rng.choice(list("uvw"), n),
        }
    )
    data.loc[np.arange(n) % 3 != 1, ["X", "B", "G"]] = np.nan
    return data


def with_values(data, column, values):
    """A copy with some cells of one column replaced, by position."""
    cells = data[column].tolist()
    for position, value in values.items():
        cells[position] = value
    return data.assign(**{column: cells})


def design(reading):
    return reading.study.covariates.observed


def same_numbers(a, b):
    """Two studies that differ at most in their names, and so give one fit."""
    assert a.n_phase2 == b.n_phase2
    assert_array_equal(a.rows, b.rows)
    assert_array_equal(a.covariates.basis_index, b.covariates.basis_index)
    pairs = [
        *((getattr(a.response, x), getattr(b.response, x)) for x in ("binary", "event", "entry", "offset")),
        *((x.values, y.values) for x, y in zip(a.covariates.variables, b.covariates.variables, strict=True)),
        (a.covariates.cheap, b.covariates.cheap),
        (a.covariates.observed, b.covariates.observed),
        (a.predictors.values, b.predictors.values),
        (a.predictors.auxiliary, b.predictors.auxiliary),
        (a.selection.strata, b.selection.strata),
        (a.selection.prob, b.selection.prob),
    ]
    if a.response.binary is None:
        pairs.append((a.response.values, b.response.values))
    for left, right in pairs:
        assert (left is None) == (right is None)
        if left is not None:
            assert_allclose(left, right, rtol=1e-13, atol=1e-13)
