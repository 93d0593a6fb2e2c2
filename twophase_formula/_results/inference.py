"""Tests and intervals from an estimate and its covariance."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from .._errors import TwoPhaseError
from .._estimands.tails import critical_values, p_values
from .._numerics.linalg import kept_columns, whiten
from .._sampling.variance import Variance
from .._study import Array
from .._update.estimate import Estimate


def coefficient_columns(entry: Estimate, alpha: float, exponentiate: bool = False) -> dict[str, Array]:
    """As in R's broom, exponentiating leaves the standard error on the scale of the coefficient."""
    estimate, error = entry.params, np.sqrt(entry.covariance.diagonal())
    margin = critical_values(alpha, entry.df) * error
    with np.errstate(all="ignore"):
        scale = np.exp if exponentiate else np.array
        return {
            "estimate": scale(estimate),
            "std_error": error,
            "statistic": estimate / error,
            "p_value": p_values(estimate / error, entry.df),
            "conf_low": scale(estimate - margin),
            "conf_high": scale(estimate + margin),
        }


def coefficient_table(terms: list[str], entry: Estimate, alpha: float, exponentiate: bool) -> pd.DataFrame:
    return pd.DataFrame({"term": terms, **coefficient_columns(entry, alpha, exponentiate)})


@dataclass(frozen=True)
class WaldTest:
    """`statistic` is on the chi-squared scale.

    With finite `df_denom`, the p-value comes from the matching F statistic, which is what is printed.
    """

    statistic: float
    df: int
    p_value: float
    df_denom: float = float("inf")

    @property
    def pvalue(self) -> float:
        """`p_value`, under the name that statsmodels uses."""
        return self.p_value

    def __str__(self) -> str:
        if np.isfinite(self.df_denom):
            f = self.statistic * self.df_denom / (self.df * (self.df_denom + self.df - 1))
            return f"F = {f:.2f} on {self.df} and {self.df_denom:.1f} df, p = {self.p_value:.3g}"
        return f"chi-squared {self.statistic:.2f} on {self.df} df, p = {self.p_value:.3g}"


def chi_squared_test(statistic: float, df: int) -> WaldTest:
    return WaldTest(statistic, df, float(chdtrc(df, statistic)) if df else 1.0)


def wald_test(entry: Estimate, variance: Variance, matrix: Array, values: Array) -> WaldTest:
    """Small samples use Hotelling's approximation, which for one constraint is the t test of the summary."""
    root = whiten((matrix @ entry.covariance @ matrix.T)[None])
    if not kept_columns(root).all():
        raise TwoPhaseError("The constraints of the test are redundant or empty. Give independent ones.")
    statistic, r = float(((root[0] @ (matrix @ entry.params - values)) ** 2).sum()), len(matrix)
    df = entry.fixed_df
    if df is None:
        assert entry.influence is not None
        df = variance.joint_df(entry.influence.mapped(root[0] @ matrix))
    return hotelling_test(statistic, r, df)


def hotelling_test(statistic: float, r: int, df: float) -> WaldTest:
    """Of r constraints, whose covariance has `df` degrees of freedom."""
    if np.isinf(df):
        return chi_squared_test(statistic, r)
    df = max(df, r)
    return WaldTest(
        statistic, r, float(fdtrc(r, df - r + 1, statistic * (df - r + 1) / (df * r))), df - r + 1
    )


def test_table(tests: Iterable[tuple[str, WaldTest]]) -> pd.DataFrame:
    rows = [(term, test.statistic, test.df, test.df_denom, test.p_value) for term, test in tests]
    return pd.DataFrame(rows, columns=["term", "statistic", "df", "df_denom", "p_value"])
