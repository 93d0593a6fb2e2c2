"""phi*, against brute-force integration written out one subject at a time."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import OUTCOMES, arrays, two_phase
from scipy import stats
from scipy.special import expit

import twophase_formula as tp
from twophase_formula._families.base import Law, normal_rule
from twophase_formula._numerics import blocks
from twophase_formula._working import posterior
from twophase_formula._working.kernel import KernelModel
from twophase_formula._working.parametric import LinearModel, SplineModel

DATA = two_phase(n=300)


def package_scores(model, terms, family, data=DATA):
    """Scores of the raw columns, as (subjects, terms) in input order, and the coefficients."""
    study, _, sample = arrays(f"{OUTCOMES[family]} ~ {terms}", data, family, prob="p")
    scaling, scores = sample.original.scaling, model.scores(sample)[0]
    return np.linalg.solve(scaling.to_raw[0].T, scores).T[
        np.argsort(study.rows)
    ], sample.original.coefficients[0]


def brute_force(family, theta, rows, prior):
    """`rows` is (n, K, p), the design at each support point, and `prior` is (n, K)."""
    measured, w = DATA["x"].notna().to_numpy(), 1 / DATA["p"].to_numpy()
    eta = rows[:, :-1] @ theta
    rows, observed = rows[:, :-1], rows[:, -1]

    def mean(log_density, values):
        weights = prior * np.exp(log_density - log_density.max(1, keepdims=True))
        return np.einsum("nk,nkp->np", weights / weights.sum(1, keepdims=True), values)

    if family != "cox":
        y = DATA[OUTCOMES[family]].to_numpy()[:, None]
        fitted = {"linear": eta, "logistic": expit(eta), "poisson": np.exp(eta)}[family]
        sd = np.sqrt(np.average((y[:, 0] - observed @ theta)[measured] ** 2, weights=w[measured]))
        log_density = {
            "linear": lambda: stats.norm.logpdf(y, fitted, sd),
            "logistic": lambda: stats.bernoulli.logpmf(y, fitted),
            "poisson": lambda: stats.poisson.logpmf(y, fitted),
        }[family]()
        return mean(log_density, (y - fitted)[..., None] * rows)

    time, event = DATA["time"].to_numpy(), DATA["event"].to_numpy()
    at_risk = time[:, None] >= time
    totals = np.where(measured, w * np.exp(observed @ theta), 0) @ at_risk
    jumps = np.divide(event * measured * w, totals, out=np.zeros(len(time)), where=totals > 0)

    def log_density():
        return event[:, None] * eta - (at_risk @ jumps)[:, None] * np.exp(eta)

    for _ in range(2):
        risk = np.exp(eta)[..., None]
        totals = mean(log_density(), risk)[:, 0] @ at_risk
        means = at_risk.T @ mean(log_density(), risk * rows) / totals[:, None]
        jumps = event / totals
    exposure, drift = (at_risk @ jumps)[:, None, None], ((at_risk * jumps) @ means)[:, None]
    return mean(
        log_density(), event[:, None, None] * (rows - means[:, None]) - risk * (exposure * rows - drift)
    )


def design(family, points, columns):
    """The design at the support points, followed by that at the observed values."""
    values = {
        name: np.column_stack([np.broadcast_to(v, (len(DATA), np.shape(v)[-1])), DATA[name]])
        for name, v in points.items()
    }
    rows = np.stack(np.broadcast_arrays(1.0, *columns(z=DATA[["z"]].to_numpy(), **values)), axis=-1)
    return rows[..., 1:] if family == "cox" else rows


def regression(target, predictors):
    """The weighted regression's coefficients and residuals."""
    d = DATA.dropna()
    fit = sm.WLS(d[target], sm.add_constant(d[predictors]), weights=1 / d["p"]).fit()
    return fit.params, fit.resid.to_numpy()


def normal_model(target, predictors):
    params, residuals = regression(target, predictors)
    mean = params["const"] + DATA[predictors].fillna(0) @ params[predictors]
    return mean.to_numpy()[:, None], residuals


WEIGHTS = 1 / DATA.dropna()["p"].to_numpy()
GRID = np.linspace(-8, 8, 401)


def check(model, terms, family, points, columns, prior, atol):
    scores, theta = package_scores(model, terms, family)
    expected = brute_force(family, theta, design(family, points, columns), prior)
    assert_allclose(scores, expected, atol=atol * expected.std(0).max(), rtol=0)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize(
    ("terms", "columns"), [("x + z", lambda x, z: (x, z)), ("x * z", lambda x, z: (x, z, x * z))]
)
def test_normal_x(family, terms, columns, monkeypatch):
    mean, residuals = normal_model("x", ["z", "xs"])
    x = mean + np.sqrt(np.average(residuals**2, weights=WEIGHTS)) * GRID
    arguments = LinearModel("", ()), f"{terms} | aux(xs)", family, {"x": x}, columns, stats.norm.pdf(GRID)
    check(*arguments, 1e-5)
    # What is left is the error of the 12-node rule, and more nodes remove it.
    monkeypatch.setattr(Law, "rule", normal_rule(60))
    check(*arguments, 1e-9)


