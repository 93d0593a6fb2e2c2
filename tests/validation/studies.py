"""One simulated cohort with an outcome for each family, sampled under each design."""

import numpy as np
import pandas as pd

import twophase_formula as tp

EXPENSIVE = ["x", "x2", "dose", "flag", "grade"]
OUTCOMES = {"linear": "y", "logistic": "case", "poisson": "count", "cox": "Surv(time, event)"}
DESIGNS = {
    "simple": {},
    "strata": {"strata": "cell"},
    "prob": {"prob": "p"},
    "selection": {"selection": "event + z"},
}


def cohort(n=500):
    """Times are coarse, so that most events are tied and many subjects enter at an event time."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=n)
    x = 0.4 * z + rng.normal(size=n)
    flag = (0.5 * x + rng.normal(size=n) > 0).astype(float)
    severity = 0.4 * z + rng.normal(size=n)
    exposure = rng.uniform(-0.3, 0.3, n)
    eta = 0.5 * x + 0.3 * z + 0.4 * flag
    failure, censoring = rng.exponential(np.exp(-eta)), rng.uniform(0, 1.5, n)
    time, event = np.ceil(20 * np.minimum(failure, censoring)) / 20, (failure < censoring).astype(int)
    return pd.DataFrame(
        {
            "z": z,
            "site": rng.choice(["a", "b", "c"], n),
            "exposure": exposure,
            "x": x,
            "x2": 0.3 * x + rng.normal(size=n),
            "dose": np.exp(x / 2),
            "flag": flag,
            "grade": np.array(["low", "mid", "top"])[np.digitize(severity, [-0.5, 0.5])],
            "x_star": x + 0.7 * rng.normal(size=n),
            "grade_star": severity + rng.normal(size=n),
            "y": eta + rng.normal(size=n),
            "case": (rng.logistic(size=n) < eta - 0.8).astype(int),
            "count": rng.poisson(np.exp(eta / 2 + exposure)),
            "entry": np.floor(14 * time * rng.uniform(size=n)) / 20,
            "time": time,
            "event": event,
            "cell": 2 * event + (z > 0),
            "p": 1 / (1 + np.exp(0.7 - 0.9 * event - 0.3 * z)),
            "lot": rng.uniform(size=n),
        }
    )


def sampled(design="strata", n=500):
    data = cohort(n)
    chance = {"simple": 0.4, "strata": np.array([0.25, 0.35, 0.6, 1])[data["cell"]]}.get(design, data["p"])
    data["measured"] = data["lot"] < chance
    data.loc[~data["measured"], EXPENSIVE] = np.nan
    return data


def fitted(family, terms="x + z | aux(x_star)", design="strata", *, outcome=None, data=None, **options):
    formula = f"{outcome or OUTCOMES[family]} ~ {terms}"
    data = sampled(design) if data is None else data
    return tp.fit(formula, data, family=family, **DESIGNS[design], **options)
