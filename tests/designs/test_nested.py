"""Nested case-control designs, against sums written out over every pair."""

import pickle

import design_cohorts
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import twophase_formula as tp
from twophase_formula._sampling.runs import Runs
from twophase_formula._study import RiskSampling

FORMULA = design_cohorts.COX
DESIGN = tp.NestedCaseControl(2, {"sex": 0, "z": 1.0})
DATA = design_cohorts.nested(np.random.default_rng(0), 2, 1.0, n=1500)[0]


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), widths=st.lists(st.sampled_from([0.1, 0.3, 5.0]), max_size=3))
def test_runs_are_the_table_of_rows_by_draws(seed, widths):
    rng = np.random.default_rng(seed)
    entry, groups, tenths = rng.integers(6, size=60), rng.integers(2, size=60), rng.integers(10, size=(3, 60))
    end, case = entry + rng.integers(1, 6, size=60), np.r_[True, rng.random(59) < 0.3]
    calipers = tuple(zip(tenths / 10 + 30, widths, strict=False))
    runs = Runs.of(RiskSampling(np.arange(60), entry, end, case, 1, groups, calipers), 60)
    table = (entry < end[case, None]) & (end[case, None] <= end) & (groups == groups[case, None])
    for values, width in zip(tenths, widths, strict=False):
        table &= abs(values - values[case, None]) <= round(10 * width)
    assert_allclose(runs.by_draw(np.eye(60)), table.T, atol=1e-12)
    assert_allclose(runs.by_unit(np.eye(case.sum())), table, atol=1e-12)


def test_probabilities_and_covariance_are_samuelsens():
    fit = tp.fit(FORMULA, DATA, design=DESIGN, small_sample=False).original
    time, sex, z, case = DATA[["time", "sex", "z", "event"]].to_numpy().T
    case = case == 1
    table = (time >= time[case, None]) & (sex == sex[case, None]) & (abs(z - z[case, None]) <= 1)
    r, measured = table.sum(1, keepdims=True) - 1.0, DATA["X"].notna().to_numpy()
    table, spare = table[:, measured], r > 2
    q = np.where(table, np.maximum(1 - 2 / np.maximum(r, 1), 0), 1).prod(0) * ~case[measured]
    assert_allclose(fit.weights, 1 / (1 - q), rtol=1e-9)

    logs = np.log1p(-np.where(spare, 2 / np.maximum((r - 1) * (r - 2), 3), 0))
    covariance = np.outer(q, q) * np.expm1(table.T @ (table * logs))
    np.fill_diagonal(covariance, q * (1 - q))
    joint, psi = covariance + np.outer(1 - q, 1 - q), fit._record.original.influence.phase1
    exact = psi / (1 - q) @ psi.T + psi / (1 - q) @ (covariance / joint) @ (psi / (1 - q)).T
    independent = tp.fit(FORMULA, DATA.assign(p=1 / fit.weights), prob="p", small_sample=False).original
    assert_allclose(fit.bse, np.sqrt(exact.diagonal()), rtol=0.01)
    assert fit.bse["z"] < 0.97 * independent.bse["z"]


def test_the_bootstrap_has_the_covariance_too():
    options = {"design": DESIGN, "working": "default", "small_sample": False}
    analytic = tp.fit(FORMULA, DATA, **options).original
    drawn = tp.fit(FORMULA, DATA, method="bootstrap", n_boot=1000, seed=0, **options).original
    assert_allclose(drawn.bse, analytic.bse, rtol=0.08)


def test_another_event_may_have_driven_the_sampling():
    data = DATA.assign(first=DATA["event"] * (DATA.index % 3 > 0))
    design = tp.NestedCaseControl(2, DESIGN.match, cases="event")
    fit = tp.fit("Surv(time, first) ~ X + z | aux(a)", data, design=design)
    assert fit.original.weights.equals(tp.fit(FORMULA, DATA, design=DESIGN).original.weights)
    with pytest.raises(tp.TwoPhaseError, match=r"event drove the sampling|non-cases were measured"):
        tp.fit("Surv(time, first) ~ X + z", data, design=DESIGN)