@pytest.mark.parametrize("family", OUTCOMES)
def test_curved_terms_are_integrated_over_the_range_of_phase_two(family):
    mean, residuals = normal_model("x", ["z", "xs"])
    x = np.clip(
        mean + np.sqrt(np.average(residuals**2, weights=WEIGHTS)) * GRID, DATA["x"].min(), DATA["x"].max()
    )
    terms = "x + I(x^2) + z | aux(xs)"
    check(LinearModel("", ()), terms, family, {"x": x}, lambda x, z: (x, x**2, z), stats.norm.pdf(GRID), 1e-2)


@pytest.mark.parametrize("family", OUTCOMES)
def test_two_continuous_variables(family):
    (first, r1), (second, r2) = normal_model("x", ["z", "xs"]), normal_model("x2", ["z", "xs"])
    nodes = np.stack(np.meshgrid(GRID[::10], GRID[::10])).reshape(2, -1)
    steps = np.linalg.cholesky(np.cov([r1, r2], aweights=WEIGHTS, bias=True)) @ nodes
    points, prior = {"x": first + steps[0], "x2": second + steps[1]}, stats.norm.pdf(nodes).prod(0)
    check(
        LinearModel("", ()), "x + x2 + z | aux(xs)", family, points, lambda x, x2, z: (x, x2, z), prior, 1e-6
    )


@pytest.mark.parametrize("family", OUTCOMES)
def test_a_binary_and_a_continuous_variable_that_interact(family):
    d = DATA.dropna()
    logit = sm.GLM(d["b"], sm.add_constant(d[["z", "xs"]]), sm.families.Binomial(), var_weights=WEIGHTS).fit(
        tol=1e-13
    )
    chance = logit.predict(sm.add_constant(DATA[["z", "xs"]])).to_numpy()[:, None]
    params, residuals = regression("x", ["z", "xs", "b"])
    b, nodes = np.repeat([0.0, 1.0], len(GRID)), np.tile(GRID, 2)
    mean = (params["const"] + DATA[["z", "xs"]] @ params[["z", "xs"]]).to_numpy()[:, None] + params["b"] * b
    points = {"x": mean + np.sqrt(np.average(residuals**2, weights=WEIGHTS)) * nodes, "b": b}
    prior = np.where(b == 1, chance, 1 - chance) * stats.norm.pdf(nodes)
    check(
        LinearModel("", ()),
        "x * b + z | aux(xs)",
        family,
        points,
        lambda x, b, z: (x, b, z, x * b),
        prior,
        1e-6,
    )


@pytest.mark.parametrize("family", OUTCOMES)
def test_the_binned_kernel_is_close_to_the_exact_one(family):
    donors, prior = DATA.dropna(), 1.0
    for name in ("z", "xs"):
        spread = min(donors[name].std(), stats.iqr(donors[name]) / 1.34)
        distance = (DATA[[name]].to_numpy() - donors[name].to_numpy()) / (
            0.9 * spread * len(donors) ** (-1 / 6)
        )
        prior = prior * np.exp(-(distance**2) / 2)
    prior = (prior + 1e-6) * WEIGHTS * (DATA.index.to_numpy()[:, None] != donors.index.to_numpy())
    scores, theta = package_scores(KernelModel("", (), None), "x + z | aux(xs)", family)
    expected = brute_force(family, theta, design(family, {"x": donors["x"]}, lambda x, z: (x, z)), prior)
    assert (np.sqrt(np.mean((scores - expected) ** 2, axis=0)) < 0.01 * expected.std(0)).all()


@pytest.mark.parametrize("model", [LinearModel("", ()), KernelModel("", (), None), SplineModel("", (), 4)])
@pytest.mark.parametrize("terms", ["x + z | aux(xs)", "g + x * z | aux(xs)"])
def test_chunks_change_nothing(model, terms, monkeypatch):
    whole = package_scores(model, terms, "cox")[0]
    monkeypatch.setattr(posterior, "_CELLS", 1)
    monkeypatch.setattr(blocks, "_STORED_CELLS", 0)
    assert_allclose(package_scores(model, terms, "cox")[0], whole, atol=1e-11)


def test_known_equals_linear_when_given_the_fitted_distribution():
    mean, residuals = normal_model("x", ["z", "xs"])
    known = tp.Known(lambda d: stats.norm(mean[:, 0], np.sqrt(np.average(residuals**2, weights=WEIGHTS))))
    options = {"prob": "p", "small_sample": False}
    fits = [tp.fit("case ~ x + z | aux(xs)", DATA, working=w, **options) for w in ("linear", known)]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-6)


def test_a_logarithm_is_modelled_on_its_own_scale():
    logged = tp.fit("y ~ log(e) + z | aux(xs)", DATA.assign(e=np.exp(DATA["x"])), prob="p")
    assert_allclose(logged.params, tp.fit("y ~ x + z | aux(xs)", DATA, prob="p").params, atol=1e-10)


@pytest.mark.parametrize("working", ["spline", "kernel"])
def test_flexible_models_find_a_curved_surrogate(working):
    rng = np.random.default_rng(0)
    a = rng.uniform(-2, 2, 4000)
    x = a**2 + 0.3 * rng.normal(size=4000)
    data = {"case": rng.logistic(size=4000) < x - 1, "a": a, "x": np.where(np.arange(4000) < 600, x, np.nan)}
    gains = tp.fit("case ~ x | aux(a)", data, working=["linear", working]).compare().query("term == 'x'")
    gains = gains.set_index("estimator")["relative_efficiency"]
    assert gains[working] > 2 * gains["linear"]
