"""`id=`: several rows for each subject."""

import pickle

import design_cohorts
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import arrays, two_phase
from scipy import stats
from sklearn.linear_model import Ridge

import twophase_formula as tp
from twophase_formula._working.parametric import LinearModel

DATA = two_phase(n=500).assign(id=lambda d: [f"p{i}" for i in d.index])
NEW = pd.DataFrame({"x": [0.5], "z": [1.0], "b": [1.0], "site": ["a"]})
KNOWN = tp.Known(lambda d: stats.norm(0.7 * d["xs"], 0.6))


def split(data, seed, times=2):
    """Cut follow-up at arbitrary times, and shuffle the rows."""
    rng = np.random.default_rng(seed)
    for _ in range(times):
        cut = data["entry"] + rng.uniform(0.05, 0.95, len(data)) * (data["time"] - data["entry"])
        chosen = rng.random(len(data)) < 0.6
        later = data.assign(entry=data["entry"].mask(chosen, cut))
        data = pd.concat([data.assign(time=cut, event=0)[chosen], later], ignore_index=True)
    return data.sample(frac=1, random_state=seed)


@settings(max_examples=20)
@given(
    terms=st.sampled_from(["x + z", "x * z + site", "b + z + strata(site)", "x + b", "I(x > 0) + x"]),
    design=st.sampled_from([{"strata": "case"}, {"prob": "p"}, {"selection": "case + z"}]),
    options=st.sampled_from(
        [
            {},
            {"small_sample": False},
            {"combine": "sequential"},
            {"surrogate": True},
            {"working": ["spline", "kernel"]},
        ]
    ),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::twophase_formula.TwoPhaseWarning")
def test_splitting_follow_up_changes_nothing(terms, design, options, seed):
    formula = f"Surv(entry, time, event) ~ {terms} | aux(xs)"
    whole = tp.fit(formula, DATA, **design, **options)
    parts = tp.fit(formula, split(DATA, seed), id="id", **design, **options)
    assert_allclose(parts.tidy().iloc[:, 1:], whole.tidy().iloc[:, 1:], rtol=1e-6, atol=1e-8)
    assert_allclose(
        parts.predict_survival(NEW, 0.8).iloc[:, 2:], whole.predict_survival(NEW, 0.8).iloc[:, 2:], rtol=1e-6
    )
    assert (parts.nobs, parts.n_phase2) == (whole.nobs, whole.n_phase2)
    assert_allclose(parts.diagnostics.strata, whole.diagnostics.strata)


@pytest.mark.parametrize(
    "options", [{"working": KNOWN}, {"method": "bootstrap", "seed": 0, "n_boot": 30, "penalty": 0.01}]
)
def test_splitting_changes_no_known_model_and_no_bootstrap(options):
    formula, order = "Surv(entry, time, event) ~ x + z | aux(xs)", DATA["id"]
    rows = split(DATA, 0).set_index("id").loc[order].reset_index()
    whole, parts = (tp.fit(formula, d, prob="p", id="id", **options) for d in (DATA, rows))
    assert_allclose(parts.tidy().iloc[:, 1:3], whole.tidy().iloc[:, 1:3], rtol=1e-6)


def test_splitting_with_covariates_that_change_and_thin_risk_sets():
    rows = design_cohorts.start_stop(np.random.default_rng(0), varying=False, n=900)
    rows = rows.rename(columns={"start": "entry", "stop": "time"}).assign(cell=lambda d: d["id"] % 40)
    formula = "Surv(entry, time, event) ~ X + z + strata(cell) | aux(a)"
    first, second = (tp.fit(formula, d, id="id", strata="s") for d in (rows, split(rows, 1)))
    assert "thin risk sets" in str(first.summary())
    assert_allclose(second.tidy().iloc[:, 1:], first.tidy().iloc[:, 1:], rtol=1e-6)


def test_phi_star_pools_a_subjects_rows():
    rows = design_cohorts.repeated_measures(np.random.default_rng(0), n=300)
    study, _, sample = arrays("y ~ X + z | aux(a)", rows, id="id")
    rows, fit = rows.iloc[study.rows], sample.original
    people = rows.groupby("id", sort=False)[["z", "a", "X"]].mean().assign(one=1.0)
    known = people.dropna()
    slopes, (squares,), *_ = np.linalg.lstsq(known[["one", "z", "a"]], known["X"], rcond=None)
    (alpha, beta, gamma), measured = fit.coefficients[0], rows.dropna()
    noise = np.mean((measured["y"] - alpha - beta * measured["X"] - gamma * measured["z"]) ** 2)
    rest = rows["y"] - alpha - gamma * rows["z"]
    precision = len(known) / squares + 3 * beta**2 / noise
    prior = people[["one", "z", "a"]] @ slopes * len(known) / squares
    mean = ((prior + beta * rest.groupby(rows["id"]).sum() / noise) / precision)[rows["id"]].to_numpy()
    found = np.linalg.solve(fit.scaling.whitener[0], LinearModel("", ()).scores(sample)[0])[0]
    # The rule is a grid that is held to phase II's range, so the most extreme subjects differ.
    assert np.quantile(abs(found - (rest - beta * mean)), 0.9) < 1e-3


@pytest.mark.parametrize(
    ("outcome", "family"), [("y", None), ("I(y > 0)", None), ("I(round(exp(y / 2)))", "poisson")]
)
def test_repeated_measures_in_every_family_and_with_every_model(outcome, family):
    rows = design_cohorts.repeated_measures(np.random.default_rng(1))
    working = ["default", "linear", "spline", "kernel", tp.Learner(Ridge())]
    fit = tp.fit(f"{outcome} ~ X + z | aux(a)", rows, id="id", family=family, working=working)
    assert (fit.nobs, fit.n_phase2, len(fit.weights)) == (1000, 200, 600)
    assert (fit.compare().query("term == 'z' and estimator != 'original'")["relative_efficiency"] > 1.5).all()
    assert pickle.loads(pickle.dumps(fit)).predict(rows.dropna()).equals(fit.predict(rows.dropna()))


def test_an_x_that_varies_uses_the_models_that_apply():
    rows = design_cohorts.start_stop(np.random.default_rng(0), varying=True)
    fit = tp.fit(design_cohorts.ROWS, rows, id="id", strata="s")
    assert list(fit.compare()["estimator"].unique()) == ["original", "default"]
    assert "these working models do not apply: linear" in " ".join(str(fit.summary()).split())
    with pytest.raises(tp.TwoPhaseError, match=r"do not apply: kernel\. Use working="):
        tp.fit(design_cohorts.ROWS, rows, id="id", strata="s", working="kernel")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"entry": 0.0}, "overlap for the subject id = 'p7'"),
        ({"case": 5}, "stratum changes within the subject id = 'p7'"),
        ({"x": 1.0}, "known in only some rows of the subject id = 'p7'"),
    ],
)
def test_errors_name_the_subject(change, message):
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 7))
    extra = data.loc[[7]].assign(**{"entry": 50.0, "time": 60.0} | change)
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit("Surv(entry, time, event) ~ x + z", pd.concat([data, extra]), id="id", strata="case")


