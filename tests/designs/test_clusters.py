"""`cluster=`, `cohort_weights=` and `cohort_strata=`."""

import pickle

import design_cohorts
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import NWTCO_COX
from sklearn.linear_model import LinearRegression

import twophase_formula as tp

WILMS = tp.datasets.load_nwtco()
SURVEY = design_cohorts.survey(np.random.default_rng(0))
OPTIONS = {"strata": "s", "cluster": "cluster", "cohort_weights": "weight", "cohort_strata": "stratum"}
FORMULA = design_cohorts.LINEAR


@pytest.mark.parametrize(
    "options", [{"cluster": "one"}, {"cohort_weights": "equal"}, {"cluster": "one", "cohort_strata": "equal"}]
)
def test_a_design_that_says_nothing_changes_nothing(options):
    data = WILMS.assign(one=np.arange(len(WILMS)), equal=250.0)
    plain, other = (tp.fit(NWTCO_COX, data, strata="rel", **more) for more in ({}, options))
    assert_allclose(other.params, plain.params, rtol=1e-9)
    assert_allclose(other.bse, plain.bse, rtol=0.03)


def test_with_everyone_measured_it_is_the_cluster_sandwich():
    data = design_cohorts.clustered(np.random.default_rng(0), 30, 8)
    with pytest.warns(tp.TwoPhaseWarning, match="nothing to update"):
        fit = tp.fit("y ~ X + z + cluster(cluster)", data, small_sample=False)
    keywords = {"groups": data["cluster"], "use_correction": False}
    assert_allclose(fit.bse, smf.ols("y ~ X + z", data).fit(cov_type="cluster", cov_kwds=keywords).bse)


def test_the_variance_is_that_of_the_pseudo_values():
    """z = B'phi + a + R w e, totalled by PSU, with everything written out."""
    fit = tp.fit(FORMULA, SURVEY, small_sample=False, working="default", **OPTIONS)
    data, d = SURVEY.assign(one=1.0), SURVEY["weight"].to_numpy()
    R = data["X"].notna().to_numpy()
    w = (1 / data.groupby("s")["X"].transform(lambda x: x.notna().mean())).to_numpy()[R]

    def weighted_scores(columns, rows, weights):
        x, y = data.loc[rows, columns].to_numpy(), data.loc[rows, "y"].to_numpy()
        inverse = np.linalg.inv(x.T * weights @ x)
        theta = inverse @ (x.T * weights @ y)
        return theta, (d[rows] * (y - x @ theta))[:, None] * x @ inverse

    theta, psi = weighted_scores(["one", "X", "z"], R, d[R] * w)
    phi = weighted_scores(["one", "z", "a"], np.ones(len(d), bool), d)[1]
    columns = np.column_stack([phi, pd.get_dummies(data["s"])])
    root = np.sqrt(w * (w - 1))[:, None]
    z = columns @ np.linalg.lstsq(columns[R] * root, psi * root, rcond=None)[0]
    z[R] += w[:, None] * (psi - z[R])
    totals = pd.DataFrame(z).groupby([data["stratum"], data["cluster"]]).sum()
    centred = totals - totals.groupby(level=0).transform("mean")
    assert_allclose(fit.params, theta + z.sum(0), rtol=1e-9)
    assert_allclose(fit.cov_params(), 2 * centred.T @ centred, rtol=1e-8)
    assert_allclose(fit.original.weights, d[R] * w)


def test_the_degrees_of_freedom_are_at_most_psus_less_strata():
    fit = tp.fit(FORMULA, SURVEY.assign(cluster=SURVEY["cluster"] % 2), **OPTIONS)
    assert fit.df.max() <= 20
    assert fit.wald_test("X = 0").df_denom == pytest.approx(fit.df["X"])
    assert "40 by cluster; phase II took subjects" in str(fit.summary())


