"""The estimator against the R implementation, through `validate`."""

from itertools import cycle, product

import numpy as np
import pytest
from validation.studies import DESIGNS, OUTCOMES, cohort, fitted, sampled

import twophase_formula as tp
from twophase_formula import r

pytestmark = pytest.mark.r

TERMS = [
    "x",
    "flag + z + offset(exposure) | aux(x_star)",
    "grade * z + site | aux(grade_star)",
    "x + x2 + flag + grade + z | aux(x_star + grade_star)",
    "x * flag + x:z | aux(x_star)",
    "log(dose) + z | aux(ns(x_star, 3))",
    "x + I(x^2) + flag | aux(x_star)",
    "x * x2 + z | aux(x_star)",
]
OPTIONS = {
    "sequential": {"combine": "sequential"},
    "sequential textbook": {"combine": "sequential", "small_sample": False},
    "surrogate": {"surrogate": True},
    "surrogate textbook": {"surrogate": True, "small_sample": False},
    "spline": {"working": ["spline", tp.Spline(df=3)]},
    "outcome models": {
        "working": [
            tp.OutcomeModel("case ~ x_star * z"),
            tp.OutcomeModel("Surv(entry, time, event) ~ x_star + strata(site)"),
            tp.OutcomeModel("count ~ x_star + offset(exposure)", family="poisson"),
        ]
    },
}


def across_designs(*factors):
    """Every combination of the factors, with the designs dealt so that each level meets them all."""
    designs = list(DESIGNS)
    places = product(*(range(len(factor)) for factor in factors))
    return [(*case, designs[sum(at) % 4]) for case, at in zip(product(*factors), places, strict=True)]


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("family", OUTCOMES)
def test_each_family_and_design(family, design, small_sample, confirm):
    confirm(fitted(family, design=design, small_sample=small_sample))


@pytest.mark.parametrize(("family", "terms", "design"), across_designs(OUTCOMES, TERMS))
def test_formulas(family, terms, design, confirm):
    confirm(fitted(family, terms, design))


@pytest.mark.parametrize(("family", "options", "design"), across_designs(OUTCOMES, OPTIONS))
def test_options(family, options, design, confirm):
    confirm(fitted(family, design=design, **OPTIONS[options]))


@pytest.mark.parametrize(
    ("ties", "outcome", "terms", "design"),
    across_designs(
        ["efron", "breslow"],
        ["Surv(time, event)", "Surv(entry, time, event)"],
        ["flag + z | aux(x_star)", "x + z + strata(site) + offset(exposure) | aux(x_star)"],
    ),
)
def test_cox_variants(ties, outcome, terms, design, confirm):
    confirm(fitted("cox", terms, design, outcome=outcome, ties=ties))


@pytest.mark.parametrize(
    ("family", "terms", "design", "options"),
    [
        ("linear", "x + z | aux(x_star)", "simple", {}),
        ("linear", "0 + x + z | aux(x_star)", "strata", {"combine": "sequential", "penalty": [0.01, 0.1]}),
        ("logistic", "x + z | aux(x_star)", "strata", {"surrogate": True}),
        # One draw's working equation has a saddle point nearer the start than its maximum.
        ("poisson", "flag + z | aux(x_star)", "prob", {"small_sample": False, "penalty": 0.02}),
        ("cox", "x + z | aux(x_star)", "selection", {}),
    ],
)
def test_bootstrap_on_shared_resamples(family, terms, design, options, confirm):
    fit = fitted(family, terms, design, method="bootstrap", n_boot=40, seed=1, progress=False, **options)
    table = confirm(fit, "bootstrap")
    assert {"working: default", "working: linear"} <= set(table["estimator"])


def test_working_equations_with_two_roots_warn():
    """Local histology says almost nothing about age, so phase I cannot tell the sign of its slope."""
    data = tp.datasets.load_nwtco().iloc[::6].assign(x=lambda d: d["age_years"].where(d["unfav"].notna()))
    formula = "stage ~ x | aux(unfav_local)"
    with pytest.warns(tp.TwoPhaseWarning, match='"linear" have more than one root'):
        tp.fit(formula, data, strata="rel", method="bootstrap", n_boot=40, seed=1, progress=False)
    assert r.validate(tp.fit(formula, data, strata="rel")).passed


def test_flat_working_equations(confirm):
    """Phase I says little about `flag`, so its working equations are nearly flat."""
    options = {"method": "bootstrap", "n_boot": 40, "seed": 1, "penalty": 0.01, "progress": False}
    confirm(fitted("logistic", "flag + z | aux(x_star)", **options), "bootstrap")


