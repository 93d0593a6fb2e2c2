"""Expensive outcomes against R, through `validate`."""

import pytest
from validation.cohorts import RESPONSES, SURVEY, fit_to, measure, people, visits

from twophase_formula import r

pytestmark = pytest.mark.r


def with_proxies(data, family, covariates, terms="x + z", **options):
    names = RESPONSES[family] + covariates
    proxies = {name: f"{name}_star" for name in names}
    return fit_to(measure(data, expensive=names), family, terms=terms, proxies=proxies, **options)


@pytest.mark.parametrize(("covariates", "small_sample"), [([], True), (["x"], True), (["x"], False)])
@pytest.mark.parametrize("family", RESPONSES)
def test_proxies(family, covariates, small_sample, confirm):
    confirm(with_proxies(people(), family, covariates, small_sample=small_sample))


@pytest.mark.parametrize(("covariates", "small_sample"), [([], False), (["x", "grade"], True)])
@pytest.mark.parametrize("family", ["linear", "logistic", "poisson"])
def test_auxiliaries(family, covariates, small_sample, confirm):
    names = RESPONSES[family] + covariates
    terms = "x * z + grade + offset(exposure) | aux(y_star + x_star)"
    options = {"expensive": names, "working": ["linear", "spline"], "small_sample": small_sample}
    confirm(fit_to(measure(people(), expensive=names), family, terms=terms, **options))


def test_several_rows_in_a_survey(confirm):
    confirm(with_proxies(visits(), "logistic", ["x"], "x + z + offset(exposure)", id="id", **SURVEY))


def test_thin_risk_sets(confirm):
    fit = with_proxies(people(), "cox", [], "x + z + strata(centre)", cohort_weights="d")
    assert "Correction for thin risk sets" in str(fit.summary())
    confirm(fit)


def test_bootstrap(confirm):
    options = {"method": "bootstrap", "n_boot": 30, "seed": 1, "progress": False}
    confirm(with_proxies(people(), "linear", ["x"], **options), "bootstrap")


def test_a_working_model_that_separates_is_not_passed():
    """A cheap count of zero proves a true one of zero. The reference has no ridge to rescue that fit."""
    data = people()
    fit = with_proxies(data.assign(count_star=data["count"] + data["id"] % 2), "poisson", [])
    result = r.validate(fit)
    assert not result.passed
    assert "0 differ" in str(result)
    assert "the model of the expensive outcome separates" in str(result)
