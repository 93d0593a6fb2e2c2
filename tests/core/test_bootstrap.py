import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from samples import OUTCOMES, arrays, two_phase

import twophase_formula as tp
from twophase_formula._families.weighted import fit_weighted
from twophase_formula._numerics.broyden import find_root
from twophase_formula._update.draws import Draws, update_from_draws
from twophase_formula._working import equations
from twophase_formula._working.base import Sample
from twophase_formula._working.parametric import LinearModel

DATA = two_phase(n=600)


def boot(formula="y ~ x + z | aux(xs)", data=DATA, **options):
    return tp.fit(formula, data, **{"method": "bootstrap", "seed": 0, "strata": "event", **options})


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("design", [{"strata": "event"}, {"prob": "p"}, {"selection": "event + z"}])
def test_the_two_routes_agree(family, design):
    formula = f"{OUTCOMES[family]} ~ x + z | aux(xs)"
    analytic = tp.fit(formula, DATA, family=family, small_sample=False, **design)
    fit = boot(formula, family=family, **{"strata": None, **design})
    assert (abs(fit.params - analytic.params) < analytic.bse).all()
    assert_allclose(fit.bse, analytic.bse, rtol=0.25)
    assert_allclose(fit.original.params, analytic.original.params, rtol=1e-12)


@pytest.mark.parametrize("second", ["kernel", "linear"])
def test_a_seed_gives_one_result_for_any_number_of_jobs(second):
    fits = [boot(working=["default", second], n_boot=120, n_jobs=jobs) for jobs in (1, 2, 5)]
    for fit in fits[1:]:
        assert_array_equal(fit.cov_params(), fits[0].cov_params())
        assert_array_equal(fit.params, fits[0].params)
    assert not boot(working=["default", second], n_boot=120, seed=1).params.equals(fits[0].params)


def test_an_unseeded_fit_reports_the_seed_that_repeats_it():
    fit = boot(seed=None, n_boot=40, working="default")
    seed = int(str(fit.summary()).split("seed ")[1].split(",")[0])
    assert boot(seed=seed, n_boot=40, working="default").params.equals(fit.params)


def test_units_change_nothing():
    formula = "case ~ x + z | aux(xs)"
    plain = boot(formula, n_boot=60)
    changed = boot(formula, DATA.assign(x=1e4 * DATA["x"], z=DATA["z"] + 1e4), n_boot=60)
    assert_allclose(changed.params[["x", "z"]] * [1e4, 1], plain.params[["x", "z"]], rtol=1e-4)


def test_the_default_working_estimates_are_the_two_regressions():
    table = (
        boot(n_boot=40, strata=None, prob="p").working_estimates.query("model == 'default'").set_index("term")
    )
    design, measured = sm.add_constant(DATA[["z", "xs"]]), DATA["x"].notna()
    assert_allclose(table["cohort"], sm.OLS(DATA["y"], design).fit().params)
    assert_allclose(table["phase2"], sm.WLS(DATA["y"], design, weights=measured / DATA["p"]).fit().params)


