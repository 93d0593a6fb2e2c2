"""Which coefficients a term stands for in a hypothesis."""

import numpy as np
import pandas as pd
import pytest
from formula.cohorts import cohort
from numpy.testing import assert_array_equal

from twophase_formula._formula.constraints import read_constraints
from twophase_formula._reading import read


def chosen(hypothesis, names):
    matrix, values = read_constraints(hypothesis, names)
    assert not values.any()
    assert_array_equal(matrix, np.eye(len(names))[matrix.argmax(1)])
    return matrix.argmax(1).tolist()


@pytest.mark.parametrize(
    "term",
    [
        "band",
        "clock",
        "size [cm]",
        "cut(age, 3)",
        "cut(age, c(30, 45, 60, 79), right=FALSE, include.lowest=TRUE)",
        "C(site, levels=['c', 'a', 'b'])",
        "splines::ns(age, 2)",
    ],
)
def test_a_term_stands_for_all_its_columns_whatever_its_levels_are_called(term):
    data = cohort()
    data["band"] = pd.cut(data.age, [0, 45, 60, 99], labels=["(0,45]", "(45,60]", ">60"])
    data["clock"] = data["size [cm]"] = data.site.map({"a": "at 9:30", "b": "at 10:30", "c": "late [night]"})
    written = f"`{term}`" if term in data else term
    names = read(f"y ~ X * {written}", data).study.covariates.names
    assert chosen("X", names) == [1]
    assert chosen(term, names) == [2, 3]
    assert chosen(f"X:{term}", names) == chosen(f"{term} : X", names) == [4, 5]
    assert chosen(names[2], names) == [2]


def test_a_term_leaves_out_its_interactions_and_columns_of_a_longer_name():
    names = ["g[T.(1,2]]", "h[T.b]", "g[T.(1,2]]:h[T.b]", "g [old][T.b]", "x", "x [kg]"]
    assert chosen("g", names) == [0]
    assert chosen("h:g", names) == [2]
    assert chosen("x", names) == [4]