def test_very_few_clusters_warn():
    with pytest.warns(tp.TwoPhaseWarning, match="only 5 degrees of freedom"):
        tp.fit(FORMULA, SURVEY.assign(centre=SURVEY["cluster"] % 6), strata="s", cluster="centre")


def test_a_stratum_with_one_psu_is_named():
    with pytest.warns(tp.TwoPhaseWarning, match="one cluster only, such as stratum=3"):
        fit = tp.fit(FORMULA, SURVEY.query("cluster != 7"), **OPTIONS)
    assert_allclose(fit.bse, tp.fit(FORMULA, SURVEY, **OPTIONS).bse, rtol=0.15)


@pytest.mark.parametrize("name", ["Whole families", "Subjects in 40 hospitals", "Survey of 40 PSUs"])
def test_the_bootstrap_resamples_clusters(name):
    case = design_cohorts.CASES[name]
    data, options = case.draw(np.random.default_rng(0)), case.options | {"working": "default"}
    textbook = tp.fit(case.formula, data, small_sample=False, **options)
    drawn = tp.fit(case.formula, data, method="bootstrap", seed=0, n_boot=300, **options)
    assert_allclose(drawn.bse, textbook.bse, rtol=0.2)
    assert_allclose(drawn.original.bse, textbook.original.bse, rtol=0.2)


def test_a_saved_survey_fit_predicts_and_tests():
    data = SURVEY.assign(time=np.exp(-SURVEY["y"]), event=SURVEY.index % 4 > 0)
    fit = tp.fit("Surv(time, event) ~ X + z | aux(a)", data, **OPTIONS)
    saved, new = pickle.loads(pickle.dumps(fit)), pd.DataFrame({"X": [0.0], "z": [1.0]})
    assert saved.predict_survival(new, 1.0).equals(fit.predict_survival(new, 1.0))
    assert saved.wald_test(["X", "z"]) == fit.wald_test(["X", "z"])
    assert saved.weights.equals(fit.weights)


def test_a_scan_is_the_fit():
    features = {"gene": pd.DataFrame({"first": SURVEY["X"], "second": SURVEY["X"] ** 2})}
    table = tp.scan("y ~ gene + z | aux(a)", SURVEY, features, **OPTIONS)
    fit = tp.fit(FORMULA, SURVEY, **OPTIONS)
    assert_allclose(
        table.iloc[0, :3].astype(float), [fit.params["X"], fit.bse["X"], fit.pvalues["X"]], rtol=1e-7
    )


def test_per_sd_uses_the_survey_weights():
    fit, plain = (tp.fit(f"y ~ X + {z}", SURVEY, **OPTIONS) for z in ("per_sd(a)", "a"))
    sd = np.sqrt(np.cov(SURVEY["a"], aweights=SURVEY["weight"]))
    assert fit.params.iloc[2] == pytest.approx(plain.params["a"] * sd, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cohort_weights": "weight - 1"}, "cohort_weights= must be positive"),
        ({"cluster": "cluster", "cohort_size": 9000}, "cohort_size= cannot be used with cluster="),
        (
            {"cohort_weights": "weight", "design": tp.NestedCaseControl()},
            "design= cannot be used with cohort_w",
        ),
        ({"cluster": "cluster", "id": "stratum"}, "only some rows of the subject stratum"),
        ({"weights": "weight"}, "prob=.*cohort_weights="),
        ({"na.action": "omit"}, 'missing="drop"'),
    ],
)
def test_refusals(options, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit(FORMULA, SURVEY, **options)


@pytest.mark.parametrize("working", ["kernel", tp.Learner(LinearRegression())])
def test_models_that_leave_out_only_the_subject_are_refused_for_whole_clusters(working):
    case = design_cohorts.CASES["Whole families"]
    with pytest.raises(tp.TwoPhaseError, match="whole clusters"):
        tp.fit(case.formula, case.draw(np.random.default_rng(0)), **case.options, working=working)
