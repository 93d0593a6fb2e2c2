"""The design matrix, its factored form, and what a reading offers afterwards."""

import pickle
import time
import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest
from formula.cohorts import cohort, design, same_numbers, with_values
from numpy.testing import assert_allclose, assert_array_equal

from twophase_formula._errors import TwoPhaseError
from twophase_formula._reading import frame_from_columns, read

SHARED_WITH_FORMULAIC = [
    "X + age",
    "X * site",
    "0 + G + site",
    "G * site * age",
    "G:site",
    "G:site - 1",
    "X:site + X:G",
    "age + X:C(stage)",
    "site / X",
    "(X + age + G + site) ** 2",
    "(X + age + site) ** 3 - X:age",
    "I(X * age) + log(X):site",
    "C(B) * X + B:age",
    "C(G, Treatment('v')) * C(stage, contr.sum)",
    "C(stage, contr.helmert) + C(G, contr.poly) + C(site, contr.diff)",
    "bs(X, df=4) * site",
    "poly(X, 2):G + scale(X)",
    "cr(X, df=4, constraints='center') + cc(X, df=3):age",
]


@pytest.mark.parametrize("terms", SHARED_WITH_FORMULAIC)
def test_columns_and_names_are_those_of_formulaic(terms):
    expected = formulaic.model_matrix(terms, cohort().dropna(), context={})
    covariates = read(f"y ~ {terms}", cohort()).study.covariates
    # Whole-number levels are named alike in every dtype, where formulaic has 1.0 for a float column.
    assert covariates.names == tuple(name.replace(".0]", "]") for name in expected.columns)
    assert_allclose(covariates.observed.T, expected.to_numpy(dtype=float), atol=1e-12)


@pytest.mark.parametrize(
    "terms",
    [
        *SHARED_WITH_FORMULAIC,
        "ns(X, 3) + I(X * center(age))",
        "X + cut(X, c(0, 1, Inf)) * site",
        "I(X / (B + 1)) + I(G == 'u') * age",
        "G + ifelse(site == 'a', X, 0) + I(G == 'v'):X",
        "relevel(G, 'w') + I(X * (G != 'u'))",
        "I(B + 1) + interaction(B, site)",
    ],
)
def test_factored_form_gives_the_design_at_candidate_values(terms):
    data = cohort()
    reading = read(f"y ~ {terms}", data)
    covariates, rows = reading.study.covariates, slice(70, 100)
    donors = data.dropna().iloc[:4]
    x = reading.from_raw({name: donors[name].to_numpy()[None, :, None] for name in reading.expensive})
    functions = [1.0, *covariates.basis(x, rows)]
    actual = [
        np.broadcast_to(covariates.cheap[j, rows] * functions[k], (1, 4, 30))
        for j, k in enumerate(covariates.basis_index)
    ]
    for point, (_, donor) in enumerate(donors.iterrows()):
        subjects = data.iloc[reading.study.rows[rows]].assign(**donor[["X", "B", "G"]])
        assert_allclose(np.array(actual)[:, 0, point], reading.encode(subjects).design, atol=1e-12)
    assert_allclose(reading.encode(data.dropna()).design, covariates.observed, atol=1e-12)


@pytest.mark.parametrize(
    ("terms", "variables", "affine"),
    [
        ("X * site", {"X": None}, True),
        ("log(X) * age", {"log(X)": None}, True),
        ("I(X > 1)", {"I(X > 1)": (False, True)}, True),
        ("B + G * X", {"B": (0, 1), "G": ("u", "v", "w"), "X": None}, True),
        ("X + I(X * age / 10)", {"X": None}, True),
        ("X + I(X^2)", {"X": None}, False),
        ("X + I(age / X)", {"X": None}, False),
        ("X + I(X > 1)", {"X": None}, False),
        ("ns(X, 2)", {"X": None}, False),
        ("X * K", {"X": None, "K": None}, False),
        ("K + C(K):age", {"K": (1, 2, 3, 4)}, True),
    ],
)
def test_variables(terms, variables, affine):
    data = cohort().assign(K=lambda d: d.stage.where(d.X.notna()))
    covariates = read(f"y ~ {terms}", data).study.covariates
    assert {variable.name: variable.levels for variable in covariates.variables} == variables
    assert covariates.affine is affine


def test_a_plain_variable_passes_through_the_basis_uncopied():
    candidates = np.ones((2, 3, 5))
    (column,) = read("y ~ log(X) * site", cohort()).study.covariates.basis([candidates], slice(5))
    assert column is candidates


def test_candidates_outside_the_domain_are_nan_without_a_warning():
    basis = read("y ~ X + sqrt(X) + cut(X, c(0, 1, 9))", cohort()).study.covariates.basis
    assert_array_equal(basis([np.array([-1.0, 4.0])], slice(2)), [[-1, 4], [np.nan, 2], [np.nan, 1]])


def test_predictors_hold_the_cheap_side_of_mixed_terms():
    predictors = read("y ~ X + X:site + I(X * log(age)) + stage | aux(W, stage)", cohort()).study.predictors
    assert predictors.names == ("stage", "site[T.b]", "site[T.c]", "log(age)", "W")
    assert list(predictors.auxiliary) == [False] * 4 + [True]


@pytest.mark.parametrize("terms", ["X + site", "0 + X + site"])
def test_a_survival_model_is_coded_with_an_intercept_that_is_then_dropped(terms):
    covariates = read(f"Surv(time, event) ~ {terms}", cohort()).study.covariates
    assert (covariates.names, covariates.intercept) == (("X", "site[T.b]", "site[T.c]"), False)


