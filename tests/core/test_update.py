"""The analytic update: its algebra, its invariances and the paper's Theorem 3."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import OUTCOMES, full_cohort, two_phase

import twophase_formula as tp

DATA = two_phase()
DESIGNS = [{"strata": "event"}, {"prob": "p"}, {"selection": "event + z"}]
MODELS = ["default", "linear", "spline", "kernel"]


def test_the_update_of_a_mean_is_the_regression_estimator():
    """With one score, the four steps reduce to formulas from survey sampling."""
    data = full_cohort().assign(x=lambda d: d["x"].where(d.index < 200))
    fit = tp.fit("y ~ 0 + x", data, working=tp.OutcomeModel("xs ~ 1"), small_sample=False)
    x, y, xs = data.loc[:199, ["x", "y", "xs"]].to_numpy().T
    slope = x @ y / (x @ x)
    psi = x * (y - slope * x) / (x @ x / 200)
    b = np.cov(psi, xs)[0, 1] / xs.var(ddof=1)
    assert fit.params["x"] == pytest.approx(slope - b * (xs.mean() - data["xs"].mean()), abs=1e-12)
    variance = np.mean(psi**2) / 800 + (1 / 200 - 1 / 800) * np.var(psi - b * xs, ddof=1)
    assert fit.bse["x"] ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("design", [{"prob": "p"}, {"selection": "event + z"}])
def test_theorem_3(family, design):
    """Original, each sequential step, and the joint update have ever smaller covariance matrices."""
    formula, options = (
        f"{OUTCOMES[family]} ~ x + z | aux(xs)",
        {"family": family, "small_sample": False, **design},
    )
    steps = [tp.fit(formula, DATA, working=MODELS[:k], combine="sequential", **options) for k in (1, 2, 3, 4)]
    chain = [steps[0].original, *steps, tp.fit(formula, DATA, working=MODELS, **options)]
    for larger, smaller in pairwise(chain):
        difference = larger.cov_params() - smaller.cov_params()
        assert np.linalg.eigvalsh(difference).min() > -1e-14
        assert np.trace(difference) > 0


@pytest.mark.parametrize("design", DESIGNS)
def test_compare_shows_what_each_model_gives_alone(design):
    formula = "Surv(time, event) ~ x + z | aux(xs)"
    table = tp.fit(formula, DATA, working=MODELS, **design).compare().set_index("estimator")
    for name in MODELS:
        alone = tp.fit(formula, DATA, working=name, **design)
        assert_allclose(table.loc[name, ["estimate", "std_error"]].T, [alone.params, alone.bse], rtol=1e-10)


@settings(max_examples=25)
@given(
    family=st.sampled_from(list(OUTCOMES)),
    working=st.permutations(MODELS),
    design=st.sampled_from(DESIGNS),
    scale=st.sampled_from([1e-6, -3.0, 1e6]),
    shift=st.sampled_from([0.0, 1e6]),
    seed=st.integers(0, 100),
)
def test_units_and_orders_change_nothing(family, working, design, scale, shift, seed):
    formula = f"{OUTCOMES[family]} ~ x + z + site | aux(xs)"
    plain = tp.fit(formula, DATA, family=family, working=MODELS, **design)
    changed = DATA.assign(x=(DATA["x"] + shift) * scale, xs=(DATA["xs"] - shift) / scale, z=DATA["z"] + shift)
    other = tp.fit(
        formula, changed.sample(frac=1, random_state=seed), family=family, working=working, **design
    )
    slopes = ["x", "z", "site[T.b]", "site[T.c]"]
    factors = np.array([scale, 1, 1, 1])
    assert_allclose(other.params[slopes] * factors, plain.params[slopes], atol=1e-6)
    assert_allclose(other.bse[slopes] * abs(factors), plain.bse[slopes], rtol=1e-5)


@pytest.mark.parametrize("surrogate", [False, True])
def test_the_reference_level_changes_no_contrast(surrogate):
    formula = "case ~ g + site + z | aux(xs)"
    options = {"prob": "p", "surrogate": surrogate, "expensive": "g"}
    renamed = DATA.replace({"site": {"a": "z"}, "g": {"high": "top"}})
    with pytest.warns(tp.TwoPhaseWarning, match="surrogate") if surrogate else np.errstate():
        first, second = tp.fit(formula, DATA, **options), tp.fit(formula, renamed, **options)
    rows = DATA.dropna().index[:20]
    assert_allclose(first.predict(DATA.loc[rows]), second.predict(renamed.loc[rows]), rtol=1e-6)


def test_the_units_of_the_outcome_scale_everything():
    plain, scaled = (tp.fit("y ~ x + z | aux(xs)", DATA.assign(y=DATA["y"] * k), prob="p") for k in (1, 1e-9))
    assert_allclose(scaled.tidy().iloc[:, 1:3] * 1e9, plain.tidy().iloc[:, 1:3], rtol=1e-8)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("name", ["x", "b"])
@pytest.mark.parametrize("surrogate", [False, True])
def test_a_perfect_surrogate_recovers_the_full_cohort_fit(family, name, surrogate):
    complete = full_cohort()
    formula = f"{OUTCOMES[family]} ~ {name} + z"
    with pytest.warns(tp.TwoPhaseWarning, match="nothing to update"):
        full = tp.fit(formula, complete, family=family)
    data = DATA.assign(copy=complete[name])
    fit = tp.fit(f"{formula} | aux(copy)", data, family=family, prob="p", surrogate=surrogate)
    assert (abs(fit.params - full.params) < 0.25 * full.bse).all()


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("working", MODELS)
def test_useless_surrogates_are_harmless(family, working):
    data = DATA.assign(one=1.0, twin=DATA["xs"], noise=np.random.default_rng(1).normal(size=len(DATA)))

    def fit(aux):
        return tp.fit(f"{OUTCOMES[family]} ~ x + z{aux}", data, family=family, prob="p", working=working)

    assert_allclose(
        fit(" | aux(one)").params if working != "spline" else fit("").params, fit("").params, atol=1e-7
    )
    if working != "kernel":
        assert_allclose(fit(" | aux(xs + twin)").params, fit(" | aux(xs)").params, atol=1e-7)
    noisy = fit(" | aux(noise)")
    assert (abs(noisy.params - noisy.original.params) < 3 * noisy.original.bse).all()
    assert (noisy.bse < 1.1 * noisy.original.bse).all()


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("terms", ["x", "g", "b * z + x:site", "x * x2", "bs(x, df=4) + g", "I(x > 0) + b"])
def test_any_mix_of_expensive_terms_works_with_every_model(family, terms):
    formula = f"{OUTCOMES[family]} ~ {terms}"
    with pytest.warns(tp.TwoPhaseWarning, match="nothing to update"):
        full = tp.fit(formula, full_cohort(n=2500), family=family)
    call = f"{formula} | aux(xs + bs)", two_phase(n=2500)
    fit, textbook = (
        tp.fit(*call, family=family, prob="p", working=MODELS, small_sample=s) for s in (True, False)
    )
    assert fit.diagnostics.failed_models == {}
    assert fit.diagnostics.variance.eval("phase2 / original_phase2").mean() < 1
    assert textbook.diagnostics.variance.eval("phase2 / original_phase2").mean() < 0.85
    if "bs(" not in terms:  # whose knots differ between phase II and the cohort
        assert (abs(fit.params - full.params) < 4 * np.sqrt(fit.diagnostics.variance["phase2"])).all()


def test_a_badly_wrong_model_costs_only_precision():
    wrong = tp.Known(lambda d: ([-30.0, 5.0], [0.5, 0.5]))
    fit = tp.fit("y ~ x + z | aux(xs)", DATA, prob="p", working=wrong)
    assert (abs(fit.params - fit.original.params) < 2 * fit.original.bse).all()
    assert (fit.bse < 1.05 * fit.original.bse).all()


def test_a_true_surrogate_adds_precision_and_a_false_one_is_rejected():
    scenario = tp.simulation.Scenario("logistic", "single", 0.7, n=10_000, n_phase2=2000)
    plain, assumed = (tp.fit(scenario.formula, scenario(0), surrogate=flag) for flag in (False, True))
    assert (plain.original.bse["X"] / plain.bse["X"]) ** 2 < 1.8
    assert (plain.original.bse["X"] / assumed.bse["X"]) ** 2 > 2.4
    formula = "case ~ x + z | aux(xs)"
    assert "Surrogate assumption" in str(assumed.summary())
    with pytest.warns(tp.TwoPhaseWarning, match="reject the surrogate assumption"):
        false = tp.fit(formula, DATA.assign(xs=DATA["xs"] + DATA["case"]), prob="p", surrogate=True)
    assert "REJECTED" in str(false.summary())


def test_a_saturated_selection_model_equals_strata():
    formula, options = "Surv(time, event) ~ x + z | aux(xs)", {"small_sample": False}
    strata, model = (
        tp.fit(formula, DATA, strata="event", **options),
        tp.fit(formula, DATA, selection="event", **options),
    )
    assert_allclose(model.params, strata.params, atol=1e-8)
    assert_allclose(model.bse, strata.bse, rtol=0.005)


def test_a_selection_model_may_sample_a_group_with_certainty():
    data, formula = tp.datasets.load_nwtco(), "rel ~ unfav + age_years | aux(unfav_local)"
    assert_allclose(
        tp.fit(formula, data, selection="rel").params, tp.fit(formula, data, strata="rel").params, atol=2e-3
    )


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("working", MODELS)
def test_an_unmeasured_outlier_in_the_surrogate_moves_little(family, working):
    data = DATA.assign(xs=DATA["xs"].mask(DATA.index == DATA["x"].isna().idxmax(), 99))
    formula, options = (
        f"{OUTCOMES[family]} ~ x + z | aux(xs)",
        {"family": family, "prob": "p", "working": working},
    )
    clean = tp.fit(formula, DATA, **options)
    assert (abs(tp.fit(formula, data, **options).params - clean.params) < clean.original.bse).all()


@pytest.mark.parametrize(
    "options", [{"small_sample": False}, {"method": "bootstrap", "seed": 0, "n_boot": 40}]
)
def test_the_unguarded_routes_warn_when_they_extrapolate(options):
    data = DATA.assign(xs=DATA["xs"].mask(DATA.index == DATA["x"].isna().idxmax(), 99))
    with pytest.warns(tp.TwoPhaseWarning) as caught:
        tp.fit("y ~ x + z | aux(xs)", data, prob="p", **options)
    assert "the update extrapolates" in str(caught[0].message)


def test_a_very_skewed_auxiliary_keeps_its_coverage():
    def cohort(rng):
        x, noise, error = rng.normal(size=(3, 1000))
        measured = np.where(np.arange(1000) < 200, x, np.nan)
        return {"y": 0.5 * x + error, "x": measured, "a": np.exp(1.5 * (x + 0.7 * noise))}

    table = tp.simulation.run(cohort, "y ~ x | aux(a)", {"x": 0.5}, replicates=200, n_jobs=1)
    assert (table["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)).all()
    assert (table["relative_efficiency"] >= 1).all()


def test_an_unmeasured_outlier_in_the_outcome_moves_little():
    data = DATA.assign(y=DATA["y"].mask(DATA.index == DATA["x"].isna().idxmax(), 999))
    clean, fit = (tp.fit("y ~ x + z | aux(xs)", frame, prob="p") for frame in (DATA, data))
    assert (abs(fit.params - clean.params) < 2 * clean.original.bse).all()
