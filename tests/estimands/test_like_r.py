"""With everyone measured each estimand is its counterpart in survival; with weights, its weighted one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import full_cohort, two_phase

import twophase_formula as tp
from twophase_formula.r._session import robjects

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore:.*nothing to update")]
FULL = full_cohort(3, 400).assign(late=lambda d: np.floor(10 * d["entry"]))
MODELS = [
    "Surv(time, event) ~ x + z + g",
    "Surv(tied, event) ~ x + z + g",
    "Surv(late, tied, event) ~ x + z + strata(site)",
]


@pytest.fixture
def r(tmp_path):
    def evaluate(code, data=FULL):
        data.to_csv(tmp_path / "d.csv", index=False)
        read = f"library(survival); d <- read.csv('{tmp_path / 'd.csv'}', na.strings = c('', 'NA'))"
        return np.array(robjects().r(f"local({{{read}; {code}}})"))

    return evaluate


@pytest.mark.parametrize("formula", MODELS)
@pytest.mark.parametrize("transform", ["km", "identity", "log", "rank"])
def test_proportional_hazards(r, formula, transform):
    table = tp.fit(formula, FULL).test_proportional_hazards(transform)
    expected = r(f"cox.zph(coxph({formula}, d, eps = 1e-11), '{transform}')$table")
    assert_allclose(table[["statistic", "df", "p_value"]], expected, rtol=1e-6)


@pytest.mark.parametrize("formula", MODELS[:2])
def test_scaled_schoenfeld_residuals(r, formula):
    points = tp.fit(formula, FULL).plot_proportional_hazards("x").collections[0].get_offsets()
    expected = r(f"cox.zph(coxph({formula}, d, eps = 1e-11), terms = FALSE)$y[, 'x']")
    assert_allclose(np.sort(points[:, 1]), np.sort(expected), atol=1e-6)


@pytest.mark.parametrize("formula", MODELS)
@pytest.mark.parametrize("kind", ["martingale", "deviance", "score", "dfbeta"])
def test_cox_residuals(r, formula, kind):
    found = tp.fit(formula, FULL).residuals(kind)
    found = found if found.ndim == 1 else found[["x", "z"]]
    chosen = "" if found.ndim == 1 else "[, 1:2]"
    assert_allclose(found, r(f"residuals(coxph({formula}, d, eps = 1e-11), '{kind}'){chosen}"), atol=1e-7)


@pytest.mark.parametrize("formula", MODELS)
def test_concordance(r, formula):
    found = tp.fit(formula, FULL, small_sample=False).concordance()
    expected = r(f"k <- concordance(coxph({formula}, d)); c(k$concordance, sqrt(k$var))")
    assert_allclose(found[["estimate", "std_error"]].iloc[0], expected, rtol=1e-6)


@pytest.mark.parametrize(("outcome", "family"), [("case", "binomial"), ("y", "gaussian")])
def test_the_auc(r, outcome, family):
    found = tp.fit(f"{outcome} ~ x + b", FULL, small_sample=False).concordance()
    expected = r(f"k <- concordance(glm({outcome} ~ x + b, {family}, d)); c(k$concordance, sqrt(k$var))")
    assert_allclose(found[["estimate", "std_error"]].iloc[0], expected, rtol=1e-6)


def test_weighted_concordance(r):
    data = two_phase(1)
    fit = tp.fit(f"{MODELS[0]} | aux(xs)", data, prob="p").original
    expected = r(f"concordance(coxph({MODELS[0]}, d, weights = 1 / p))$concordance", data)
    assert_allclose(fit.concordance()["estimate"], expected, rtol=1e-8)


def test_standardised_risks(r):
    found = tp.fit(MODELS[0], FULL, ties="breslow").standardize("x", [0, 1], [0.3, 1.0])
    code = f"""fit <- coxph({MODELS[0]}, d, ties = 'breslow')
        at <- function(x) 1 - rowMeans(summary(survfit(fit, `$<-`(d, 'x', value = x)), c(0.3, 1))$surv)
        cbind(at(0), at(1))"""
    low, high = r(code).T
    expected = np.column_stack([low, high, high - low, high / low]).ravel()
    assert_allclose(found["estimate"], expected, rtol=1e-6)


@pytest.mark.parametrize("sampled", [False, True])
def test_cumulative_incidence(r, sampled):
    data = two_phase(2) if sampled else FULL.assign(p=1.0)
    data = data.assign(cause=data["event"] * (1 + data["case"]), id=range(len(data)))
    fits = {k: tp.fit(f"Surv(tied, cause == {k}) ~ x + z", data, prob="p", ties="breslow") for k in (1, 2)}
    new = pd.DataFrame({"x": [0.5], "z": [-0.2]})
    found = tp.cumulative_incidence({k: fit.original for k, fit in fits.items()}, new, [3, 10])
    code = """fit <- coxph(Surv(tied, factor(cause)) ~ x + z, d[!is.na(d$x), ], id = id, weights = 1 / p,
        ties = 'breslow'); c(summary(survfit(fit, data.frame(x = 0.5, z = -0.2)), c(3, 10))$pstate)[-(1:2)]"""
    assert_allclose(found["estimate"], r(code, data), rtol=1e-6)


def test_a_mean_in_table_one_is_surveys(r):
    data = two_phase(1)
    fit = tp.fit("y ~ x + z", data, strata="event", small_sample=False).original
    found = fit.describe("x2").set_index("statistic").loc["mean"]
    code = """design <- survey::twophase(list(~1, ~1), strata = list(NULL, ~event), subset = ~!is.na(x),
        data = d); m <- survey::svymean(~x2, design); c(coef(m), survey::SE(m))"""
    mean, std_error = r(code, data)
    assert_allclose(found["estimate"], mean, rtol=1e-10)
    assert_allclose(found["std_error"], std_error, rtol=0.01)
