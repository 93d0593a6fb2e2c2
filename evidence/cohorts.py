"""Cohorts that the paper does not study. Each is a function of a NumPy generator."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SLOPE = 0.5


def two_phase(frame: pd.DataFrame, upper, rng: np.random.Generator, n_phase2: int = 200) -> pd.DataFrame:
    """Measure X on up to half of phase II from the `upper` stratum, and on the rest from the other."""
    first = rng.permutation(np.flatnonzero(upper))[: n_phase2 // 2]
    second = rng.permutation(np.flatnonzero(~upper))[: n_phase2 - len(first)]
    return frame.assign(X=frame["X"].where(frame.index.isin([*first, *second])), stratum=upper)


def outcome(family: str, eta, rng: np.random.Generator, sd=0.5, rare: bool = False):
    """The outcome's columns, and the stratum to oversample."""
    n = len(eta)
    if family == "linear":
        y = eta + sd * rng.normal(size=n)
        return {"Y": y}, y > np.quantile(y, 0.7)
    if family == "logistic":
        case = rng.logistic(size=n) < eta - (3.8 if rare else 0.5)
        return {"Y": case.astype(int)}, case
    failure = rng.exponential(size=n) * np.exp(-eta) * (45 if rare else 1)
    censoring = rng.uniform(0, 2, n)
    return {
        "T": np.minimum(failure, censoring),
        "D": (failure <= censoring).astype(int),
    }, failure <= censoring


@dataclass(frozen=True)
class Harder:
    """X has a surrogate with correlation 0.7, and one feature makes the analysis hard."""

    family: str
    feature: str

    @property
    def covariates(self) -> list[str]:
        return [f"Z{j}" for j in range(7)] if self.feature == "8 covariates" else ["Z"]

    @property
    def formula(self) -> str:
        left = "Surv(T, D)" if self.family == "cox" else "Y"
        return f"{left} ~ X + {' + '.join(self.covariates)} | aux(Xstar)"

    def cohort(self, rng: np.random.Generator, n: int):
        z = rng.normal(size=(len(self.covariates), n))
        shared = z.sum(0) / np.sqrt(len(z))
        x = 0.5 * shared + np.sqrt(0.75) * rng.normal(size=n)
        if self.feature in ("skewed X", "zero-inflated X"):
            x = np.exp(0.7 * x) * (rng.random(n) < (0.5 if self.feature == "zero-inflated X" else 1))
        eta = SLOPE * x + 0.5 * shared
        if self.feature == "wrong outcome model":
            eta += 0.2 * x**2 - 0.3 * x * shared
        sd = 0.3 + 0.4 * np.abs(x) if self.feature == "heteroscedastic" else 0.5
        columns, upper = outcome(self.family, eta, rng, sd, rare=self.feature == "rare outcome")
        surrogate = x + 1.02 * x.std() * rng.normal(size=n)
        return pd.DataFrame(
            {**columns, "X": x, "Xstar": surrogate, **dict(zip(self.covariates, z, strict=True))}
        ), upper

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        frame, upper = self.cohort(rng, 3000 if self.feature == "rare outcome" else 1000)
        return two_phase(frame, upper, rng, 75 if self.feature == "75 in phase II" else 200)


@dataclass(frozen=True)
class FalseSurrogate:
    """The part of Xstar that is not X has its own effect on the outcome."""

    family: str
    direct: float

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        x, noise = rng.normal(size=(2, 1000))
        columns, upper = outcome(self.family, SLOPE * x + self.direct * noise, rng)
        return two_phase(pd.DataFrame({**columns, "X": x, "Xstar": x + 1.02 * noise}), upper, rng)


def _covariates(rng: np.random.Generator, n: int = 1000) -> tuple[pd.DataFrame, np.ndarray]:
    z = rng.normal(size=n)
    x = 0.5 * z + np.sqrt(0.75) * rng.normal(size=n)
    return pd.DataFrame({"X": x, "Z": z, "Xstar": x + 1.02 * rng.normal(size=n)}), SLOPE * (x + z)


def delayed_entry(rng: np.random.Generator) -> pd.DataFrame:
    """The cumulative baseline hazard is t^2 / 8, and subjects enter between 0 and 2."""
    frame, eta = _covariates(rng)
    entry = rng.uniform(0, 2, len(frame))
    failure = np.sqrt(entry**2 + 8 * rng.exponential(size=len(frame)) * np.exp(-eta))
    censoring = entry + rng.uniform(0.1, 2.5, len(frame))
    frame = frame.assign(entry=entry, T=np.minimum(failure, censoring), D=(failure <= censoring).astype(int))
    return two_phase(frame, failure <= censoring, rng)


def baseline_strata(rng: np.random.Generator) -> pd.DataFrame:
    """Three centres, whose baseline hazards differ in level and in shape."""
    frame, eta = _covariates(rng)
    centre = rng.integers(3, size=len(frame))
    failure = (rng.exponential(size=len(frame)) * np.exp(-eta) * (1 + centre)) ** (1 / (1 + centre / 2))
    censoring = rng.uniform(0, 2.5, len(frame))
    frame = frame.assign(
        centre=centre, T=np.minimum(failure, censoring), D=(failure <= censoring).astype(int)
    )
    return two_phase(frame, failure <= censoring, rng)


def counts(rng: np.random.Generator) -> pd.DataFrame:
    frame, eta = _covariates(rng)
    years = rng.uniform(0.5, 3, len(frame))
    y = rng.poisson(0.5 * years * np.exp(eta))
    return two_phase(frame.assign(Y=y, years=years), y >= 2, rng)


def many_auxiliaries(rng: np.random.Generator) -> pd.DataFrame:
    """X depends on 4 of 10 auxiliaries, through a square, an absolute value and a product."""
    a, z = rng.normal(size=(10, 3000)), rng.normal(size=3000)
    x = 0.5 * (a[0] ** 2 - 1) + np.abs(a[1]) + 0.3 * a[2] * a[3] + 0.3 * a[3] + 0.4 * rng.normal(size=3000)
    columns, upper = outcome("logistic", SLOPE * (x + z), rng)
    frame = pd.DataFrame({**columns, "X": x, "Z": z, **{f"A{j}": a[j] for j in range(10)}})
    return two_phase(frame, upper, rng, 600)