@pytest.mark.parametrize(
    ("outcome", "design"),
    [
        ("Surv(edrel, rel)", {"strata": "rel"}),
        ("rel", {"strata": ["rel", "instit"]}),
        ("rel", {"selection": "rel + age_years"}),
    ],
)
def test_wilms_tumour_data(outcome, design, confirm):
    formula = f"{outcome} ~ unfav + C(stage) + age_years | aux(unfav_local)"
    confirm(tp.fit(formula, tp.datasets.load_nwtco(), **design))


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize("terms", ["unfav", "unfav + age_years"])
def test_an_auxiliary_that_the_baseline_strata_absorb(terms, small_sample, confirm):
    """Its score is zero, so it adds nothing to the default model."""
    data = tp.datasets.load_nwtco().iloc[::3]
    formula = f"Surv(edrel, rel) ~ {terms} + strata(unfav_local)"
    fit, without = (
        tp.fit(text, data, strata="rel", small_sample=small_sample, working=working)
        for text, working in ((f"{formula} | aux(unfav_local)", ["default", "linear"]), (formula, "default"))
    )
    table = confirm(fit).query("estimator == 'compare: default' and quantity == 'estimate'")
    np.testing.assert_allclose(table["python"], without.params, rtol=1e-10)


def test_an_absorbed_auxiliary_with_inexact_values(confirm):
    data = sampled().assign(level=lambda d: d["site"].map({"a": 0.1, "b": 0.7, "c": 1 / 3}))
    confirm(fitted("cox", "x + z + strata(site) | aux(x_star + level)", data=data))


AWKWARD = {
    "gaps in the auxiliary": lambda d: d.assign(x_star=d["x_star"].mask(d["exposure"] > 0.25)),
    "collinear auxiliary": lambda d: d.assign(x_star=2 * d["z"] + 1),
    "three-valued auxiliary": lambda d: d.assign(x_star=d["x_star"].round().clip(-1, 1)),
    "probabilities for phase II only": lambda d: d.assign(p=d["p"].where(d["measured"])),
}


@pytest.mark.parametrize(("change", "family"), list(zip(AWKWARD, cycle(OUTCOMES))))
def test_awkward_data(change, family, confirm):
    data = AWKWARD[change](sampled("prob"))
    confirm(fitted(family, design="prob", data=data, working=["default", "linear", "spline"]))


@pytest.mark.parametrize(("family", "design"), across_designs(OUTCOMES))
def test_a_very_skewed_auxiliary(family, design, confirm):
    data = sampled(design).assign(x_star=lambda d: np.exp(2 * d["x_star"]))
    confirm(fitted(family, design=design, data=data))


def with_unmeasured_outlier(design):
    data = sampled(design)
    data.loc[data.index[~data["measured"]][0], "x_star"] = 60
    return data


@pytest.mark.parametrize(("family", "design"), across_designs(OUTCOMES))
def test_an_unmeasured_outlier(family, design, confirm):
    confirm(fitted(family, design=design, data=with_unmeasured_outlier(design)))


@pytest.mark.parametrize(
    ("family", "design"), [*(("linear", design) for design in DESIGNS), ("poisson", "strata")]
)
def test_an_unmeasured_outlier_in_the_outcome(family, design, confirm):
    """The subject's predictors are ordinary, so its scores are shortened and not set to zero."""
    data = sampled(design)
    ordinary = (data["z"] ** 2 + data["x_star"] ** 2)[~data["measured"]].idxmin()
    data.loc[ordinary, OUTCOMES[family]] = 60
    confirm(fitted(family, design=design, data=data))


def test_an_unmeasured_outlier_fails_the_textbook_check_in_both(confirm):
    with (
        pytest.warns(tp.TwoPhaseWarning, match="check"),
        pytest.warns(tp.TwoPhaseWarning, match="working scores far beyond"),
        pytest.warns(tp.TwoPhaseWarning, match="further than chance allows"),
    ):
        fit = fitted("linear", data=with_unmeasured_outlier("strata"), small_sample=False)
    assert "check" in set(confirm(fit)["quantity"])


@pytest.mark.parametrize("family", OUTCOMES)
def test_extreme_units(family):
    data = sampled().assign(x=lambda d: 3e7 + 1e6 * d["x"], z=lambda d: 0.02 + 1e-5 * d["z"])
    assert r.validate(fitted(family, data=data)).passed


def test_no_intercept(confirm):
    confirm(fitted("logistic", "0 + x + site | aux(x_star)"))


def test_everyone_measured(confirm):
    with pytest.warns(tp.TwoPhaseWarning, match="nothing to update"):
        fit = fitted("cox", "x + z", "simple", data=cohort())
    confirm(fit)


def test_phase2_too_small_for_the_joint_update(confirm):
    with pytest.warns(tp.TwoPhaseWarning, match="too small for these working models"):
        fit = fitted("linear", "x + x2 + z | aux(ns(x_star, 5))", "simple", data=sampled("simple", 50))
    confirm(fit)
    assert np.array_equal(fit.params, fit.original.params)
