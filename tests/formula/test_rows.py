"""Who is in the cohort, who is in phase II, and how they were sampled."""

import numpy as np
import pandas as pd
import pytest
from formula.cohorts import cohort, design, same_numbers, with_values
from numpy.testing import assert_allclose, assert_array_equal

from twophase_formula._errors import TwoPhaseError, TwoPhaseWarning
from twophase_formula._reading import read, read_selection

MEASURED = np.arange(1, 240, 3)


@pytest.mark.parametrize(
    "term", ["X", "I(X > 2)", "C(B)", "G", "center(X)", "bs(X, df=4)", "ifelse(X > 1, 1, 0)"]
)
def test_gaps_are_read_from_the_raw_column(term):
    study = read(f"y ~ {term} + age | aux(W)", cohort()).study
    assert (study.n_phase2, study.n_dropped) == (80, 0)
    assert_array_equal(study.rows, [*MEASURED, *np.setdiff1d(np.arange(240), MEASURED)])
    assert_array_equal(study.response.values, cohort().y.to_numpy()[study.rows])


def test_expensive_transforms_learn_on_phase_two_and_cheap_ones_on_the_cohort():
    data = cohort()
    x, age = (data.X - data.X.mean())[MEASURED], (data.age - data.age.mean())[MEASURED]
    assert_allclose(
        design(read("y ~ 0 + center(X) + center(age) + I(X * center(age))", data)),
        [x, age, data.X[MEASURED] * age],
    )


@pytest.mark.parametrize(
    "index",
    [
        np.zeros(240, dtype=int),
        np.arange(240)[::-1],
        [f"id{i % 7}" for i in range(240)],
        pd.MultiIndex.from_product([range(2), range(120)], names=["X", "age"]),
    ],
)
def test_the_index_is_ignored_and_the_input_is_left_alone(index):
    formula, data = "y ~ X * site | aux(W)", with_values(cohort(), "W", {0: np.nan})
    indexed = data.set_axis(index)
    before = indexed.copy(deep=True)
    same_numbers(read(formula, indexed, strata="event").study, read(formula, data, strata="event").study)
    pd.testing.assert_frame_equal(indexed, before)


def test_a_cheap_covariate_with_a_few_gaps_is_not_made_expensive():
    data = with_values(cohort(), "age", dict.fromkeys([0, 1, 2], np.nan))
    with pytest.raises(TwoPhaseError, match="'X' is missing in 160 rows, 'age' is missing in 3 rows"):
        read("y ~ X + age", data)
    with pytest.raises(TwoPhaseError, match=r"'age' is missing in 3 rows.*missing=\"drop\""):
        read("y ~ X + age", data, expensive="X")
    reading = read("y ~ X + age", data, missing="drop")
    assert (reading.expensive, reading.study.n_dropped, reading.study.n_phase2) == (("X",), 3, 79)
    assert_array_equal(np.sort(reading.study.rows), np.arange(3, 240))


def test_dropping_does_not_guess_between_two_large_patterns_of_gaps():
    data = with_values(cohort(), "age", dict.fromkeys(range(100), np.nan))
    with pytest.raises(TwoPhaseError, match="not clear which are expensive"):
        read("y ~ X + age", data, missing="drop")
    assert read("y ~ X + age", data, expensive="X", missing="drop").study.n_dropped == 100


def test_dropping_cannot_remove_everyone_outside_phase_two():
    with pytest.raises(TwoPhaseError, match="would remove 160 of the 160 subjects outside phase II"):
        read("y ~ X + B", cohort(), missing="drop", expensive="X")


def test_rows_with_only_one_of_two_expensive_covariates_stay_in_phase_one():
    data = with_values(with_values(cohort(), "X", {1: np.nan, 4: np.nan}), "B", {0: 1.0})
    with pytest.warns(TwoPhaseWarning, match="observed in 3 rows"):
        reading = read("y ~ X + B", data)
    assert (reading.expensive, reading.study.n_phase2, len(reading.study.rows)) == (("X", "B"), 78, 240)


def test_rows_that_only_the_model_finds_empty_are_dropped_only_on_request():
    padded = cohort().reindex(range(243)).assign(id=range(243))
    with pytest.raises(TwoPhaseError, match="empty in every column of the model: 3 rows"):
        read("y ~ X + site", padded)
    study = read("y ~ X + site", padded, missing="drop").study
    same_numbers(study, read("y ~ X + site", cohort()).study)
    assert study.n_dropped == 3


def test_auxiliary_gaps_become_the_mean_and_an_indicator():
    data = with_values(with_values(cohort(), "W", {0: np.nan, 1: np.nan}), "site", {2: None})
    study = read("y ~ X | aux(W, I(W > 1), site)", data).study
    values = pd.DataFrame(study.predictors.values.T, study.rows, study.predictors.names).sort_index()
    assert list(values) == ["W", "I(W > 1)", "site[T.b]", "site[T.c]", "missing(W)", "missing(site)"]
    assert study.predictors.auxiliary.all()
    assert_allclose(values["W"], data.W.fillna(data.W.mean()))
    assert_allclose(values["I(W > 1)"][0], (data.W[2:] > 1).mean())
    assert_array_equal(values["missing(W)"], data.W.isna())
    assert_array_equal(values["missing(site)"], data.site.isna())


