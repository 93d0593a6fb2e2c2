"""An outcome that is known in phase II only, and `proxies=`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import OUTCOMES, arrays, full_cohort
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

import twophase_formula as tp
from twophase_formula._working.parametric import LinearModel
from twophase_formula._working.unobserved import UnobservedOutcome

FULL = full_cohort(n=1500)
COLUMNS = {"linear": ["y"], "logistic": ["case"], "poisson": ["count"], "cox": ["time", "event"]}
MEASURED = FULL.index % 4 == 0
NEW = pd.DataFrame({"x": [0.5], "z": [1.0]})


def validated(*names, wrong=0.15):
    """These columns are blanked outside phase II. In their cheap versions, some hold another row's value."""
    rng = np.random.default_rng(1)
    source = np.where(rng.random(len(FULL)) < wrong, rng.permutation(len(FULL)), FULL.index)
    data = FULL.assign(**{f"{name}_cheap": FULL[name].to_numpy()[source] for name in names})
    return data.assign(**{name: data[name].where(MEASURED) for name in names}), {
        x: f"{x}_cheap" for x in names
    }


def full_fit(formula, data=FULL, **options):
    with pytest.warns(tp.TwoPhaseWarning, match="nothing to update"):
        return tp.fit(formula, data, **options)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("covariates", [[], ["x"]])
def test_perfect_cheap_versions_give_the_full_cohorts_fit(family, covariates):
    formula = f"{OUTCOMES[family]} ~ x * z + I(x^2)"
    data, proxies = validated(*COLUMNS[family], *covariates, wrong=0)
    with pytest.warns(tp.TwoPhaseWarning, match="in every row of phase II"):
        fit = tp.fit(formula, data, proxies=proxies, family=family)
    full = full_fit(formula, family=family)
    assert (abs(fit.params - full.params) < 0.35 * full.bse).all()
    naive = fit.compare(naive=True).query("estimator == 'naive (biased)'")
    assert_allclose(naive[["estimate", "std_error"]].T, [full.params, full.bse])


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize(
    "options", [{}, {"small_sample": False}, {"method": "bootstrap", "seed": 0, "penalty": 0}]
)
def test_the_routes_gain_and_predict(family, options):
    data, proxies = validated(*COLUMNS[family])
    fit = tp.fit(f"{OUTCOMES[family]} ~ x + z", data, proxies=proxies, family=family, **options)
    full, saved = full_fit(fit.formula, family=family), pickle.loads(pickle.dumps(fit))
    assert (abs(fit.params - full.params) < 3 * fit.bse).all()
    assert (fit.bse < fit.original.bse).all()
    predictions = [f.predict_survival(NEW, 0.5) if family == "cox" else f.predict(NEW) for f in (saved, full)]
    assert abs(predictions[0] - predictions[1])["estimate"].item() < 3 * predictions[0]["std_error"].item()
    assert tp.plan(saved, 750).std_error < 0.95 * tp.plan(saved, 375).std_error


def test_the_default_model_is_the_formula_on_the_cheap_versions():
    data, proxies = validated("case", "x", "g")
    options = {"small_sample": False, "expensive": list(proxies)}
    fit = tp.fit("case ~ exp(x / 3) * z + g", data, proxies=proxies, working="default", **options)
    model = tp.OutcomeModel("case_cheap ~ exp(x_cheap / 3) * z + g_cheap")
    assert_allclose(fit.params, tp.fit(fit.formula, data, working=model, **options).params, rtol=1e-7)


def test_for_covariates_alone_the_cheap_versions_are_auxiliaries():
    data, proxies = validated("x")
    fit = tp.fit("y ~ x * z", data, proxies=proxies)
    assert_allclose(fit.params, tp.fit("y ~ x * z | aux(x_cheap + x_cheap:z)", data).params, rtol=1e-7)


@pytest.mark.parametrize("names", [["time"], ["event"]])
def test_either_part_of_a_survival_outcome_may_be_expensive(names):
    data, proxies = validated(*names)
    fit = tp.fit("Surv(time, event) ~ x + z", data, proxies=proxies)
    assert_allclose(fit.original.params, full_fit(fit.formula, FULL[MEASURED]).params)
    assert (fit.bse < 0.8 * fit.original.bse).all()


@pytest.mark.parametrize("names", [["case"], ["case", "x"]])
def test_phi_star_by_brute_force(names):
    data, _ = validated(*names)
    study, _, sample = arrays("case ~ x + z | aux(case_cheap + xs)", data, expensive=names)
    rows, fit = data.iloc[study.rows].assign(one=1.0), sample.original
    seen, cheap = rows.dropna(), ["one", "z", "case_cheap", "xs"]
    points, weights = rows[["x"]].to_numpy(), np.ones(1)
    if "x" in names:
        of_x = sm.OLS(seen["x"], seen[cheap]).fit()
        grid = np.linspace(-7, 7, 281)
        points = of_x.predict(rows[cheap]).to_numpy()[:, None] + np.sqrt(of_x.ssr / len(seen)) * grid
        weights = stats.norm.pdf(grid) / stats.norm.pdf(grid).sum()
    of_y, (a, b, c) = sm.Logit(seen["case"], seen[[*cheap, "x"]]).fit(disp=0).params, fit.coefficients[0]
    gap = expit((rows[cheap] @ of_y[cheap]).to_numpy()[:, None] + of_y["x"] * points)
    gap -= expit(a + b * points + c * rows[["z"]].to_numpy())
    raw = np.stack([gap @ weights, gap * points @ weights, gap @ weights * rows["z"]])
    expected = fit.scaling.whitener[0] @ (raw - fit.scaling.centre.T * raw[0])
    assert_allclose(UnobservedOutcome(LinearModel("", ())).scores(sample)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "working"),
    [
        ("logistic", tp.Learner(LogisticRegression())),
        ("logistic", "spline"),
        ("linear", tp.Learner(Ridge())),
        ("poisson", tp.Learner(Ridge())),
    ],
)
def test_other_models_of_the_outcome(family, working):
    (name,), (data, _) = COLUMNS[family], validated(*COLUMNS[family], wrong=0.05)
    fit = tp.fit(f"{name} ~ x + z | aux({name}_cheap)", data, expensive=name, family=family, working=working)
    assert (fit.bse < 0.85 * fit.original.bse).all()


