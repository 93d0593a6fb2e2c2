"""No route reports an unsafe number without a warning."""

import warnings

import hard_cohorts
import numpy as np
import pytest
from samples import two_phase

import twophase_formula as tp
from twophase_formula._update import calibration

CASES = hard_cohorts.SIMULATED
PAPERS = [{"small_sample": False}, {"method": "bootstrap", "n_boot": 80, "seed": 0, "working": "default"}]


def fitted(formula, data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = tp.fit(formula, data, **options)
    return fit, " ".join(str(warning.message) for warning in caught)


def test_a_move_beyond_chance_always_warns():
    case, far = CASES["2% exposed, logistic"], 0
    for seed in range(120):
        data = case.draw(np.random.default_rng(seed))
        if data.query("event == 0")["X"].sum() in (1, 2):
            fit, text = fitted(case.formula, data, strata="s", small_sample=False)
            if (abs(fit.params - fit.original.params) > 4 * fit.original.bse).any():
                far += 1
                assert "further than chance allows" in text
    assert far


def test_a_move_beyond_chance_warns_for_any_estimator():
    data = two_phase()[["x", "xs"]].assign(xs=lambda d: d["xs"] + 2 * d["x"].isna())

    def mean(name):
        return lambda frame, weights: np.average(frame[name], weights=weights)

    with pytest.warns(tp.TwoPhaseWarning) as caught:
        tp.update(mean("x"), mean("xs"), data, seed=0, n_boot=50)
    assert any("further than chance allows" in str(warning.message) for warning in caught)


def test_totals_out_of_reach_give_the_complete_case_fit():
    data = two_phase(n=3000).assign(xs=lambda d: d["xs"] + 12 * d["x"].isna())
    fit, text = fitted("y ~ x", data, prob="p", working=tp.OutcomeModel("xs ~ 1"))
    assert "The calibration failed" in text
    assert fit.params.equals(fit.original.params)
    assert fit.weights.equals(fit.original.weights)


def test_a_calibration_that_does_not_converge_warns(monkeypatch):
    monkeypatch.setattr(calibration, "_MAX_STEPS", 1)
    assert "The calibration failed" in fitted("y ~ x | aux(xs)", two_phase(), prob="p")[1]


@pytest.mark.parametrize("options", PAPERS)
def test_the_papers_routes_warn_of_thin_risk_sets(options):
    case = hard_cohorts.thin_strata(120, 4000, 200, 0.08)
    data = case.draw(np.random.default_rng(0))
    assert "risk sets hold few sampled non-cases" in fitted(case.formula, data, strata="s", **options)[1]


def test_the_original_fit_warns_of_what_the_update_corrects():
    case = hard_cohorts.thin_strata(120, 4000, 200, 0.08)
    original = tp.fit(case.formula, case.draw(np.random.default_rng(0)), strata="s").original
    assert "biases the complete-case estimate of" in " ".join(str(original.summary()).split())
    for report in (original.tidy, original.conf_int):
        with pytest.warns(tp.TwoPhaseWarning, match="biases the complete-case estimate"):
            report()


def test_the_textbook_route_warns_of_many_covariates():
    case = hard_cohorts.many_covariates("linear", 40, 300)
    text = fitted(case.formula, case.draw(np.random.default_rng(0)), strata="s", small_sample=False)[1]
    assert "Phase II is small for this model, which biases X" in text


@pytest.mark.parametrize("options", [{}, *PAPERS])
def test_heavy_tails_are_named_with_their_rows_and_a_cure_that_works(options):
    data = two_phase(n=2000).assign(assay=lambda d: np.exp(d["x"])).rename(index="id{}".format)
    text = fitted("Surv(time, event) ~ assay + z | aux(xs)", data, prob="p", **options)[1]
    assert "assay has heavy tails" in text
    assert "logarithm" in text
    assert any(f"'{row}'" in text for row in data["assay"].nlargest(3).index)
    assert not fitted("Surv(time, event) ~ log(assay) + z | aux(xs)", data, prob="p", **options)[1]


def test_an_estimate_that_rests_on_few_subjects_names_them():
    data = two_phase().assign(level=0.0)
    rows = data.dropna().index[:6]
    data.loc[rows, "level"], data.loc[rows, "y"] = 1.0, data.loc[rows, "x"] / 2 + [23, 18, 18, 18, 18, 18]
    fit, text = fitted("y ~ x + level | aux(xs)", data, prob="p")
    assert fit.df["level"] < 3.5
    assert "The estimate of level rests on very few subjects" in text
    assert f"Rows {rows[0]}, " in text
