"""The far tail of a scan's score test: its null rates, its power beside Wald's, and permuted TCGA scans.

`tails_permuted` reads the files that tcga.py describes, from the folder in the variable TCGA_FOLDER.
"""

import os
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import tcga
from common import Study
from scipy import special
from scipy.stats import chi2

import twophase_formula as tp

SEED = 68500
LEVELS = (0.05, 1e-3, 1e-4, 1e-5)
GENES_PER_COHORT = 2_000
NOTHING_PASSES = 1e-300

FEATURES = {
    "normal": lambda z, rng: z,
    "log-normal": lambda z, rng: np.exp(z),
    "zero-inflated": lambda z, rng: np.exp(z) * (z > 0.5),
    "heavy-tailed": lambda z, rng: z / np.sqrt(rng.gamma(1.5, 1 / 1.5, z.T.shape).T),
    "rare variant": lambda z, rng: (z > 1.75) * 1.0,
}


class Kind(NamedTuple):
    family: str
    feature: str
    few_events: bool = False
    by_outcome: bool = False
    confounded: bool = False
    """The feature is a function of age plus noise, so that its mean and spread both go with the risk."""
    differential: bool = False
    """The surrogate's mean and spread depend on the outcome."""
    heteroscedastic: bool = False
    """The feature is more spread where the errors are large, and so the reverse."""


KINDS = {
    "Cox, log-normal": Kind("cox", "log-normal"),
    "Cox, zero-inflated, few events, by outcome": Kind("cox", "zero-inflated", True, True),
    "Logistic, rare variant, few events, by outcome": Kind("logistic", "rare variant", True, True),
    "Linear, heavy-tailed, by outcome": Kind("linear", "heavy-tailed", by_outcome=True),
    "Poisson, log-normal, overdispersed": Kind("poisson", "log-normal"),
    "Cox, log-normal, related to age": Kind("cox", "log-normal", confounded=True),
    "Logistic, normal, surrogate related to outcome": Kind("logistic", "normal", True, differential=True),
    "Linear, normal, heteroscedastic": Kind("linear", "normal", heteroscedastic=True),
    "Linear, log-normal, heteroscedastic": Kind("linear", "log-normal", heteroscedastic=True),
}
POWER = {
    "Cox": (Kind("cox", "normal"), 0.30),
    "Cox, few events, by outcome": (Kind("cox", "normal", True, True), 0.75),
    "Logistic": (Kind("logistic", "normal"), 0.55),
    "Linear": (Kind("linear", "normal"), 0.25),
    "Poisson": (Kind("poisson", "normal"), 0.25),
}


def outcome(kind, eta, rng):
    """The outcome's columns, and who is a case."""
    if kind.family == "cox":
        death, end = (
            rng.exponential(np.exp(-eta)),
            rng.exponential(0.07 if kind.few_events else 1.6, len(eta)),
        )
        return {"y": np.minimum(death, end), "event": death < end}, death < end
    if kind.family == "logistic":
        y = rng.random(len(eta)) < special.expit(eta - (2.8 if kind.few_events else 0.5))
        return {"y": y * 1}, y
    y = eta + rng.normal(size=len(eta))
    if kind.family == "poisson":
        y = rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, len(eta)))
    return {"y": y}, y > np.quantile(y, 0.85)


def scan(kind, genes, rng, effect=0.0, n=500, **options):
    """One cohort. The first gene has the `effect`."""
    age, sex = rng.normal(size=n), rng.binomial(1, 0.5, n)
    z = rng.standard_normal((genes, n)).T
    columns, case = outcome(kind, 0.5 * age + 0.3 * (sex - 0.5) + effect * z[:, 0], rng)
    x = FEATURES[kind.feature](z, rng)
    if kind.confounded:
        x = (x - np.exp(0.5)) * np.exp(0.3 * age[:, None]) + age[:, None]
    if kind.heteroscedastic:
        x = x * np.sqrt(0.7 + 0.3 * (columns["y"] - 0.5 * age - 0.3 * (sex - 0.5)) ** 2)[:, None]
    noise = rng.standard_normal((genes, n)).T * 0.6 * x.std()
    surrogate = x + (noise * (1 + 0.5 * case[:, None]) + case[:, None] if kind.differential else noise)
    measured = case | (rng.random(n) < 0.25) if kind.by_outcome else rng.random(n) < 0.55
    index = pd.Index(np.arange(n), name="id")
    clinical = pd.DataFrame(columns | {"age": age, "sex": sex, "stratum": case}, index)
    features = {
        "gene": pd.DataFrame(x, index, copy=False)[measured],
        "surrogate": pd.DataFrame(surrogate, index, copy=False),
    }
    formula = f"{'Surv(y, event)' if kind.family == 'cox' else 'y'} ~ gene + age + sex | aux(surrogate)"
    options |= {"family": kind.family, "strata": "stratum" if kind.by_outcome else None}
    return quiet_scan(formula, clinical, features, **options)


def quiet_scan(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tp.TwoPhaseWarning)
        return tp.scan(*arguments, n_jobs=1, progress=False, **options)


def rates(tables):
    """As multiples of the nominal rate."""
    p = pd.concat([table["p_value"][table["test"] == "score"] for table in tables]).dropna()
    inflation = chi2.isf(p.median(), 1) / chi2.median(1)
    return {"tests": len(p), **{f"at_{a:g}": (p < a).mean() / a for a in LEVELS}, "inflation": inflation}


def null_rates(number, kind, tests):
    rng = np.random.default_rng([SEED, number])
    cohorts = range(-(-tests // GENES_PER_COHORT))
    return rates(scan(kind, GENES_PER_COHORT, rng, screen=NOTHING_PASSES) for _ in cohorts)


def power_of(number, kind, effect, replicates):
    rng = np.random.default_rng([SEED, 100 + number])
    table = pd.concat(scan(kind, 1, rng, effect) for _ in range(replicates))
    score, wald = (table[column] < 1e-5 for column in ("p_value", "wald_p_value"))
    return {
        "cohorts": replicates,
        "score": score.mean(),
        "wald": wald.mean(),
        "error": (1 * score - wald).sem(),
    }


def permuted_rates(number, study, tests):
    """Whole clinical rows are permuted, which frees them of the genes and of who was measured."""
    rng = np.random.default_rng([SEED, 200 + number])
    clinical, features = tcga.load(study)
    orders = (rng.permutation(clinical.index) for _ in range(-(-tests // features["gene"].shape[1])))
    cohorts = (clinical.set_axis(order).loc[clinical.index] for order in orders)
    return rates(quiet_scan(tcga.FORMULA, cohort, features, screen=NOTHING_PASSES) for cohort in cohorts)


def table_of(study, label, work, cases, size):
    tasks = {name: (k, *case, study.replicates(size)) for k, (name, case) in enumerate(cases.items())}
    return pd.DataFrame([{"case": name} | row for name, row in study.each(label, work, tasks).items()])


def tails_null(study):
    return table_of(study, "tails-null", null_rates, {name: (k,) for name, k in KINDS.items()}, 400_000)


def tails_power(study):
    return table_of(study, "tails-power", power_of, POWER, 400)


def tails_permuted(study):
    return table_of(
        study, "tails-permuted", permuted_rates, {k: (s,) for k, s in tcga.STUDIES.items()}, 40_000
    )


if __name__ == "__main__":
    parts = [tails_null, tails_power, *[tails_permuted] * ("TCGA_FOLDER" in os.environ)]
    Study(__doc__, {part.__name__: part for part in parts}).run()
