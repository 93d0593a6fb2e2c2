"""The default route: its weights, its limit, and its corrections against known truths."""

import hard_cohorts
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import NWTCO_COX, OUTCOMES, arrays, two_phase

import twophase_formula as tp
from twophase_formula._families.thin import thin_model

DATA = two_phase(n=2000)
DESIGNS = [{"strata": "event"}, {"prob": "p"}, {"selection": "event + z"}]
CASES = hard_cohorts.SIMULATED


def test_the_weights_are_by_the_datas_index():
    data = tp.datasets.load_nwtco().sample(frac=1, random_state=0).rename(index="child {}".format)
    fit, measured = tp.fit(NWTCO_COX, data, strata="rel"), data.dropna(subset="unfav")
    assert fit.weights.index.equals(measured.index)
    assert_allclose(fit.original.weights, np.where(measured["rel"], 1, 3457 / 583))
    assert (fit.weights[measured["rel"] == 1] == 1).all()
    assert fit.weights[measured["rel"] == 0].min() > 1
    assert fit.weights.sum() == pytest.approx(4028)
    assert "Correction" not in str(fit.summary())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("combine", ["joint", "sequential"])
@pytest.mark.parametrize("family", ["linear", "logistic", "poisson"])
def test_a_plain_fit_under_the_weights_gives_the_estimates(family, combine, design):
    fit = tp.fit(f"{OUTCOMES[family]} ~ x + z | aux(xs)", DATA, family=family, combine=combine, **design)
    rows = DATA.loc[fit.weights.index]
    law = {"linear": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}
    plain = sm.GLM(
        rows[OUTCOMES[family]], sm.add_constant(rows[["x", "z"]]), law[family](), var_weights=fit.weights
    )
    assert_allclose(plain.fit(tol=1e-12).params, fit.params, atol=1e-8)


@pytest.mark.parametrize("small_sample", [True, False])
def test_the_weights_reproduce_the_cohorts_totals(small_sample):
    fit = tp.fit("y ~ x", DATA, strata="event", working=tp.OutcomeModel("xs ~ 1"), small_sample=small_sample)
    before, after = ((f.weights * DATA["xs"]).sum() - DATA["xs"].sum() for f in (fit.original, fit))
    assert abs(after) < (0.005 if small_sample else 1e-10) * abs(before)
    assert_allclose(fit.weights.groupby(DATA["event"]).sum(), DATA.groupby("event").size())


@pytest.mark.parametrize(
    ("family", "options"),
    [
        *((family, {"strata": "event"}) for family in OUTCOMES),
        ("cox", {"prob": "p", "working": "default"}),
        ("logistic", {"selection": "event + z", "combine": "sequential"}),
        ("linear", {"prob": "p", "working": ["default", tp.Known(lambda d: ([-1.0, 2.0], [0.5, 0.5]))]}),
        ("logistic", {"strata": "event", "surrogate": True}),
    ],
)
@pytest.mark.filterwarnings("ignore::twophase_formula.TwoPhaseWarning")
def test_it_tends_to_the_papers_estimator(family, options):
    def distance(n):
        """In standard errors, for the estimates, and as a ratio for the standard errors."""
        formula, found = f"{OUTCOMES[family]} ~ x + z | aux(xs)", []
        for data in (two_phase(seed, n) for seed in range(3)):
            ours, papers = (
                tp.fit(formula, data, family=family, small_sample=s, **options) for s in (True, False)
            )
            found += [*(ours.params - papers.params) / papers.bse, *(ours.bse / papers.bse - 1)]
        return np.sqrt(np.mean(np.square(found)))

    # The gap is of order 1 / sqrt(m), so 64 times the size should leave an eighth of it.
    assert distance(32_000) < min(distance(500) / 3, 0.04)


