"""Studies in which the outcome is validated on a subsample, each with its known truth."""

import numpy as np
import pandas as pd
from hard_cohorts import SLOPES, Case, sample, with_outcome

ERRORS = {
    "errors that depend on the covariates": lambda x, z: 0.04 + 0.2 * (x + z > 0.5),
    "a useless proxy": lambda x, z: 1.0,
    "a near-perfect proxy": lambda x, z: 0.01,
}
"""The chance that a record holds another subject's outcome."""


def _outcomes(rng, family, frame, risk):
    eta = (0.5 * frame["X"] + 0.3 * frame["z"]).to_numpy()
    if family == "poisson":
        return frame.assign(y=rng.poisson(risk * np.exp(eta)))
    return with_outcome(rng, frame, family, eta, risk)


def validated(family, error=None, n=3000):
    """With no `error`, the outcome is rare, and phase II is drawn by its cheap version."""
    names = {"cox": ["time", "event"], "logistic": ["event"]}.get(family, ["y"])

    def draw(rng):
        frame = pd.DataFrame(dict(zip("Xz", rng.normal(size=(2, n)), strict=True)))
        frame = _outcomes(rng, family, frame, 0.5 if error else 0.03)
        if family == "linear" and not error:
            frame["y"] = 0.5 * frame["X"] + 0.3 * frame["z"] + 6 * ((rng.random(n) < 0.03) - 0.03)
            frame["y"] += 0.5 * rng.normal(size=n)
        wrong = rng.random(n) < (error(frame["X"], frame["z"]) if error else 0.15)
        source = np.where(wrong, rng.integers(n, size=n), np.arange(n))
        frame = frame.assign(**{f"{name}_record": frame[name].to_numpy()[source] for name in names})
        flagged = frame[f"{names[-1]}_record"] > (3 if family == "linear" else 0)
        frame = sample(rng, frame, names[-1], 0 if error else flagged, {0: 400 if error else 600, 1: 80})
        return frame.assign(**{name: frame[name].where(frame[names[-1]].notna()) for name in names})

    left = "Surv(time, event)" if family == "cox" else names[0]
    options = {"strata": "s", "family": family, "proxies": {name: f"{name}_record" for name in names}}
    return Case(draw, f"{left} ~ X + z", SLOPES, options)


CASES = {
    f"{family}: {name}": validated(family, error)
    for family in ("linear", "logistic", "poisson", "cox")
    for name, error in (ERRORS | {"a rare outcome, sampled by its proxy": None}).items()
}
