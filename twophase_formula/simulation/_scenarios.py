"""The data-generating scenarios of Zhou and Wong's simulation studies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import TwoPhaseError
from .._options.models import Known
from .._options.validators import one_of, whole_number
from .._study import Array

_RESIDUAL_SD = 0.5
_STUDY_END = {"single": 2.42, "I": 2.45, "II": 1.81}
"""tau, which censors half the cohort."""
_LATENT_CORRELATION = {"I": 0.7, "II": 0.82}
_DETECTION_LIMIT = -1.0
_LARGEST_LOG_Z = 2.0
_NOISE_IN_SETTING_II = {0.3: 2.523, 0.7: 0.785}
_UPPER_STRATUM_SHARE = 0.7


@dataclass(frozen=True)
class Scenario:
    """One of the paper's scenarios. Call it with a NumPy generator, or a seed, to draw a cohort.

    The frame has the outcome (`Y`, or `T` and `D`), `X` (missing outside phase II), `Xstar`, `Z` unless
    the setting is "single", and the sampling `stratum`. No model has an intercept.

    Args:
        family: "linear", "logistic" or "cox".
        setting: "single" for the one-covariate scenarios S1 to S3; "I" for normal covariates; "II" for
            a log-normal Z, and a surrogate with a detection limit.
        rho: the correlation of X with its surrogate. Setting II has 0.3 and 0.7 only.
        sampling: "MCAR" for a simple random sample; "MAR" to take 70% of phase II from the cases, or from
            the top 30% of a continuous outcome.
    """

    family: str = "cox"
    setting: str = "I"
    rho: float = 0.7
    sampling: str = "MCAR"
    n: int = 1000
    n_phase2: int = 200

    def __post_init__(self) -> None:
        one_of("family", self.family, ("linear", "logistic", "cox"))
        one_of("setting", self.setting, _STUDY_END)
        one_of("sampling", self.sampling, ("MCAR", "MAR"))
        if whole_number("n_phase2", self.n_phase2, 1) > whole_number("n", self.n, 1):
            raise TwoPhaseError(f"n_phase2={self.n_phase2} is more than the cohort's n={self.n}.")
        if not 0 < self.rho <= 1 or (self.setting == "II" and self.rho not in _NOISE_IN_SETTING_II):
            raise TwoPhaseError(
                f"rho= must lie in (0, 1], and be 0.3 or 0.7 in setting II, not {self.rho!r}."
            )

    @property
    def truth(self) -> dict[str, float]:
        slope = math.log(2) if self.family == "cox" else 0.5 if self.setting == "single" else 1.0
        return {"X": slope} if self.setting == "single" else {"X": slope, "Z": 0.5}

    @property
    def formula(self) -> str:
        outcome = "Surv(T, D) ~" if self.family == "cox" else "Y ~ 0 +"
        return f"{outcome} {' + '.join(self.truth)} | aux(Xstar)"

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of `fit` that describe the design."""
        return {"strata": "stratum"} if self.sampling == "MAR" else {}

    @property
    def known(self) -> Known:
        """The true distribution of X given phase I, as a working model."""
        return Known(self._true_distribution)

    @property
    def _noise(self) -> float:
        return _NOISE_IN_SETTING_II[self.rho] if self.setting == "II" else math.sqrt(1 / self.rho**2 - 1)

    def _signal(self, x: Array) -> Array:
        return np.maximum(x, _DETECTION_LIMIT) if self.setting == "II" else x

    def _true_distribution(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        correlation, latent = _LATENT_CORRELATION.get(self.setting, 0.0), np.zeros(len(frame))
        if self.setting != "single":
            latent = np.log(frame["Z"].to_numpy()) if self.setting == "II" else frame["Z"].to_numpy()
        z = np.linspace(-5, 5, 41)
        points = correlation * latent[:, None] + math.sqrt(1 - correlation**2) * z
        errors = (frame["Xstar"].to_numpy()[:, None] - self._signal(points)) / max(self._noise, 1e-3)
        logs = -(z**2 + errors**2) / 2
        return points, np.exp(logs - logs.max(-1, keepdims=True))

    def _covariates(self, rng: np.random.Generator) -> dict[str, Array]:
        if self.setting == "single":
            return {"X": rng.normal(size=self.n)}
        latent = rng.normal(size=self.n)
        while self.setting == "II" and (rejected := latent > _LARGEST_LOG_Z).any():
            latent[rejected] = rng.normal(size=int(rejected.sum()))
        correlation = _LATENT_CORRELATION[self.setting]
        x = correlation * latent + math.sqrt(1 - correlation**2) * rng.normal(size=self.n)
        return {"X": x, "Z": np.exp(latent) if self.setting == "II" else latent}

    def _outcome(self, eta: Array, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
        """The outcome's columns, and who is in the oversampled stratum."""
        if self.family == "linear":
            y = eta + _RESIDUAL_SD * rng.normal(size=self.n)
            return {"Y": y}, y > np.quantile(y, 0.7)
        if self.family == "logistic":
            case = rng.logistic(size=self.n) < eta
            return {"Y": case.astype(int)}, case
        # The baseline hazard is t / 2.
        failure, end = np.sqrt(4 * rng.exponential(size=self.n) * np.exp(-eta)), _STUDY_END[self.setting]
        censoring = np.minimum(rng.uniform(0, 5 * end / 3, self.n), end)
        return {
            "T": np.minimum(failure, censoring),
            "D": (failure <= censoring).astype(int),
        }, failure <= censoring

    def __call__(self, rng: np.random.Generator | int | None = None) -> pd.DataFrame:
        rng = np.random.default_rng(rng)
        covariates = self._covariates(rng)
        surrogate = self._signal(covariates["X"]) + self._noise * rng.normal(size=self.n)
        eta = np.sum([slope * covariates[name] for name, slope in self.truth.items()], axis=0)
        outcome, upper = self._outcome(eta, rng)
        stratum = upper.astype(int) * (self.sampling == "MAR")
        from_upper = min(round(_UPPER_STRATUM_SHARE * self.n_phase2), int(stratum.sum()))
        measured = np.zeros(self.n, dtype=bool)
        for code, count in enumerate((self.n_phase2 - from_upper, from_upper)):
            measured[rng.permutation(np.flatnonzero(stratum == code))[:count]] = True
        covariates["X"] = np.where(measured, covariates["X"], np.nan)
        return pd.DataFrame({**outcome, **covariates, "Xstar": surrogate, "stratum": stratum})


def paper_scenarios() -> list[Scenario]:
    """The 36 scenarios behind the paper's Tables 1 to 8."""
    return [
        Scenario(family, setting, rho, sampling)
        for sampling in ("MCAR", "MAR")
        for family in ("linear", "logistic", "cox")
        for setting in _STUDY_END
        for rho in (0.3, 0.7)
    ]