def test_there_may_be_any_number_of_labels():
    rows = design_cohorts.repeated_measures(np.random.default_rng(0), n=21_000, visits=2)
    labels = rows["id"].map("id{}".format), rows["id"] + 2**60
    text, large, plain = (
        tp.fit("y ~ X", rows.assign(id=x), id="id", working="default") for x in (*labels, rows["id"])
    )
    assert text.bse.equals(plain.bse)
    assert large.bse.equals(plain.bse)
    assert pickle.loads(pickle.dumps(text)).predict(rows.dropna()).equals(plain.predict(rows.dropna()))


def test_a_scan_matches_features_to_subjects():
    rows = split(DATA, 0)
    people = DATA.set_index("id")
    features = {"gene": people[["x", "x2"]].dropna()}
    table = tp.scan("Surv(entry, time, event) ~ gene + z | aux(xs)", rows, features, id="id", prob="p")
    for name in ("x", "x2"):
        fit = tp.fit(f"Surv(entry, time, event) ~ {name} + z | aux(xs)", DATA, prob="p")
        found = table.loc[name, ["estimate", "std_error", "n"]].astype(float)
        assert_allclose(found, [fit.params[name], fit.bse[name], 500], rtol=1e-6)


def test_per_sd_counts_each_subject_once():
    formula = "Surv(entry, time, event) ~ per_sd(x) + per_sd(z)"
    rows = pd.concat([DATA.query("x < 0 or x != x"), split(DATA.query("x >= 0"), 0, 4)])
    whole, parts = (tp.fit(formula, data, id="id", prob="p") for data in (DATA, rows))
    # The SD's factor m / (m - 1) counts rows.
    assert_allclose(parts.params, whole.params, rtol=1 / whole.n_phase2)
