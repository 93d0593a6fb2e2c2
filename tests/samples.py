"""Simulated cohorts, and access to the arrays behind a fit."""

import numpy as np
import pandas as pd

from twophase_formula._analysis.setup import set_up
from twophase_formula._families.weighted import fit_weighted
from twophase_formula._options.keywords import Options
from twophase_formula._reading import read
from twophase_formula._working.base import Sample

NWTCO_TERMS = "unfav + C(stage) + age_years | aux(unfav_local)"
NWTCO_COX = f"Surv(edrel, rel) ~ {NWTCO_TERMS}"
OUTCOMES = {"linear": "y", "logistic": "case", "cox": "Surv(time, event)", "poisson": "count"}


def full_cohort(seed=0, n=800):
    """x, x2, b and g can serve as expensive variables; xs and bs are their surrogates."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.4 * z + rng.normal(size=n)
    b = (rng.logistic(size=n) < z).astype(float)
    eta = 0.5 * x + 0.4 * z + 0.3 * b
    failure, censoring = rng.exponential(size=n) * np.exp(-eta), rng.uniform(0, 2, n)
    time = np.minimum(failure, censoring)
    columns = {
        "x": x,
        "x2": 0.5 * x + rng.normal(size=n),
        "b": b,
        "g": np.array(["high", "low", "mid"], dtype=object)[np.digitize(x + rng.normal(size=n), [-0.6, 0.6])],
        "z": z,
        "site": np.array(["a", "b", "c"], dtype=object)[rng.integers(3, size=n)],
        "xs": x + 0.6 * rng.normal(size=n),
        "bs": np.where(rng.random(n) < 0.85, b, 1 - b),
        "y": eta + 0.5 * rng.normal(size=n),
        "case": (rng.logistic(size=n) < eta - 0.5).astype(int),
        "count": rng.poisson(np.exp(eta)),
        "time": time,
        "tied": np.ceil(10 * time),
        "entry": time * rng.uniform(0, 0.6, n),
        "event": (failure <= censoring).astype(int),
        "years": rng.uniform(0.5, 2, n),
    }
    return pd.DataFrame(columns)


def two_phase(seed=0, n=800):
    """Sampled with known probabilities `p`, which depend on `event`."""
    data = full_cohort(seed, n)
    data["p"] = np.where(data["event"] == 1, 0.45, 0.25)
    measured = np.random.default_rng([seed, 1]).random(n) < data["p"]
    return data.assign(**{name: data[name].where(measured) for name in ("x", "x2", "b", "g")})


def arrays(formula, data, family=None, ties="efron", **design):
    """The study, its design, and the sample that working models are given."""
    study = read(formula, data, **design).study
    cohort, sampling = set_up(study, Options.checked(family=family, ties=ties))
    fit = fit_weighted(
        cohort.phase2_family, cohort.observed, sampling.row_weights, intercept=cohort.intercept
    )
    return study, sampling, Sample(cohort, np.ones((1, cohort.n)), fit)