def test_split_rows_a_scan_and_a_saved_fit_agree_with_the_fit():
    fit, new = tp.fit(FORMULA, DATA, design=DESIGN), pd.DataFrame({"X": [0.0], "z": [0.0]})
    data = DATA.assign(id=DATA.index, start=0.0)
    rows = pd.concat([data.assign(time=data["time"] / 2, event=0), data.assign(start=data["time"] / 2)])
    split = tp.fit("Surv(start, time, event) ~ X + z | aux(a)", rows, design=DESIGN, id="id")
    assert_allclose(split.tidy().iloc[:, 1:], fit.tidy().iloc[:, 1:], rtol=1e-6)
    features = {"gene": pd.DataFrame({"first": DATA["X"], "second": -DATA["X"]})}
    table = tp.scan("Surv(time, event) ~ gene + z | aux(a)", DATA, features, design=DESIGN)
    assert_allclose(table["std_error"], fit.bse["X"])
    assert pickle.loads(pickle.dumps(fit)).predict_survival(new, 3).equals(fit.predict_survival(new, 3))


def test_failed_assays_raise_the_weights():
    failed = DATA.assign(X=DATA["X"].mask(DATA.index % 10 == 0))
    fit = tp.fit(FORMULA, failed, design=DESIGN)
    cases = fit.original.weights[DATA["event"] == 1]
    assert cases.sum() == pytest.approx(DATA["event"].sum())
    assert "taken to be missing at random" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    ("formula", "design", "message"),
    [
        (FORMULA, tp.NestedCaseControl(1, DESIGN.match), "but 1 for each case would give about"),
        (FORMULA, tp.NestedCaseControl(5, DESIGN.match), "but 5 for each case would give about"),
        (FORMULA, tp.NestedCaseControl(2, {"sex": 0, "z": 0.001}), "cannot have been drawn as controls"),
        (FORMULA, tp.NestedCaseControl(2, cases="sex"), "If another event drove the sampling"),
        ("event ~ X + z", DESIGN, r"needs a Surv\(\) outcome"),
        (FORMULA, "nested", "takes a tp.NestedCaseControl"),
    ],
)
def test_a_design_that_the_data_contradict_is_refused(formula, design, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit(formula, DATA, design=design)


def test_tight_matching_warns():
    data = design_cohorts.nested(np.random.default_rng(0), 1, 0.005)[0]
    with pytest.warns(tp.TwoPhaseWarning, match="matched no case while at risk"):
        fit = tp.fit(FORMULA, data, design=tp.NestedCaseControl(1, {"sex": 0, "z": 0.005}))
    assert "had no chance of entering phase II" in str(fit.summary())


@pytest.mark.parametrize(
    "arguments", [{"controls": 0}, {"controls": 1.5}, {"match": ["sex"]}, {"match": {"z": -1}}]
)
def test_bad_arguments(arguments):
    with pytest.raises(tp.TwoPhaseError, match=f"{next(iter(arguments))}= must"):
        tp.NestedCaseControl(**arguments)


def test_another_causes_early_events_are_warned_of():
    rng, n = np.random.default_rng(0), 4000
    x, waits = rng.normal(size=n), rng.exponential([[12.0], [2.0]], (2, n))
    time, cause = np.minimum(waits.min(0), 1.0), np.where(waits.min(0) < 1, 1 + waits.argmin(0), 0)
    measured = cause == 1
    for case in np.flatnonzero(cause == 1):
        measured[rng.choice(np.flatnonzero(time > time[case]))] = True
    data = pd.DataFrame({"time": time, "cause": cause, "x": np.where(measured, x, np.nan)})
    design = tp.NestedCaseControl(1, cases="cause == 1")
    tp.fit("Surv(time, cause == 1) ~ x", data, design=design)
    with pytest.warns(tp.TwoPhaseWarning, match="Phase II cannot represent them, so the intervals"):
        tp.fit("Surv(time, cause == 2) ~ x", data, design=design)