def test_an_auxiliary_variable_that_depends_on_being_sampled_is_reported():
    with pytest.raises(TwoPhaseError, match="'B' is missing for every subject outside phase II"):
        read("y ~ X | aux(B)", cohort())
    data = with_values(cohort(), "W", dict.fromkeys(range(0, 240, 3), np.nan))
    with pytest.warns(TwoPhaseWarning, match="'W' is complete in phase II but missing in 80 rows"):
        read("y ~ X | aux(W)", data)


@pytest.mark.parametrize("expensive", [None, "age"])
def test_with_no_gaps_everyone_is_in_phase_two(expensive):
    reading = read("y ~ age + site", cohort(), expensive=expensive)
    assert (reading.study.n_phase2, reading.study.covariates.variables, reading.expensive) == (240, (), ())


@pytest.mark.parametrize(
    ("formula", "column", "values", "message"),
    [
        ("y ~ I(X > 2)", "X", {1: np.inf, 4: -np.inf}, "'X' is infinite in 2 rows"),
        ("y ~ X", "y", {0: np.inf}, "'y' is infinite in 1 row"),
        ("y ~ log(X)", "X", {1: 0.0, 4: 0.0, 7: -1.0}, r"log\(X\) is infinite or undefined in 3 rows"),
        ("y ~ I(log(X) > 0)", "X", {1: -1.0}, "undefined in 1 row"),
        ("y ~ scale(log(X))", "X", {1: 0.0}, "undefined in 1 row"),
        ("y ~ X | aux(log(age))", "age", {0: 0, 1: np.nan}, "undefined in 1 row"),
        ("y ~ I(X / age)", "age", {0: 0, 2: 0}, "undefined in 2 rows outside phase II"),
        ("y ~ X", "X", dict.fromkeys(range(240), np.nan), "Phase II is empty"),
        ("y ~ X", "y", {5: np.nan}, "'y' is missing in 1 row"),
    ],
)
def test_bad_values_are_counted(formula, column, values, message):
    with pytest.raises(TwoPhaseError, match=message):
        read(formula, with_values(cohort(), column, values))


@pytest.mark.parametrize("strata", [["event", "site"], ("event", "site"), "~event + site", "event + site"])
def test_sampling_strata_are_labelled_cells(strata):
    data = cohort()
    study = read("y ~ X", data, strata=strata).study
    labels = np.array(study.selection.strata_labels)[study.selection.strata]
    assert list(labels) == [f"event={data.event[i]}, site={data.site[i]}" for i in study.rows]
    assert study.selection.strata_labels[:2] == ("event=0, site=a", "event=0, site=b")


def test_probabilities_may_be_missing_outside_phase_two():
    data = cohort().assign(p=lambda d: np.where(d.X.notna(), 0.3, np.nan))
    study = read("y ~ X", data, prob="p", missing="drop").study
    assert_array_equal(study.selection.prob, [0.3] * 80 + [np.nan] * 160)


@pytest.mark.parametrize(
    ("p", "message"),
    [(3.0, "weights"), (33.0, "percentages"), (0.0, "zero or negative"), (np.nan, "80 rows of phase II")],
)
def test_what_is_not_a_probability_is_refused(p, message):
    with pytest.raises(TwoPhaseError, match=message):
        read("y ~ X", cohort().assign(p=p), prob="p")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "event", "prob": "W"}, "strata= and prob="),
        ({"selection": "y + X"}, "'X' is an expensive variable.*selection="),
        ({"selection": "event ~ y"}, "only the right-hand side"),
        ({"strata": "evnt"}, "Did you mean 'event'"),
        ({"strata": np.zeros(240)}, "name of a column"),
        ({"prob": 0.3}, "name of a column"),
        ({"expensive": "B"}, "not among the formula's covariates"),
        ({"missing": "omit"}, '"raise" or "drop"'),
        ({"functions": [np.log]}, "must map names"),
    ],
)
def test_bad_keywords(options, message):
    with pytest.raises(TwoPhaseError, match=message):
        read("y ~ X", cohort(), **options)


def test_selection_can_be_read_without_a_formula():
    study = read("y ~ X + B", cohort(), selection="y * event + site").study
    rows, m, selection = read_selection(cohort(), ["X", "B"], selection="~ y * event + site")
    assert m == 80
    assert_array_equal(rows, study.rows)
    assert selection.model.names == ("y", "event", "site[T.b]", "site[T.c]", "y:event")
    assert_array_equal(selection.model.values, study.selection.model.values)
    assert_array_equal(selection.model.values[-1], (cohort().y * cohort().event)[rows])
