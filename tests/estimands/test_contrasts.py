"""Contrasts, tests of terms, residuals and standardised means, beside statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import OUTCOMES, full_cohort, two_phase

import twophase_formula as tp

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing to update")
FULL, DATA = full_cohort(4, 500), two_phase(4, 1500)
FAMILIES = {"linear": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}


def both(family, terms):
    formula = f"{OUTCOMES[family]} ~ {terms}"
    theirs = smf.glm(formula, FULL, family=FAMILIES[family]()).fit(cov_type="HC0", tol=1e-13)
    return tp.fit(formula, FULL, family=family, small_sample=False), theirs


@pytest.mark.parametrize("family", FAMILIES)
def test_like_statsmodels(family):
    ours, theirs = both(family, "x * b + g")
    found, expected = ours.t_test("x + x:b = 0.2").iloc[0], theirs.t_test("x + x:b = 0.2")
    assert_allclose(
        found[["estimate", "std_error"]].astype(float), np.ravel([expected.effect, expected.sd[0]])
    )
    assert_allclose(found["p_value"], expected.pvalue, rtol=1e-6)
    tests = theirs.wald_test_terms(scalar=True).table["statistic"]
    assert_allclose(ours.anova().set_index("term")["statistic"], tests[["x", "b", "g", "x:b"]], rtol=1e-6)
    for kind in ("response", "pearson", "deviance"):
        assert_allclose(ours.residuals(kind), getattr(theirs, f"resid_{kind}"), atol=1e-7)


def test_dfbeta_is_near_the_change_on_leaving_a_row_out():
    ours, theirs = both("linear", "x + z")
    influence = smf.ols("y ~ x + z", FULL).fit().get_influence()
    assert_allclose(ours.residuals("dfbeta"), influence.dfbeta * (1 - influence.hat_matrix_diag[:, None]))
    assert_allclose(ours.residuals("score"), theirs.model.exog * theirs.resid_response.to_numpy()[:, None])


def test_a_standardised_difference_is_the_average_marginal_effect():
    ours = tp.fit("case ~ b + z", FULL, small_sample=False).standardize("b", [0, 1]).set_index("quantity")
    theirs = smf.logit("case ~ b + z", FULL).fit(cov_type="HC0", disp=0).get_margeff(dummy=True)
    assert_allclose(ours.loc["difference", "estimate"], theirs.margeff[0], rtol=1e-7)
    # Ours also allows for the cohort's covariates being a sample.
    assert_allclose(ours.loc["difference", "std_error"], theirs.margeff_se[0], rtol=0.01)


def test_a_linear_models_standardised_difference_is_its_coefficient():
    fit = tp.fit("y ~ x + x2 + z | aux(xs)", DATA, prob="p")
    found, columns = fit.standardize("x", [0, 1]).iloc[2], ["estimate", "std_error", "p_value", "conf_low"]
    assert_allclose(found[columns].astype(float), fit.tidy().iloc[1][columns].astype(float))


@pytest.mark.parametrize("family", OUTCOMES)
def test_a_subgroups_effect_is_the_coefficient_with_it_as_the_reference(family):
    def fit(data):
        return tp.fit(f"{OUTCOMES[family]} ~ x * high + z | aux(xs)", data, prob="p", family=family)

    high = (DATA["site"] == "a").astype(int)
    found = fit(DATA.assign(high=high)).contrast(pd.DataFrame({"x": 1, "high": [0, 1]}), {"x": 0})
    expected = fit(DATA.assign(high=1 - high)).tidy().set_index("term").loc["x"]
    columns = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
    assert_allclose(found[columns].iloc[1], expected[columns], rtol=1e-5)


def test_the_test_of_curvature_is_that_of_the_terms_beyond_a_line():
    spline = tp.fit("y ~ bs(x, degree=3, df=3) + z", FULL, small_sample=False).anova().set_index("term")
    cubic = tp.fit("y ~ x + I(x**2) + I(x**3) + z", FULL, small_sample=False)
    expected = cubic.wald_test(np.eye(5)[2:4])
    assert spline.index[1].endswith(": non-linear")
    assert_allclose(spline.iloc[1][["statistic", "df"]], [expected.statistic, 2])


def test_the_curve_passes_through_its_reference():
    fit = tp.fit("Surv(time, event) ~ ns(x, df=3) + z | aux(xs)", DATA, prob="p")
    x, y = fit.plot_effect("x", 0.25).lines[0].get_data()
    assert_allclose(y[x == 0.25], 1)
    lp = fit.predict(pd.DataFrame({"x": [x[-1], 0.25], "z": 0}), scale="link")["estimate"]
    assert_allclose(np.log(y[-1]), lp[0] - lp[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.contrast({"x": [1]}, {"x": 0}), "depends on.*z"),
        (lambda fit: fit.contrast({"x": [1], "z": [0]}, {"x": [0]}), "in both"),
        (lambda fit: fit.contrast({"x": [1] * 3, "z": 0}, {"x": [0, 1], "z": 0}), "one row"),
        (lambda fit: fit.plot_effect("b"), "not continuous"),
        (lambda fit: fit.standardize("xs", [0, 1]), "not a variable of the model"),
        (lambda fit: fit.standardize("x", [0, 1], times=1), "for a Cox model"),
        (lambda fit: fit.residuals("martingale"), "kind"),
        (lambda fit: fit.test_proportional_hazards(), "Cox"),
        (lambda fit: fit.describe("nothing"), "nothing"),
        (lambda fit: tp.cumulative_incidence({1: fit}, DATA), "Cox"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        call(tp.fit("y ~ x * z + b | aux(xs)", DATA, prob="p"))
