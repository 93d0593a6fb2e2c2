"""The original estimator, against other packages and cases solved by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import OUTCOMES, arrays, two_phase
from scipy.optimize import brentq

import twophase_formula as tp
from twophase_formula._families import family_for
from twophase_formula._families.weighted import fit_weighted
from twophase_formula._study import Response

DATA = two_phase()
MEASURED = DATA.dropna().assign(w=lambda d: 1 / d["p"])


def cox(time, event, x, weights, ties, **more):
    family = family_for(Response("y", np.array(time, float), event=np.array(event), **more), None, ties)
    return fit_weighted(
        family, np.array(x, float).reshape(1, -1, len(time)), np.array([weights], float), intercept=False
    )


@pytest.mark.parametrize(
    ("family", "theirs"),
    [("linear", sm.families.Gaussian), ("logistic", sm.families.Binomial), ("poisson", sm.families.Poisson)],
)
def test_glm_matches_statsmodels(family, theirs):
    outcome = OUTCOMES[family]
    formula = f"{outcome} ~ x + z + offset(log(years))"
    ours = tp.fit(formula, DATA, family=family, prob="p", small_sample=False).original
    design, offset = sm.add_constant(MEASURED[["x", "z"]]), np.log(MEASURED["years"])
    model = sm.GLM(MEASURED[outcome], design, theirs(), offset=offset, var_weights=MEASURED["w"])
    reference = model.fit(tol=1e-13, cov_type="HC0")
    assert_allclose(ours.params, reference.params, atol=1e-9)
    # With independent sampling, the two phases' variances add up to the sandwich.
    assert_allclose(ours.cov_params(), reference.cov_params(), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:It appears your weights")
@pytest.mark.parametrize(
    ("formula", "time", "options"),
    [
        ("Surv(time, event) ~ x + z", "time", {}),
        ("Surv(tied, event) ~ x + z", "tied", {}),
        ("Surv(entry, time, event) ~ x + z", "time", {"entry_col": "entry"}),
        ("Surv(tied, event) ~ x + z + strata(site)", "tied", {"strata": "site"}),
    ],
)
def test_cox_matches_lifelines(formula, time, options):
    lifelines = pytest.importorskip("lifelines")
    frame = MEASURED[[time, "event", "x", "z", "w", *options.values()]]
    precise = {"precision": 1e-12, "r_precision": 1e-16}
    theirs = lifelines.CoxPHFitter().fit(
        frame, time, "event", weights_col="w", fit_options=precise, **options
    )
    assert_allclose(tp.fit(formula, DATA, prob="p").original.params, theirs.params_, atol=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_tied_weighted_cox_solved_by_hand(ties):
    """Two tied events, with x = 1 (weight 2) and x = 0 (weight 1), and two survivors (weights 1 and 3)."""
    fit = cox([2, 1, 2, 1], [0, 1, 0, 1], [0, 1, 1, 0], [3, 2, 1, 1], ties)
    # With r the hazard ratio, Breslow's score is 2 - 3 * 3r / (3r + 4). Efron's is
    # 2 - 1.5 * (3r / (3r + 4) + 2r / (2r + 3.5)), which gives 12r^2 - 18.5r - 56 = 0.
    ratio = 8 / 3 if ties == "breslow" else (18.5 + np.sqrt(18.5**2 + 4 * 12 * 56)) / 24
    assert fit.coefficients[0, 0] == pytest.approx(np.log(ratio), abs=1e-12)


def test_a_subject_is_not_at_risk_at_its_entry_time():
    fit = cox([1, 2, 3, 3], [1, 1, 0, 0], [1, 0, 0, 1], [1, 1, 1, 1], "efron", entry=np.array([0, 0, 0, 1.0]))
    ratio = brentq(lambda r: 1 - 2 * r / (r + 2), 0.1, 10)
    assert fit.coefficients[0, 0] == pytest.approx(np.log(ratio), abs=1e-10)


def test_weighted_two_by_two_table_solved_by_hand():
    family = family_for(Response("y", np.array([1.0, 0, 1, 0])), "logistic", "efron")
    columns = np.array([[[1, 1, 1, 1], [1, 1, 0, 0]]], float)
    fit = fit_weighted(family, columns, np.array([[3, 2, 1.5, 8]]), intercept=True)
    assert_allclose(fit.coefficients[0], np.log([1.5 / 8, 3 * 8 / (2 * 1.5)]), atol=1e-12)


@pytest.mark.filterwarnings("ignore::twophase_formula.TwoPhaseWarning")
@pytest.mark.parametrize(
    ("ties", "expected"), [("efron", (0.7382854, 1.0684044)), ("breslow", (0.7067567, 1.0321854))]
)
@pytest.mark.parametrize("order", [0, 1, 2])
def test_small_tied_case_matches_r_in_any_order(ties, expected, order):
    data = pd.DataFrame(
        {
            "T": [1, 1, 1, 2, 2, 3, 3, 3, 4, 4, 5, 5] + [3] * 12,
            "D": [1, 1, 0, 1, 1, 1, 1, 0, 1, 0, 1, 0] + [0] * 12,
            "X": [1, 0, 1, 1, 1, 0, 1, 0, 0, 1, 0, 0] + [np.nan] * 12,
        }
    )
    data = data.assign(p=np.where(data["D"] == 0, 0.25, 1)).sample(frac=1, random_state=order)
    fit = tp.fit("Surv(T, D) ~ X", data, prob="p", ties=ties, small_sample=False).original
    assert_allclose([fit.params["X"], fit.bse["X"]], expected, atol=1e-7)


def test_whole_weights_equal_repeated_rows():
    weights = np.random.default_rng(0).integers(0, 4, len(MEASURED))
    columns = [MEASURED[name].to_numpy() for name in ("tied", "event", "x")]
    weighted = cox(*columns, weights, "breslow")
    repeated = cox(*(column.repeat(weights) for column in columns), np.ones(weights.sum()), "breslow")
    assert_allclose(weighted.coefficients, repeated.coefficients, atol=1e-12)


def test_a_weight_of_zero_removes_a_subject_from_efrons_ties():
    weights = np.random.default_rng(0).integers(0, 3, len(MEASURED))
    columns = [MEASURED[name].to_numpy() for name in ("tied", "event", "x")]
    kept = cox(*(column[weights > 0] for column in columns), weights[weights > 0], "efron")
    assert_allclose(cox(*columns, weights, "efron").coefficients, kept.coefficients, atol=1e-12)


@pytest.mark.parametrize("family", OUTCOMES)
def test_influence_is_the_derivative_in_each_weight(family):
    _, design, sample = arrays(f"{OUTCOMES[family]} ~ x + z", DATA, family, prob="p")
    cohort, fit, step = sample.cohort, sample.original, 1e-6
    nudged = design.weights + step * np.eye(design.m)[:10]
    batch = fit_weighted(cohort.phase2_family, cohort.observed, nudged, intercept=cohort.intercept)
    influence = (fit.scaling.to_raw @ fit.influence)[0, :, :10].T
    assert_allclose((batch.coefficients - fit.coefficients) / step, influence, atol=1e-7)
    assert fit.leverage.sum() == pytest.approx(fit.theta.size)


def test_strata_with_very_different_risks_do_not_drown_each_other():
    """A covariate's level within a baseline stratum is no part of the likelihood."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "set": np.arange(300) // 10, "event": 1})
    data["time"] = rng.exponential(np.exp(-data["x"]))
    data["x"] = data["x"].where(np.arange(300) % 10 < 8)
    near, far = (
        tp.fit("Surv(time, event) ~ x + strata(set)", frame, working="default", small_sample=False).original
        for frame in (data, data.assign(x=data["x"] + 3 * data["set"]))
    )
    assert_allclose([far.params, far.bse], [near.params, near.bse], rtol=1e-8)
