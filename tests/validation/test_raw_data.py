"""The original fit against glm, coxph and survey, which read the formula and the data for themselves."""

from pathlib import Path

import numpy as np
import pytest
from validation.studies import DESIGNS, OUTCOMES, fitted, sampled

import twophase_formula as tp
from twophase_formula._analysis.setup import set_up
from twophase_formula._families.weighted import fit_weighted
from twophase_formula._options.keywords import Options
from twophase_formula.r._session import robjects
from twophase_formula.r._validate_rerun import from_r, to_r

pytestmark = pytest.mark.r

TIMES = np.array([0.01, 0.05, 0.12, 0.3, 0.5, 0.8])


@pytest.fixture
def in_r(tmp_path):
    def analyse(fit, design, ties="efron"):
        path = tmp_path / "cohort.csv"
        sampled(design).to_csv(path, index=False)
        function = robjects().r(Path(__file__).with_name("raw_data.R").read_text())
        return from_r(function(str(path), fit.formula, fit.family, design, ties, to_r(TIMES)))

    return analyse


def compare_coefficients(fit, found, agree):
    agree("original estimates", fit.params, found["estimates"], 1e-8)
    if "survey_errors" in found:
        agree("original estimates", fit.params, found["survey_estimates"], 1e-8)
        agree("design SEs, relative", fit.bse / found["survey_errors"], np.ones(len(fit.bse)), 0.01)


def score_residuals(fit, ties):
    """The package holds them for standardised columns, so they are mapped back to the user's."""
    cohort, design = set_up(fit._from_formula().reading().study, Options.checked(ties=ties))
    weighted = fit_weighted(cohort.phase2_family, cohort.observed, design.weights[None], intercept=False)
    standardised, columns = (x[0].T - x[0].mean(1) for x in (weighted.design, cohort.observed))
    return weighted.scores[0].T @ np.linalg.lstsq(standardised, columns, rcond=None)[0]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("family", ["linear", "logistic", "poisson"])
def test_regressions(family, design, in_r, agree):
    terms = "log(dose) + I(x2^2) + grade + z + site + offset(exposure) + grade:z"
    fit = fitted(family, terms, design, small_sample=False, working="default").original
    compare_coefficients(fit, in_r(fit, design), agree)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    ("outcome", "terms", "design"),
    [
        (OUTCOMES["cox"], "x + grade + z", "strata"),
        (OUTCOMES["cox"], "log(dose) + z + strata(site)", "selection"),
        ("Surv(entry, time, event)", "x * z + offset(exposure)", "simple"),
        ("Surv(entry, time, event)", "x + flag + z + strata(site) + offset(exposure)", "prob"),
    ],
)
def test_cox(outcome, terms, design, ties, in_r, agree):
    fit = fitted("cox", terms, design, outcome=outcome, ties=ties, small_sample=False).original
    found = in_r(fit, design, ties)
    compare_coefficients(fit, found, agree)
    agree("Cox score residuals", score_residuals(fit, ties), found["scores"], 1e-8)
    agree("Cox influence functions", fit._record.original.influence.phase1.T, found["influence"], 1e-8)
    agree("Cox baseline hazard", fit.baseline_hazard(TIMES)["estimate"], found["hazard"], 1e-8)
    subjects = sampled(design).query("measured").head(3)
    agree("Cox survival curves", fit.predict_survival(subjects, TIMES)["estimate"], found["survival"], 1e-8)


@pytest.mark.parametrize("family", OUTCOMES)
def test_a_saturated_selection_model_has_the_errors_of_strata(family, in_r, agree):
    """survey has no counterpart of a selection model, except where that model amounts to strata."""
    formula = f"{OUTCOMES[family]} ~ x + z"
    fit = tp.fit(formula, sampled("strata"), family=family, selection="C(cell)", small_sample=False).original
    compare_coefficients(fit, in_r(fit, "strata"), agree)
