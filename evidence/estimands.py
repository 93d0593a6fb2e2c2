"""Coverage and width of the intervals for risks and contrasts, and the test of proportional hazards.

The true values are integrals over the model, by Monte Carlo on a cohort of 400,000.
"""

import warnings

import numpy as np
import pandas as pd
from common import Study
from hard_cohorts import sample
from scipy import special

import twophase_formula as tp

SEED = 64000
PERSON, TIME = pd.DataFrame({"X": [1.0], "z": [0.0]}), 1.0


def _hazards(X, z):
    return 0.08 * np.exp(0.5 * X + 0.3 * z), 0.15 * np.exp(0.4 * z - 0.2 * X)


def _chance(X, z):
    return special.expit(-1.5 + 0.5 * X + 0.3 * z)


def cohort(rng, n=3000, fading=0.0):
    """Two competing causes and a binary outcome. `fading` is lost from X's effect after time 0.6."""
    z = rng.normal(size=n)
    X = 0.4 * z + rng.normal(size=n)
    first, second = _hazards(X, z)
    wait = rng.exponential(size=n) / first
    wait = np.where(wait < 0.6, wait, 0.6 + (wait - 0.6) * np.exp(fading * X))
    ends = np.array([rng.uniform(0.5, 2.5, n), wait, rng.exponential(size=n) / second])
    columns = {
        "X": X,
        "z": z,
        "a": X + 0.8 * rng.normal(size=n),
        "time": ends.min(0),
        "cause": ends.argmin(0),
    }
    return pd.DataFrame(columns | {"y": 1 * (rng.random(n) < _chance(X, z))})


def _cox(data, cause=1, **design):
    return tp.fit(f"Surv(time, cause == {cause}) ~ X + z | aux(a)", data, **design)


def _sampled(rng, data):
    return sample(rng, data.copy(), "X", data["cause"], {0: 250, 1: 200, 2: 100})


def truth() -> dict[str, float]:
    data = cohort(np.random.default_rng(SEED - 1), 400_000)
    risks = [1 - np.exp(-TIME * _hazards(x, data["z"])[0]).mean() for x in (0, 1)]
    chances, (first, second) = [_chance(x, data["z"]).mean() for x in (0, 1)], _hazards(1.0, 0.0)
    with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
        c, auc = (fit.concordance()["estimate"][0] for fit in (_cox(data), tp.fit("y ~ X + z", data)))
    either = (1 - np.exp(-TIME * (first + second))) / (first + second)
    return {
        "Contrast": 0.8,
        "Cumulative incidence, first cause": first * either,
        "Cumulative incidence, second cause": second * either,
        **_compared("Cox", risks),
        "C-index": c,
        "Mean of X": 0.0,
        **_compared("Logistic", chances),
        "AUC": auc,
    }


def _compared(family, risks):
    found = {"risk at 0": risks[0], "risk at 1": risks[1], "difference": risks[1] - risks[0]}
    return {f"{family}, standardised {k}": v for k, v in (found | {"ratio": risks[1] / risks[0]}).items()}


def _limits(first, second, logistic):
    """In the order of `truth`."""
    tables = [
        first.t_test("X + z"),
        tp.cumulative_incidence({1: first, 2: second}, PERSON, TIME),
        first.standardize("X", [0, 1], TIME),
        first.concordance(),
        first.describe("X").query("statistic == 'mean'"),
        logistic.standardize("X", [0, 1]),
        logistic.concordance(),
    ]
    return np.concatenate([table[["conf_low", "conf_high"]] for table in tables])


def _intervals(k: int):
    rng = np.random.default_rng([SEED, k])
    data = cohort(rng)
    timed, binary = _sampled(rng, data), sample(rng, data.copy(), "X", data["y"], {0: 250, 1: 250})
    with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
        fits = [_cox(timed, cause, strata="s") for cause in (1, 2)]
        fits.append(tp.fit("y ~ X + z | aux(a)", binary, strata="s"))
        return _limits(*fits), _limits(*(fit.original for fit in fits))


def _in_blocks(study: Study, label: str, work, replicates: int):
    count = study.replicates(replicates)
    blocks = {str(k): (range(k, min(k + 100, count)),) for k in range(0, count, 100)}
    return np.concatenate(list(study.each(label, lambda ks: [work(k) for k in ks], blocks).values()))


def estimands(study: Study) -> pd.DataFrame:
    true = pd.Series(truth())
    low, high = np.moveaxis(_in_blocks(study, "estimands", _intervals, 1000), -1, 0)
    coverage, width = ((low < true.to_numpy()) & (true.to_numpy() < high)).mean(0), (high - low).mean(0)
    found = {"coverage": coverage[0], "complete_case_coverage": coverage[1], "width": width[0] / width[1]}
    return pd.DataFrame(found, true.index).reset_index(names="estimand")


def proportionality(study: Study) -> pd.DataFrame:
    def p_values(k, fading):
        rng = np.random.default_rng([SEED + 1, k])
        data = cohort(rng, fading=fading)
        with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
            fit = _cox(_sampled(rng, data), strata="s")
            return [each.test_proportional_hazards()["p_value"] for each in (fit, fit.original, _cox(data))]

    tables = []
    for fading, replicates in ((0.0, 6000), (0.35, 400)):
        p = _in_blocks(study, f"proportionality-{fading}", lambda k, f=fading: p_values(k, f), replicates)
        table = pd.DataFrame((p < 0.05).mean(0).T, columns=["updated", "complete_cases", "full_cohort"])
        tables.append(table.assign(fading=fading, term=["X", "z", "GLOBAL"]))
    return pd.concat(tables)


if __name__ == "__main__":
    Study(__doc__, {"estimands": estimands, "proportionality": proportionality}).run()
