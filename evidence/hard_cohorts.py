"""Studies that are ordinary in practice and hard for the estimator, each with its known truth."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import twophase_formula as tp

LEFT = {"linear": "y", "poisson": "y", "logistic": "event", "cox": "Surv(time, event)"}
SLOPES = {"X": 0.5, "z": 0.3}


class Case(NamedTuple):
    draw: Callable[[np.random.Generator], pd.DataFrame]
    formula: str
    truth: dict[str, float]
    options: dict[str, object] = {"strata": "s"}  # noqa: RUF012
    may_warn: bool = False
    """No known estimator covers here, so an interval that misses must come with a warning."""


def sample(rng, frame, expensive, strata, sizes):
    """Measure `sizes[level]` subjects of each stratum, and all of a stratum that is not listed."""
    strata = np.zeros(len(frame), int) + np.asarray(strata)
    place = pd.Series(rng.random(len(frame))).groupby(strata).rank()
    measured = ~(place > pd.Series(strata).map(sizes))
    return frame.assign(s=strata, **{expensive: frame[expensive].where(measured)})


def people(rng, n):
    """X, its surrogate `a`, a confounder `z`, and the linear predictor for `SLOPES`."""
    x, z, noise = rng.normal(size=(3, n))
    x += 0.4 * z
    return pd.DataFrame({"X": x, "z": z, "a": x + 0.8 * noise}), 0.5 * x + 0.3 * z


def with_outcome(rng, frame, family, eta, risk=0.08, sd=0.7):
    """`risk` is about the share of cases where eta is zero."""
    n = len(frame)
    if family == "linear":
        return frame.assign(y=eta + sd * rng.normal(size=n), event=0)
    if family == "logistic":
        return frame.assign(event=(rng.logistic(size=n) < eta + np.log(risk)) * 1)
    time, end = rng.exponential(4.2 / risk * np.exp(-eta)), np.minimum(rng.uniform(0, 10, n), 6)
    return frame.assign(time=np.minimum(time, end), event=(time <= end) * 1)


def by_event(rng, frame, controls, cases=None, expensive="X"):
    return sample(rng, frame, expensive, frame["event"], {0: controls, 1: cases})


def rare_exposure(family):
    def draw(rng, n=5000):
        x, z = (rng.random(n) < 0.02) * 1.0, rng.normal(size=n)
        frame = pd.DataFrame({"X": x, "z": z, "a": (rng.random(n) < np.where(x, 0.8, 0.005)) * 1})
        return by_event(rng, with_outcome(rng, frame, family, 0.7 * x + 0.3 * z), 230)

    return Case(draw, f"{LEFT[family]} ~ X + z | aux(a)", {"X": 0.7, "z": 0.3})


def rare_levels(family, expensive):
    shares, effects, names = [0.6, 0.3, 0.07, 0.03], np.array([0, 0.3, 0.5, 0.8]), np.array(list("abcd"))

    def draw(rng, n=4000):
        (frame, _), (g, other) = people(rng, n), rng.choice(4, (2, n), p=shares)
        frame = frame.assign(g=names[g], reported=names[np.where(rng.random(n) < 0.85, g, other)])
        frame = with_outcome(rng, frame, family, 0.4 * frame["X"].to_numpy() + effects[g])
        return by_event(rng, frame, 300, expensive=expensive)

    formula = f"{LEFT[family]} ~ X + g | aux({'a' if expensive == 'X' else 'reported'})"
    return Case(draw, formula, {"X": 0.4, "g[T.c]": 0.5, "g[T.d]": 0.8})


def plain(family, n, controls, cases=None, risk=0.08):
    def draw(rng):
        frame, eta = people(rng, n)
        return by_event(rng, with_outcome(rng, frame, family, eta, risk), controls, cases)

    return Case(draw, f"{LEFT[family]} ~ X + z | aux(a)", SLOPES)


def sparse_interaction():
    def draw(rng, n=5000):
        (x, b), z = (rng.random((2, n)) < [[0.2], [0.15]]) * 1.0, rng.normal(size=n)
        frame = pd.DataFrame({"X": x, "b": b, "z": z, "a": np.where(rng.random(n) < 0.9, x, 1 - x)})
        return by_event(rng, with_outcome(rng, frame, "logistic", 0.5 * x * (1 + b) + 0.3 * (b + z)), 300)

    return Case(draw, "event ~ X * b + z | aux(a)", {"X": 0.5, "b": 0.3, "X:b": 0.5})


def overdispersed_counts():
    def draw(rng, n=3000):
        (frame, eta), years = people(rng, n), rng.uniform(0.5, 3, n)
        y = rng.poisson(0.15 * years * np.exp(eta) * rng.gamma(2, 0.5, n))
        return by_event(rng, frame.assign(y=y, years=years, event=(y > 0) * 1), 120, 120)

    formula = "y ~ X + z + offset(log(years)) | aux(a)"
    return Case(draw, formula, SLOPES, {"strata": "s", "family": "poisson"})


def large_weights(family):
    def draw(rng, n=20000):
        frame, eta = people(rng, n)
        frame = with_outcome(rng, frame, family, eta, 0.02)
        p = np.where(frame["event"], 0.4, np.clip(0.008 * np.exp(0.6 * frame["z"]), 0.002, 1))
        return frame.assign(p=p, X=frame["X"].where(rng.random(n) < p))

    return Case(draw, f"{LEFT[family]} ~ X + z | aux(a)", SLOPES, {"prob": "p"})


def thin_strata(cells, n=20000, controls=590, risk=0.021, by_surrogate=False):
    def draw(rng):
        frame, eta = people(rng, n)
        frame = with_outcome(rng, frame.assign(cell=rng.integers(cells, size=n)), "cox", eta, risk)
        strata = np.where(frame["event"], 2, by_surrogate & (frame["a"] > 1))
        return sample(rng, frame, "X", strata, dict.fromkeys((0, 1), controls // (1 + by_surrogate)))

    return Case(draw, "Surv(time, event) ~ X + z + strata(cell) | aux(a)", SLOPES)


def delayed_entry():
    def draw(rng, n=8000):
        (frame, eta), entry = people(rng, n), 40 + 30 * rng.beta(3, 1.5, n)
        time, end = rng.exponential(50 * np.exp(-eta)), rng.uniform(0.5, 3, n)
        frame = frame.assign(entry=entry, time=entry + np.minimum(time, end), event=(time <= end) * 1)
        return by_event(rng, frame, 200)

    return Case(draw, "Surv(entry, time, event) ~ X + z | aux(a)", SLOPES)


def many_covariates(family, count, m):
    names = [f"z{j}" for j in range(count)]

    def draw(rng, n=3000):
        z = rng.normal(size=(n, count))
        x = 0.4 * z[:, 0] + rng.normal(size=n)
        frame = pd.DataFrame(z, columns=names).assign(X=x, a=x + rng.normal(size=n))
        frame = with_outcome(rng, frame, family, 0.5 * x + z[:, :3] @ [0.3, -0.3, 0.2], 0.105, sd=0.5)
        return by_event(rng, frame, m if family == "linear" else m // 2, m // 2)

    return Case(draw, f"{LEFT[family]} ~ X + {' + '.join(names)} | aux(a)", {"X": 0.5, "z0": 0.3, "z1": -0.3})


def skewed_auxiliary():
    def draw(rng, n=1000):
        frame, eta = people(rng, n)
        frame["a"] = np.exp(1.3 * (frame["X"] + rng.normal(size=n)))
        return by_event(rng, with_outcome(rng, frame, "linear", eta, sd=0.25), 200)

    return Case(draw, "y ~ X + z | aux(a)", SLOPES)


def heavy_tails():
    def draw(rng, n=4000):
        frame, _ = people(rng, n)
        frame["X"] = np.exp(0.6 * frame["X"])
        eta = 0.3 * (frame["X"] + frame["z"]).to_numpy()
        return by_event(rng, with_outcome(rng, frame, "cox", eta, 0.06), 200, 200)

    return Case(draw, "Surv(time, event) ~ X + z | aux(a)", {"X": 0.3, "z": 0.3}, may_warn=True)


SIMULATED = {
    "2% exposed, logistic": rare_exposure("logistic"),
    "2% exposed, Cox": rare_exposure("cox"),
    "Rare levels of X, logistic": rare_levels("logistic", "g"),
    "Rare levels of a confounder, Cox": rare_levels("cox", "X"),
    "30 cases, logistic": plain("logistic", 6000, 150, risk=0.004),
    "30 cases, Cox": plain("cox", 6000, 150, risk=0.004),
    "Sparse interaction": sparse_interaction(),
    "Overdispersed counts": overdispersed_counts(),
    "Weights up to 500, logistic": large_weights("logistic"),
    "Weights up to 500, Cox": large_weights("cox"),
    "240 baseline strata": thin_strata(240),
    "40 baseline strata": thin_strata(40),
    "150 baseline strata, sampled by the surrogate": thin_strata(150, 6000, 400, 0.05, by_surrogate=True),
    "Delayed entry, thin risk sets": delayed_entry(),
    "8 covariates, linear": many_covariates("linear", 8, 200),
    "25 covariates, linear": many_covariates("linear", 25, 300),
    "20 covariates, logistic": many_covariates("logistic", 20, 400),
    "20 covariates, Cox": many_covariates("cox", 20, 400),
    "60 in phase II, linear": plain("linear", 1000, 60),
    "60 in phase II, logistic": plain("logistic", 1000, 30, 30, 0.25),
    "60 in phase II, Cox": plain("cox", 1000, 30, 30, 0.25),
    "Skewed auxiliary": skewed_auxiliary(),
    "Log-normal X, Cox": heavy_tails(),
}


def from_nhanes(path):
    """Cohorts of 4,000 drawn from real people. The truth is the fit to all of them."""
    used = [
        "waist",
        "bmi_self",
        "hdl",
        "diabetes",
        "sbp",
        "cotinine",
        "smoker_self",
        "hba1c",
        "time",
        "event",
    ]
    adults = pd.read_csv(path).dropna(subset=used).query("time > 0").eval("black = race == 'Black'")

    def case(model, expensive, auxiliary, by, sizes, may_warn=False):
        def draw(rng):
            cohort = adults.sample(4000, replace=True, random_state=rng, ignore_index=True)
            return sample(rng, cohort, expensive, cohort[by] if by else 0, sizes)

        model += f" {expensive} + age + female + black + sbp"
        with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
            truth = tp.fit(model, adults).params.drop("Intercept", errors="ignore").to_dict()
        return Case(draw, f"{model} | aux({auxiliary})", truth, may_warn=may_warn)

    return {
        "NHANES: cotinine, linear": case("hdl ~ bmi_self +", "cotinine", "smoker_self", None, {0: 300}),
        "NHANES: waist, logistic": case("diabetes ~", "waist", "bmi_self", "diabetes", {0: 200, 1: 150}),
        "NHANES: HbA1c, Cox": case(
            "Surv(time, event) ~", "hba1c", "diabetes", "event", {0: 200, 1: 200}, True
        ),
    }