@pytest.mark.parametrize("cells", [2**11, 2**18])
@pytest.mark.parametrize(
    ("formula", "has_line"),
    [
        ("Surv(time, event) ~ x + z", True),
        ("Surv(entry, tied, event) ~ z + I(2 * x - 1) + strata(site) + offset(years)", True),
        ("case ~ site + x + offset(years)", True),
        ("case ~ I(x + z)", False),
        ("case ~ x * z", False),
        ("y ~ x + z", False),
    ],
)
def test_the_short_cut_for_one_normal_variable_changes_no_equation(formula, has_line, cells, monkeypatch):
    _, design, (cohort, _, _) = arrays(f"{formula} | aux(xs)", DATA, strata="event")
    counts = design.frame.resample(0, slice(0, 5))
    weights, _ = design.reweight(counts)
    fit = fit_weighted(cohort.phase2_family, cohort.observed, weights, intercept=cohort.intercept)
    quick, plain = (LinearModel("", ()).posterior(Sample(cohort, counts, fit)) for _ in range(2))
    assert (quick.line() is not None) == has_line
    monkeypatch.setattr(plain, "line", lambda: None)
    monkeypatch.setattr(equations, "_CELLS", cells)
    for ours, reference in zip(*map(equations.mean_scores, (quick, plain)), strict=True):
        for draws in (np.arange(5), np.array([0, 2, 3])):
            theta = 1.5 * fit.theta[draws] + 0.2
            assert_allclose(ours(theta, draws), reference(theta, draws), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("penalty", [0.0, 0.04])
def test_the_working_equations_are_solved_with_their_penalty(penalty):
    """For a binary X the equations are finite sums, written out here."""
    _, design, sample = arrays("case ~ b + z | aux(bs)", DATA, prob="p")
    estimates, measured = LinearModel("", ()).estimates(sample, penalty), DATA["b"].notna()
    predictors, weights = sm.add_constant(DATA[["z", "bs"]]), measured / DATA["p"]
    model = sm.GLM(DATA["b"].fillna(0), predictors, sm.families.Binomial(), var_weights=weights).fit(
        tol=1e-13
    )
    observed = DATA.loc[measured, ["b", "z"]]
    centre = np.average(observed, axis=0, weights=weights[measured])
    sd = np.sqrt(np.average((observed - centre) ** 2, axis=0, weights=weights[measured]))
    for theta, w in ((estimates.phase2[0], weights), (estimates.cohort[0], np.ones(len(DATA)))):
        total, scores = 0.0, 0.0
        for b, prior in ((0, 1 - model.mu), (1, model.mu)):
            mean = 1 / (1 + np.exp(-(theta[0] + theta[1] * b + theta[2] * DATA["z"].to_numpy())))
            joint = prior * np.where(DATA["case"], mean, 1 - mean)
            columns = np.broadcast_arrays(1.0, (b - centre[0]) / sd[0], (DATA["z"] - centre[1]) / sd[1])
            total, scores = (
                total + joint,
                scores + joint * (DATA["case"].to_numpy() - mean) * np.array(columns),
            )
        ridge = 2 * penalty * design.m ** (-1 / 3) * theta * [0, *sd]
        assert_allclose(np.average(scores / total, axis=1, weights=w), ridge, atol=1e-8)


def test_the_penalty_is_chosen_by_family_and_by_outliers():
    def chosen(formula, **options):
        return (
            boot(formula, n_boot=60, **options)
            .working_estimates.query("model == 'linear'")["penalty"]
            .iloc[0]
        )

    assert chosen("y ~ x + z | aux(xs)") == 0
    assert chosen("case ~ x + z | aux(xs)") in (0.005, 0.01, 0.02, 0.04)
    assert chosen("case ~ x + z | aux(xs)", penalty=0.3) == 0.3
    # Without a surrogate the unpenalised equations are nearly flat, and their roots scatter.
    assert chosen("case ~ x + z", penalty=[0.5, 0]) == 0.5


def test_step_6_is_unbiased_despite_many_slopes():
    rng = np.random.default_rng(0)
    variances = [
        update_from_draws(
            Draws(np.zeros(1), rng.normal(size=(50, 1))), [Draws(np.zeros(20), rng.normal(size=(50, 20)))]
        ).covariance[0, 0]
        for _ in range(400)
    ]
    assert np.mean(variances) == pytest.approx(1, abs=4 * np.sqrt(2 / 29 / 400))


def test_the_solver_crosses_a_flat_stretch_and_reports_a_missing_root():
    def equations(theta, members):
        return np.where(members[:, None] == 0, (3 - theta) * (0.01 + (theta - 1) ** 2), 1 + theta**2)

    root = find_root(equations, np.zeros((2, 1)), np.ones(2, bool))
    assert root.converged.tolist() == [True, False]
    assert root.theta[0, 0] == pytest.approx(3, abs=1e-9)


def test_failed_draws_are_counted_and_reported():
    small = DATA.index.isin([*DATA.dropna().index[:2], *DATA.index[DATA["x"].isna()][:6]])
    with pytest.warns(tp.TwoPhaseWarning, match=r"\d+ of 200 bootstrap draws failed"):
        fit = boot(data=DATA.assign(small=small), strata="small", working="default")
    # A draw misses both of the small stratum's measured subjects with probability exp(-2).
    assert fit.diagnostics.failed_draws == pytest.approx(200 * np.exp(-2), abs=15)


def test_sequential_and_surrogate_updates():
    formula = "case ~ x + z | aux(xs)"
    sequential, assumed = boot(formula, combine="sequential"), boot(formula, surrogate=True)
    assert (sequential.bse < sequential.original.bse).all()
    analytic = tp.fit(formula, DATA, strata="event", surrogate=True)
    assert (abs(assumed.params - analytic.params) < analytic.bse).all()
    assert assumed.bse["x"] < 0.95 * sequential.bse["x"]


def test_too_few_draws():
    with pytest.raises(tp.TwoPhaseError, match="Raise n_boot"):
        boot(n_boot=8)


def test_the_progress_bar(capsys):
    boot(n_boot=30, progress=True)
    assert "30/30" in capsys.readouterr().err
    boot(n_boot=30, progress=False)
    assert capsys.readouterr().err == ""