def errors(case, replicates):
    """(replicates, terms) errors of the update and of the original, and the update's standard errors."""
    truth, fits = pd.Series(case.truth), []
    for seed in range(replicates):
        fits.append(tp.fit(case.formula, case.draw(np.random.default_rng(seed)), **case.options))
    parts = [[f.params - truth, f.original.params - truth, f.bse] for f in fits]
    return *np.array([[part[truth.index] for part in fit] for fit in parts]).swapaxes(0, 1), fits[0]


@pytest.mark.filterwarnings("ignore::twophase_formula.TwoPhaseWarning")
@pytest.mark.parametrize(
    ("case", "correction"),
    [
        (CASES["25 covariates, linear"], "small-sample bias"),
        (hard_cohorts.thin_strata(120, 4000, 250, 0.08), "thin risk sets"),
        (hard_cohorts.thin_strata(120, 4000, 300, 0.08, by_surrogate=True), "thin risk sets"),
    ],
)
def test_a_correction_removes_its_bias_and_is_named(case, correction):
    """Without it, the bias is at least 0.7 standard deviations."""
    error, _, std_error, fit = errors(case, 80)
    assert (abs(error.mean(0)) < 3 * error.std(0) / np.sqrt(80)).all()
    assert_allclose(std_error.mean(0), error.std(0), rtol=3 / np.sqrt(2 * 80))
    assert f"Correction for {correction}" in str(fit.summary())


@pytest.mark.filterwarnings("ignore::twophase_formula.TwoPhaseWarning")
def test_a_rare_exposure_gains_from_the_update():
    error, original, *_ = errors(CASES["2% exposed, Cox"], 40)
    assert ((error**2).sum(0) < (original**2).sum(0)).all()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_thin_scores_are_the_derivatives_of_the_score(ties):
    data = two_phase(n=200)
    formula = "Surv(entry, tied, event) ~ x + z + strata(site, bs)"
    _, design, sample = arrays(formula, data, prob="p", ties=ties)
    cohort, fit = sample.cohort, sample.original
    thin = thin_model(cohort.family, cohort.phase2_family, *design.row_chances())

    def score(weights=fit.weights, theta=fit.theta):
        return thin.objective(fit.design, weights)(theta).score[0]

    by_weight = [
        score(fit.weights + 1e-6 * row) - score(fit.weights - 1e-6 * row) for row in np.eye(design.m)
    ]
    assert_allclose(
        thin.scores(fit.design, fit.weights, fit.theta)[0].T, np.array(by_weight) / 2e-6, atol=1e-6
    )
    slope = np.array(
        [score(theta=fit.theta - 1e-6 * row) - score(theta=fit.theta + 1e-6 * row) for row in np.eye(2)]
    )
    assert_allclose(
        thin.objective(fit.design, fit.weights)(fit.theta).information[0], (slope + slope.T) / 4e-6
    )


def test_the_thin_correction_does_not_depend_on_the_order_of_rows():
    case = hard_cohorts.thin_strata(60, 3000, 200, 0.08)
    data = case.draw(np.random.default_rng(0)).assign(time=lambda d: np.ceil(d["time"]))
    first, second = (tp.fit(case.formula, d, strata="s") for d in (data, data.sample(frac=1, random_state=0)))
    assert_allclose(first.tidy().iloc[:, 1:3], second.tidy().iloc[:, 1:3], rtol=1e-7)


def test_a_last_survivors_event_changes_no_standard_error():
    """Alone in its risk set, it adds nothing to the likelihood."""
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 400))
    data = pd.DataFrame({"time": rng.exponential(size=400), "event": 1, "z": z, "a": x + noise})
    last = data.index == data["time"].idxmax()
    data["x"] = np.where(last | (rng.random(400) < 0.2), x, np.nan)
    dead, alive = (tp.fit("Surv(time, event) ~ x + z | aux(a)", data.assign(event=e)) for e in (1, 1 - last))
    np.testing.assert_allclose(dead.bse, alive.bse, rtol=0.03)