def test_new_data_are_coded_as_in_the_fit():
    reading = read("Surv(time, event) ~ center(X) + C(stage) + strata(site) + offset(age) | aux(W)", cohort())
    new = reading.encode({"X": [2], "stage": [3.0], "site": ["c"], "age": [7]})
    assert_allclose(new.design[:, 0], [2 - cohort().X.mean(), 0, 1, 0])
    assert (list(new.offset), list(new.baseline)) == ([7], [2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G": ["z"]}, "level 'z', which the fit did not see"),
        ({"stage": [9]}, r"C\(stage\) has a level that the fit did not see"),
        ({"event": [5]}, "strata that the fit did not see: 'event=5'"),
        ({"X": [np.nan]}, "'X' is missing in 1 row"),
        ({"X": [0]}, "undefined in 1 row"),
        ({"X": ["high"]}, "Numbers are needed"),
        ({"X": None}, "no column 'X'"),
    ],
)
def test_new_data_that_cannot_be_coded(change, message):
    new = {"X": [1], "G": ["u"], "stage": [1], "event": [0]} | change
    reading = read("Surv(time) ~ log(X) + G + C(stage) + strata(event)", cohort())
    with pytest.raises(TwoPhaseError, match=message):
        reading.encode({name: values for name, values in new.items() if values})


def test_raw_candidates_must_be_levels_of_a_discrete_variable():
    reading = read("y ~ B + G", cohort())
    assert_array_equal(reading.from_raw({"B": [1, 0], "G": ["w", "u"]}), [[1, 0], [2, 0]])
    with pytest.raises(TwoPhaseError, match="B takes only the values 0, 1"):
        reading.from_raw({"B": 0.5, "G": "u"})


def test_stored_columns_give_the_same_study_and_need_only_numpy():
    data = with_values(cohort(), "age", {0: np.nan}).astype({"B": "boolean"})
    data["site"] = pd.Categorical(data.site, ["c", "none", "b", "a"], ordered=True)
    data["band"] = pd.cut(data.W, 3)
    formula, options = (
        "y ~ C(B) + G + site + age | aux(band, I(site > 'b'))",
        {"strata": "event", "missing": "drop"},
    )
    reading = read(formula, data, **options)
    stored = pickle.dumps(reading.columns())
    assert b"pandas" not in stored
    assert b"twophase" not in stored
    again = read(formula, frame_from_columns(pickle.loads(stored)), **options).study
    same_numbers(again, reading.study)
    assert (again.covariates.names, again.n_dropped) == (reading.study.covariates.names, 1)


def test_a_study_pickles():
    study = read("y ~ ns(X, 2) + C(G, contr.sum) + I(X * age)", cohort()).study
    x = [variable.values for variable in study.covariates.variables]
    assert_array_equal(
        pickle.loads(pickle.dumps(study)).covariates.basis(x, slice(80)), study.covariates.basis(x, slice(80))
    )


def test_outcome_model_reads_phase_one_in_the_same_order():
    data = with_values(cohort(), "W", {0: np.nan})
    reading = read("y ~ X", data)
    response, predictors, intercept = reading.outcome_model("Surv(time, event) ~ W + site")
    assert_array_equal(response.values, data.time[reading.study.rows])
    assert (predictors.names, intercept) == (("W", "site[T.b]", "site[T.c]", "missing(W)"), False)
    assert reading.outcome_model("y ~ W")[2]
    with pytest.raises(TwoPhaseError, match="uses the expensive variable 'X'"):
        reading.outcome_model("y ~ log(X)")


def test_phase_one_frame_hides_the_expensive_columns():
    reading = read("y ~ X + G", cohort())
    pd.testing.assert_frame_equal(
        reading.phase1_frame(), cohort().drop(columns=["X", "G"]).iloc[reading.study.rows]
    )


LETTERS = "+".join(f"v{i}" for i in range(25))


@pytest.mark.parametrize(
    "terms",
    [
        "C(id)",
        "name",
        "X | aux(name)",
        f"({LETTERS})**20",
        LETTERS.replace("+", "*"),
        LETTERS.replace("+", ":"),
        "(" * 500 + "X" + ")" * 500,
        "I(" + "-" * 500 + "X)",
        "I(" + "X*" * 500 + "X)",
        "X" + "+X" * 6000,
        "C(age) * C(time) * site",
        ":".join(f"C((stage + {i}) %% 3)" for i in range(8)),
        "bs(X, df=1e9)",
        "poly(X, 5000)",
        "cut(X, 1e9)",
        "I(X %in% 1:1e12)",
    ],
    ids=lambda terms: terms[:20],
)
def test_limits_are_met_quickly_and_without_the_memory(terms):
    data = cohort(6000).assign(
        id=np.arange(6000), name=lambda d: "s" + d.id.astype(str), time=lambda d: d.id % 100
    )
    tracemalloc.start()
    try:
        start = time.process_time()
        with pytest.raises(TwoPhaseError, match="limit"):
            read(f"y ~ {terms}", data)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert seconds < 1
    assert peak < 20e6


def test_long_formulas_are_well_within_the_limits():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 301))).add_prefix("v")
    assert len(design(read("v300 ~ " + " + ".join(wide.columns[:300]), wide))) == 301
    assert len(design(read(f"v300 ~ ({LETTERS})^2", wide))) == 1 + 25 + 300
    assert len(design(read("v300 ~ (v1 + v2 + v3)^20", wide))) == 8
