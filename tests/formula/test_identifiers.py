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