def test_a_classifiers_probabilities_can_be_the_cheap_version():
    data, proxies = validated("case")
    labels, scores = (
        tp.fit("case ~ x", d, proxies=proxies)
        for d in (data, data.eval("case_cheap = 0.1 + 0.8 * case_cheap"))
    )
    assert (abs(scores.params - labels.params) < 0.1 * labels.bse).all()
    assert np.isnan(scores.diagnostics.agreement.loc["case", "sensitivity"])


def test_agreement_is_weighted_to_the_cohort():
    data, proxies = validated("case", "x")
    kept = MEASURED | (data["case_cheap"] == 1)
    data = data.assign(case=FULL["case"].map({0: "no", 1: "yes"}).where(kept), x=FULL["x"].where(kept))
    data["case_cheap"] = data["case_cheap"].map({0: "no", 1: "yes"})
    fit = tp.fit("case ~ x", data, proxies=proxies, strata="case_cheap")
    cells = fit.original.weights.groupby([data["case"], data["case_cheap"]]).sum()
    found = fit.diagnostics.agreement
    assert found.loc["case", "sensitivity"] == pytest.approx(cells["yes"]["yes"] / cells["yes"].sum())
    assert found.loc["case", "specificity"] == pytest.approx(cells["no"]["no"] / cells["no"].sum())
    assert found.loc["x", "correlation"] == pytest.approx(0.85, abs=0.05)
    assert "naive (biased)" in [text.get_text() for text in fit.plot(naive=True).get_legend().get_texts()]


def test_under_other_designs():
    data, proxies = validated("time", "event")
    chosen = MEASURED | (data["event_cheap"] == 1)
    data = data.assign(time=FULL["time"].where(chosen), event=FULL["event"].where(chosen), sub=MEASURED)
    formula = "Surv(time, event) ~ x + z"
    fit = tp.fit(formula, data, proxies=proxies, strata="event_cheap")
    assert_allclose(tp.fit(formula, data, proxies=proxies, subcohort="sub").params, fit.params)
    paired = tp.fit(
        formula, data.assign(pair=data.index // 2), proxies=proxies, strata="event_cheap", cluster="pair"
    )
    assert_allclose(paired.params, fit.params, atol=0.01)
    data, proxies = validated("y")
    twice = tp.fit(
        "y ~ x", pd.concat([data, data]).reset_index(), proxies=proxies, id="index", small_sample=False
    )
    assert_allclose(twice.bse, tp.fit("y ~ x", data, proxies=proxies, small_sample=False).bse)


def test_a_scan_is_the_fit():
    data, proxies = validated("case")
    features = {"gene": FULL[["x", "x2"]]}
    for formula, options in (("", {"proxies": proxies}), (" | aux(case_cheap)", {"expensive": "case"})):
        table, fit = (
            tp.scan(f"case ~ gene + z{formula}", data, features, **options),
            tp.fit(f"case ~ x2 + z{formula}", data, **options),
        )
        assert_allclose(
            table.loc["x2", ["estimate", "std_error"]].astype(float), [fit.params["x2"], fit.bse["x2"]]
        )


def test_an_outcome_with_gaps_is_never_guessed_to_be_expensive():
    with pytest.raises(tp.TwoPhaseError, match=r'expensive="case".*missing="drop"'):
        tp.fit("case ~ x", validated("case")[0])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (
            "case ~ x",
            {"expensive": "case", "working": "kernel"},
            '"kernel" cannot be used with an expensive outcome',
        ),
        ("case ~ x | aux(xs)", {"expensive": "case", "surrogate": True}, "surrogate=True cannot be used"),
        ("case ~ x", {"expensive": "case", "working": "default"}, "no cheap version"),
        ("Surv(time, case) ~ x | aux(xs)", {"expensive": "case"}, "Give that of 'case' in proxies="),
        ("case ~ x", {"proxies": {"case": "xs"}}, "two values, or be a probability"),
        ("case ~ x", {"proxies": {"case": "site"}}, "must be coded as 'case' is"),
        ("case ~ x", {"proxies": {"case": "nope"}}, "no column 'nope'"),
        ("case ~ x", {"proxies": ["case_cheap"]}, "proxies= must map"),
        ("y ~ x", {"proxies": {"case": "case_cheap"}}, "not among the formula's covariates or its outcome"),
        ("case ~ x", {"expensive": "case", "subcohort": "b"}, "needs to know who is a case"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit(formula, validated("case")[0], **options)


def test_there_is_no_naive_fit_without_every_cheap_version():
    with pytest.raises(tp.TwoPhaseError, match="no naive fit"):
        tp.fit("case ~ x", validated("case", "x")[0], proxies={"case": "case_cheap"}).compare(naive=True)
