"""Identifiers keep their meaning however they are stored."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from formula.cohorts import cohort
from numpy.testing import assert_allclose

import twophase_formula as tp


@pytest.mark.parametrize(
    ("number", "dtype"), [(int, "int64"), (int, "UInt64"), (int, object), (Decimal, object)]
)
def test_clusters_with_more_digits_than_a_float_holds_stay_apart(number, dtype):
    data = cohort()
    short = np.arange(len(data)) // 3
    long = pd.Series([number(10**17 + 5 * k) for k in short.tolist()], dtype=dtype)
    expected, found = (tp.fit("y ~ X + age", data.assign(home=x), cluster="home") for x in (short, long))
    assert_allclose(found.bse, expected.bse, rtol=1e-9)


@pytest.mark.parametrize("dtype", ["int64", "UInt64"])
def test_other_codes_that_lose_digits_warn(dtype):
    data = cohort()
    data["ward"] = pd.Series(10**17 + np.arange(len(data)) % 2, dtype=dtype)
    with pytest.warns(tp.TwoPhaseWarning, match="'ward'.*read as equal"):
        merged = tp.fit("y ~ X + age", data, strata="ward")
    as_text = tp.fit("y ~ X + age", data.astype({"ward": str}), strata="ward")
    assert (len(merged.diagnostics.strata), len(as_text.diagnostics.strata)) == (1, 2)
