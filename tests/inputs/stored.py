"""The calls behind saved/, which the first edition wrote. Those files must never be regenerated."""

import numpy as np
import pandas as pd

import twophase_formula as tp

FITS = {
    "truth-value": "y ~ x + old - 1",
    "no-margin": "y ~ x:z + x:site",
    "rounding": "y ~ x + round(z, 1)",
    "padding": "y ~ x + padded",
}
NEW = pd.DataFrame({"x": 1.0, "z": 3.45, "old": [False, True], "site": "b", "padded": ["a ", "a"]})


def cohort():
    """Whole-number arithmetic, because NumPy's random streams may change between releases."""
    i = np.arange(90)
    x = (i * i * 3 + 7 * i) % 31 / 8
    columns = {"y": x + i * 37 % 41 / 10, "x": np.where(i % 2, x, np.nan), "z": i * 11 % 23 * 15 / 100}
    labels = {"site": np.array(list("abc"))[i % 3], "padded": np.array(["a", "a ", "b"])[i % 3]}
    return pd.DataFrame(columns | labels | {"old": i % 5 > 1})


def scan(formula, **options):
    data = cohort()
    genes = pd.DataFrame({"a": data.x, "b": data.x**2})
    return tp.scan(formula, data.drop(columns="x"), {"x": genes}, working="linear", **options)
