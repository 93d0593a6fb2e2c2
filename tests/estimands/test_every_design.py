"""Under each design and route, the updated and the complete-case estimands estimate the same things."""

import pickle
from pathlib import Path

import design_cohorts
import numpy as np
import outcome_cohorts
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import two_phase

import twophase_formula as tp

pytestmark = pytest.mark.filterwarnings("ignore:Each subject is described by its earliest row")
CASES = {name: case for name, case in design_cohorts.CASES.items() if not case.may_warn} | {
    name: case for name, case in outcome_cohorts.CASES.items() if "depend" in name
}


def estimands(fit, variable, time):
    cox = fit.family == "cox"
    tables = [
        fit.concordance(),
        fit.standardize(variable, [0, 1], time if cox else None),
        fit.describe(variable).dropna(subset="std_error"),
    ]
    assert fit.residuals().index.equals(fit.residuals("dfbeta").index)
    assert fit.anova()["p_value"].between(0, 1).all()
    if cox:
        assert fit.test_proportional_hazards()["p_value"].between(0, 1).all()
    return pd.concat(table[["estimate", "std_error"]] for table in tables).to_numpy().T


def assert_alike(fit, variable, time=0.5):
    (updated, narrower), (original, wider) = (estimands(each, variable, time) for each in (fit, fit.original))
    assert (abs(updated - original) < 3.5 * wider).all()
    assert ((narrower > 0.1 * wider) & (narrower < 1.3 * wider)).all()


@pytest.mark.parametrize("name", CASES)
def test_each_design(name):
    case = CASES[name]
    fit = tp.fit(case.formula, case.draw(np.random.default_rng(1)), **case.options)
    assert_alike(fit, next(iter(case.truth)))


@pytest.mark.parametrize(
    "options", [{"small_sample": False}, {"method": "bootstrap", "seed": 0}, {"surrogate": True}]
)
@pytest.mark.filterwarnings("ignore:The data reject the surrogate")
@pytest.mark.parametrize("outcome", ["Surv(time, event)", "case"])
def test_each_route(outcome, options):
    assert_alike(tp.fit(f"{outcome} ~ x + z | aux(xs)", two_phase(6, 1200), prob="p", **options), "x")


def test_a_fit_of_format_1():
    path = Path(__file__).parents[1] / "package/saved/format-1-cox.pickle"
    assert_alike(pickle.loads(path.read_bytes()), "x", time=5)


def test_the_rest_of_the_cohort_is_not_needed_for_the_weighted_estimates():
    data = tp.datasets.load_nwtco()
    formula, design = "Surv(edrel, rel) ~ unfav + age_years", {"subcohort": "in.subcohort"}
    whole = tp.fit(formula, data, **design).original
    alone = tp.fit(formula, data.dropna(subset="unfav"), cohort_size=len(data), **design)
    assert_allclose(alone.concordance(), whole.concordance(), rtol=1e-6)
    columns = ["estimate", "std_error"]
    assert_allclose(alone.describe("unfav")[columns], whole.describe("unfav")[columns], rtol=1e-6)
    first, second = (fit.standardize("unfav", [0, 1], 1000)[columns] for fit in (alone, whole))
    assert_allclose(first, second, rtol=0.03)


@pytest.mark.parametrize("name", design_cohorts.CASES)
@pytest.mark.filterwarnings("ignore:.*matched no case")
def test_the_phases_add_up_to_the_variance(name):
    case = design_cohorts.CASES[name]
    fit = tp.fit(case.formula, case.draw(np.random.default_rng(1)), **case.options)
    record = fit._record
    assert_allclose(sum(record.design.variance.by_phase(record.updated.influence)), fit.bse**2, rtol=1e-10)


def test_with_one_covariate_the_standardised_risk_is_the_predicted_one():
    fit = tp.fit("Surv(edrel, rel) ~ unfav | aux(unfav_local)", tp.datasets.load_nwtco(), strata="rel")
    risks = fit.standardize("unfav", [0, 1], 1000).query("quantity == 'risk'")
    survival = fit.predict_survival(pd.DataFrame({"unfav": [0, 1]}), 1000)
    assert_allclose(risks["estimate"], 1 - survival["estimate"], rtol=1e-10)
    assert_allclose(risks["std_error"], survival["std_error"], rtol=1e-8)
