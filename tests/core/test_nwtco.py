"""The Wilms tumour study, against values from R (survival 3.5-3, survey 4.1-1)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import NWTCO_COX, NWTCO_TERMS

import twophase_formula as tp

DATA = tp.datasets.load_nwtco()
MODELS = {
    "default": "default",
    "linear": "linear",
    "spline": "spline",
    "kernel": "kernel",
    "known": tp.Known(lambda d: ([0, 1], np.where(d[["unfav_local"]] == 1, [0.2, 0.8], [0.96, 0.04]))),
    "outcome": tp.OutcomeModel("Surv(edrel, rel) ~ unfav_local + C(stage) + age_years + I(age_years^2)"),
}


def test_the_data_are_a_case_cohort_sample():
    complete = tp.datasets.load_nwtco(complete=True)
    assert (len(DATA), DATA["unfav"].count(), complete["unfav"].sum()) == (4028, 1154, 459)
    assert DATA["unfav"].notna().equals(DATA["in.subcohort"] | (DATA["rel"] == 1))


@pytest.mark.parametrize(
    ("formula", "estimates", "errors"),
    [
        (
            NWTCO_COX,
            [1.458293, 0.692656, 0.626852, 1.299512, 0.046090],
            [0.1455, 0.1628, 0.1682, 0.1890, 0.0230],
        ),
        (
            f"rel ~ {NWTCO_TERMS}",
            [1.628893, 0.754138, 0.630171, 1.287501, 0.072443],
            [0.1774, 0.1758, 0.1815, 0.2042, 0.0252],
        ),
    ],
)
def test_original_fit_matches_twophase(formula, estimates, errors):
    original = tp.fit(formula, DATA, strata="rel", small_sample=False).original
    assert_allclose(original.params.iloc[-5:], estimates, atol=1e-5, rtol=0)
    assert_allclose(original.bse.iloc[-5:], errors, rtol=0.01)


def test_default_update_is_close_to_raking_on_the_same_scores():
    fit = tp.fit(NWTCO_COX, DATA, strata="rel", working="default", small_sample=False)
    assert (np.abs(fit.params - [1.5187, 0.6422, 0.8004, 1.2489, 0.0560]) < 0.2 * fit.bse).all()
    assert_allclose(fit.bse, [0.1351, 0.1351, 0.1361, 0.1610, 0.0189], rtol=0.07)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("small_sample", [True, False])
def test_every_working_model_gives_about_the_same_answer(name, small_sample):
    fit = tp.fit(NWTCO_COX, DATA, strata="rel", working=MODELS[name], small_sample=small_sample)
    assert fit.params["unfav"] == pytest.approx(1.52, abs=0.03)
    assert fit.bse["unfav"] < 0.95 * fit.original.bse["unfav"]


def test_the_bootstrap_agrees_to_within_its_monte_carlo_error():
    options = {"strata": "rel", "working": list(MODELS.values())}
    fit = tp.fit(NWTCO_COX, DATA, method="bootstrap", seed=0, **options)
    drawn, analytic = (
        f.compare().query("term == 'unfav'").set_index("estimator")["estimate"][list(MODELS)]
        for f in (fit, tp.fit(NWTCO_COX, DATA, small_sample=False, **options))
    )
    # Five or six slopes from 200 draws move an estimate by about sqrt(6 / 200) standard errors.
    assert_allclose(drawn, analytic, atol=3 * np.sqrt(6 / 200) * 0.13)
    assert fit.diagnostics.failed_draws == 0


def test_the_full_cohort_fit():
    with pytest.warns(tp.TwoPhaseWarning, match="nothing to update"):
        fit = tp.fit(NWTCO_COX, tp.datasets.load_nwtco(complete=True))
    assert_allclose(fit.params, [1.5839, 0.6673, 0.8174, 1.1537, 0.0679], atol=5e-5)
    assert fit.params.equals(fit.original.params)
