"""The default route's corrections against R, and its weights in R's own fitting functions."""

import numpy as np
import pytest
from validation.studies import DESIGNS, OUTCOMES, cohort, fitted, sampled

import twophase_formula as tp
from twophase_formula.r._session import robjects
from twophase_formula.r._validate_rerun import from_r

pytestmark = pytest.mark.r

BIAS, THIN = "Correction for small-sample bias", "Correction for thin risk sets"
MANY = "x + x2 + z * site + ns(exposure, 4) + I(z^2) + flag | aux(x_star)"
REFIT = """function(path, text, family) {
  data <- utils::read.csv(path)
  formula <- stats::as.formula(text, list2env(list(Surv = survival::Surv, strata = survival::strata)))
  stats::coef(switch(family,
    cox = survival::coxph(formula, data, weights = weight, eps = 1e-11),
    linear = stats::lm(formula, data, weights = weight),
    logistic = stats::glm(formula, stats::quasibinomial(), data, weights = weight, epsilon = 1e-13),
    poisson = stats::glm(formula, stats::quasipoisson(), data, weights = weight, epsilon = 1e-13)
  ))
}"""


def in_centres(design):
    """25 centres of 20 subjects, and `exact` times without ties."""
    return sampled(design).assign(centre=np.arange(500) % 25, exact=lambda d: d["time"] + d.index / 1e5)


@pytest.fixture
def refit(tmp_path):
    def in_r(fit, data, formula):
        path = tmp_path / "weighted.csv"
        data.join(fit.weights, how="inner").to_csv(path, index=False)
        return from_r(robjects().r(REFIT)(str(path), formula, fit.family))

    return in_r


@pytest.mark.parametrize(
    ("family", "design", "options"),
    [
        ("linear", "selection", {}),
        ("logistic", "strata", {"combine": "sequential"}),
        ("poisson", "prob", {"surrogate": True}),
        ("cox", "simple", {}),
    ],
)
def test_many_covariates(family, design, options, confirm):
    fit = fitted(family, MANY, design, **options)
    assert BIAS in str(fit.summary())
    confirm(fit)


@pytest.mark.parametrize(
    ("outcome", "design", "options"),
    [
        ("Surv(exact, event)", "strata", {}),
        ("Surv(time, event)", "strata", {"ties": "efron", "surrogate": True}),
        ("Surv(time, event)", "selection", {"ties": "breslow", "combine": "sequential"}),
        ("Surv(entry, time, event)", "prob", {}),
    ],
)
def test_thin_risk_sets(outcome, design, options, confirm):
    terms = "x + z + strata(centre) + offset(exposure) | aux(x_star)"
    fit = fitted("cox", terms, design, outcome=outcome, data=in_centres(design), **options)
    assert THIN in str(fit.summary())
    confirm(fit)


def test_both_corrections_with_probabilities_for_phase2_only(confirm):
    data = in_centres("prob").assign(p=lambda d: d["p"].where(d["measured"]))
    fit = fitted("cox", f"strata(centre) + {MANY}", "prob", data=data)
    assert THIN in str(fit.summary())
    assert BIAS in str(fit.summary())
    confirm(fit)


def test_thin_risk_sets_beside_sets_too_large_for_pairs(confirm):
    data = sampled(n=1200).assign(centre=lambda d: np.where(d.index < 700, 0, d.index % 40))
    assert (data["measured"] & (data["centre"] == 0)).sum() > 200
    fit = fitted("cox", "x + z + strata(centre) | aux(x_star)", data=data, working="default")
    assert THIN in str(fit.summary())
    confirm(fit)


@pytest.mark.parametrize(
    ("family", "design", "corrected"), [("logistic", "prob", False), ("cox", "strata", True)]
)
def test_a_rare_exposure(family, design, corrected, refit, confirm):
    rare = (cohort()["x2"] > 2).astype(float)
    data = sampled(design).assign(rare=lambda d: rare.where(d["measured"]))
    data["proxy"] = rare + np.random.default_rng(2).normal(0, 0.4, len(data))
    assert data["rare"].sum() < 15
    fit = fitted(family, "rare + z | aux(proxy)", design, data=data)
    assert (BIAS in str(fit.summary())) == corrected
    in_r = refit(fit, data, f"{OUTCOMES[family]} ~ rare + z")
    assert np.allclose(fit.params, in_r, rtol=0, atol=1e-8) != corrected
    confirm(fit)


def test_coxph_with_the_weights_gives_the_wilms_tumour_estimates(refit, agree):
    data, formula = tp.datasets.load_nwtco(), "Surv(edrel, rel) ~ unfav + factor(stage) + age_years"
    fit = tp.fit(f"{formula} | aux(unfav_local)", data, strata="rel")
    assert "Correction for" not in str(fit.summary())
    in_r = refit(fit, data, formula)
    agree("refit under the weights", fit.params, in_r, 1e-8)


@pytest.mark.parametrize(("family", "design"), list(zip(OUTCOMES, DESIGNS, strict=True)))
def test_a_refit_with_the_weights_gives_the_estimates(family, design, refit, agree):
    fit = fitted(family, design=design)
    assert "Correction for" not in str(fit.summary())
    in_r = refit(fit, sampled(design), f"{OUTCOMES[family]} ~ x + z")
    agree("refit under the weights", fit.params, in_r, 1e-8)


def test_a_refit_differs_by_the_correction_that_the_summary_names(refit):
    data = sampled("simple")
    formula = "case ~ x + x2 + flag + grade + z + site + exposure + I(z^2) + I(x^2) + x:z + x2:z"
    fit = tp.fit(f"{formula} | aux(x_star)", data)
    moved = (fit.params - refit(fit, data, formula)).abs() / fit.bse
    note = f"{BIAS}: it moved {moved.idxmax()} most, by {moved.max():.2f} standard errors."
    assert note in " ".join(str(fit.summary()).split())
