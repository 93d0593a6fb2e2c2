"""Formulas copied from R give R's columns, or an error that says what to write instead."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formula.cohorts import cohort, design, same_numbers
from numpy.testing import assert_allclose, assert_array_equal

from twophase_formula._errors import TwoPhaseError, TwoPhaseWarning
from twophase_formula._reading import read

HERE = Path(__file__).parent
R_DATA = pd.read_csv(HERE / "r_data.csv")
R_COLUMNS = dict(line.split("\t") for line in (HERE / "r_columns.txt").read_text().splitlines())


@pytest.mark.parametrize("terms", R_COLUMNS)
def test_columns_are_those_of_model_matrix(terms):
    expected = np.array(R_COLUMNS[terms].split(), dtype=float).reshape(-1, len(R_DATA))
    reading = read(f"y ~ {terms}", R_DATA)
    assert_allclose(reading.study.covariates.observed, expected, rtol=1e-10, atol=1e-11)
    assert_allclose(reading.encode(R_DATA[3:5]).design, expected[:, 3:5], rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("cut(x, 3)", ["(0.401,3.53]", "(3.53,6.64]", "(6.64,9.77]"]),
        ("cut(x, c(0, 2, Inf))", ["(0,2]", "(2,Inf]"]),
        ("cut(k, c(1, 2, 4), right=FALSE, include.lowest=TRUE)", ["[1,2)", "[2,4]"]),
    ],
)
def test_intervals_are_named_as_in_r(term, levels):
    assert read(f"y ~ 0 + {term}", R_DATA).study.covariates.names == tuple(f"{term}[{x}]" for x in levels)


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("I(stage**2)", "I(stage^2)"),
        ("{stage**2}", "I(stage^2)"),
        ("np.log(X)", "log(X)"),
        ("I((stage>1)&(stage<4))", "I(stage > 1 & stage < 4)"),
        ("I(stage > 1 and stage < 4)", "I(stage > 1 && stage < 4)"),
        ("I(~(stage > 1))", "I(!stage > 1)"),
        ("I(stage in [1, 3])", "stage %in% c(1, 3)"),
        ("np.where(age > 50, age, 50)", "pmax(age, 50)"),
        ("C(site, Treatment('b'))", "relevel(factor(site), ref='b')"),
        ("C(stage, contr.treatment(base=2))", "relevel(factor(stage), '2')"),
        ("C(site, levels=['c', 'a', 'b'])", "factor(site, levels=c('c', 'a', 'b'))"),
        ("Q('age')", "`age`"),
    ],
)
def test_python_and_r_spellings_agree(python, r):
    same_numbers(read(f"y ~ {python}", cohort()).study, read(f"y ~ {r}", cohort()).study)


def test_dotted_and_backticked_names_work_everywhere_and_keep_their_spelling():
    names = {
        "X": "x.star",
        "stage": "in.subcohort",
        "age": "âge à l'entrée",
        "time": "follow up",
        "W": "w (1)",
    }
    study = read(
        "Surv(`follow up`, event) ~ log(x.star) + C(in.subcohort) + `âge à l'entrée` | aux(`w (1)`)",
        cohort().rename(columns=names),
        strata="in.subcohort",
    ).study
    same_numbers(
        study, read("Surv(time, event) ~ log(X) + C(stage) + age | aux(W)", cohort(), strata="stage").study
    )
    assert study.covariates.names[:2] == ("log(x.star)", "C(in.subcohort)[T.2]")
    assert study.predictors.names[-2:] == ("âge à l'entrée", "w (1)")


@pytest.mark.parametrize(
    "name", ["T", "C", "I", "lambda", "class", "aux", "Intercept", "log", "Surv", "in", "np"]
)
def test_any_name_can_be_a_column(name):
    study = read(
        f"y ~ X + {name} + C(site) + I({name}^2) | aux(W)", cohort().rename(columns={"age": name})
    ).study
    same_numbers(study, read("y ~ X + age + C(site) + I(age^2) | aux(W)", cohort()).study)
    assert len(set(study.covariates.names)) == 6


def test_only_the_outer_bar_splits():
    data = cohort()
    reading = read("y ~ X + I((age > 60) | (stage > 3)) | aux(W)", data)
    assert_array_equal(design(reading)[2], ((data.age > 60) | (data.stage > 3))[data.X.notna()])


@pytest.mark.parametrize(
    "spelling", ["aux(W, age)", "aux(W) + aux(age)", "aux(W) | aux(age)", "aux(W, age, W)"]
)
def test_spellings_of_aux_agree(spelling):
    same_numbers(read(f"y ~ X | {spelling}", cohort()).study, read("y ~ X | aux(W + age)", cohort()).study)


def test_offset_and_strata_are_honoured_and_get_no_coefficient():
    data = cohort()
    study = read("Surv(time, event) ~ X + offset(log(age)) + offset(W) + strata(site, stage > 2)", data).study
    ordered = data.iloc[study.rows]
    assert study.covariates.names == ("X",)
    assert_allclose(study.response.offset, np.log(ordered.age) + ordered.W)
    labels = np.array(study.response.baseline_labels)[study.response.baseline]
    assert list(labels) == [
        f"site={a}, stage > 2={b > 2}" for a, b in zip(ordered.site, ordered.stage, strict=True)
    ]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, event) ~ X + frailty(site)", r"frailty\(\) is not supported"),
        ("Surv(time, event) ~ X + tt(age)", r"tt\(\) is not supported"),
        ("Surv(time, event) ~ X + survival::frailty(site)", r"frailty\(\) is not supported"),
        ("Surv(time, event) ~ X + pspline(age)", r"write ns\("),
        ("Surv(time, event) ~ X * strata(site)", r"strata\(\) must be a term of its own"),
        ("Surv(time, event) ~ X + strata(G)", r"(?s)'G'"),
        ("Surv(time, event) ~ X + strata(X > 1)", r"'X' is an expensive variable.*strata\(\)"),
        ("Surv(time, age, event, type='interval') ~ X", "Only right-censored"),
        ("Surv(entry=time, event=event) ~ X", r"Write Surv\(time, event\)"),
        ("y ~ X + offset(X)", r"'X' is an expensive variable.*offset\(\)"),
        ("y ~ X - offset(age)", "not subtracted"),
        ("y ~ X + strata(site)", "strata= keyword"),
        ("cbind(event, stage) ~ X", r"cbind\(\) is not supported"),
        ("y + age ~ X", "one outcome"),
        ("y ~ X + (1 | site)", "Random effects"),
        ("y ~ X | W", r"Only aux\(\.\.\.\) may follow"),
        ("y ~ .", "List the covariates"),
        ("y ~ X + age^2", r"write I\(age\^2\)"),
        ("y ~ X + age/10", r"inside I\(\)"),
        ("y ~ X + age > 50", r"inside I\(\)"),
        ("y ~ X + age - W", r"write I\(a - b\)"),
        ("y ~ X + I(1 < stage < 4)", "cannot be chained"),
        ("y ~ X + I(stage == c(1, 2))", "%in%"),
        ("y ~ X + I(age:W)", "multiply with"),
        ("y ~ X + I(stage == T)", "write TRUE"),
        ("y ~ X + max(age, 50)", r"pmax\(\)"),
        ("y ~ X + data$age", "without the data frame"),
        ("y ~ X + ifelse(is.na(age), 0, age)", r"is.na\(\) is not supported"),
        ("y ~ X + C(stage, contr.treatment(3))", "count of levels"),
        ("y ~ X + C(site, Treatment('z'))", "reference level 'z'"),
        ("y ~ X + factor(stage, levels=1:3)", "leaves out 4"),
        ("y ~ X + relevel(factor(stage - 1), ref=2)", "as a position"),
        ("y ~ X + as.numeric(factor(stage * 10))", "positions of the levels"),
        ("y ~ X + cut(stage, c(1, 2, 4))", r"has no level for \d+ rows.*include.lowest"),
        ("y ~ X + ns(event, 4)", "knots must lie strictly between"),
        ("y ~ X + poly(event, 2)", "number of distinct values"),
        ("y ~ X + log(site)", "'site' has the categories"),
        ("y ~ X + I(age - mean(X))", "only a summary of an expensive variable"),
        ("y ~ X + y", "is the outcome"),
        ("y ~ X | aux(y)", "is the outcome"),
        ("Surv(time, event) ~ X | aux(log(time))", "time is the outcome"),
        ("y ~ X | aux(I(X > 1))", r"'X' is an expensive variable.*aux\(\)"),
        ("~ X", "needs an outcome"),
        ("y ~ X +", "ends too early"),
        ("y ~ 0", "no covariates"),
    ],
)
def test_refusals_name_the_cause(formula, message):
    with pytest.raises(TwoPhaseError, match=message):
        read(formula, cohort())


def test_errors_point_at_the_token():
    with pytest.raises(TwoPhaseError) as caught:
        read("y ~ X + lgo(age)", cohort())
    assert str(caught.value).splitlines()[1:] == ["    y ~ X + lgo(age)", "            ^^^^^^^^"]


def test_a_level_that_never_occurs_in_a_comparison_is_reported():
    with pytest.warns(TwoPhaseWarning, match="'site' never equals 'B'"):
        read("y ~ X + I(site %in% c('a', 'B'))", cohort())


def test_local_variables_are_not_seen():
    agee = np.arange(len(cohort()))
    with pytest.raises(TwoPhaseError, match=r"no column 'agee'.*Did you mean 'age'"):
        read("y ~ X + agee", cohort().assign(other=agee))


@pytest.mark.parametrize(
    "term",
    [
        "open('{}', 'w')",
        "__import__('os')",
        "I(age.__class__)",
        "np.save('{}', age)",
        "age.to_csv('{}')",
        "eval('1')",
    ],
)
def test_other_calls_are_refused_before_anything_runs(term, tmp_path):
    calls = []
    formula = f"y ~ spy(age) + {term.format((tmp_path / 'out').as_posix())}"
    with pytest.raises(TwoPhaseError, match=r"not allowed|no column"):
        read(formula, cohort(), functions={"spy": calls.append})
    assert not calls
    assert not list(tmp_path.iterdir())


def test_extra_functions_come_through_an_argument():
    functions = {"per": lambda x, unit: x / unit, "band": lambda x: np.where(x > 50, "old", "young")}
    study = read("y ~ per(X, unit=2) + band(age)", cohort(), functions=functions).study
    same_numbers(study, read("y ~ I(X / 2) + I(age <= 50)", cohort()).study)


def test_an_extra_function_of_whole_columns_is_not_reused_on_other_values():
    functions = {"demean": lambda x: x - x.mean(), "cumsum": np.cumsum}
    reading = read("y ~ demean(X)", cohort(), functions=functions)
    same_numbers(reading.study, read("y ~ center(X)", cohort()).study)
    with pytest.raises(TwoPhaseError, match="depends on the other rows"):
        reading.encode({"X": [1.0, 2.0]})
    with pytest.raises(TwoPhaseError, match="depends on the other rows"):
        read("y ~ demean(X) + I(X^2)", cohort(), functions=functions)
    with pytest.raises(TwoPhaseError, match="depends on the order of the rows"):
        read("y ~ X + cumsum(age)", cohort(), functions=functions)
