"""The default fit on studies that are hard for it. Set NHANES to that survey's file to add its cases."""

import os
import warnings

import hard_cohorts
import numpy as np
import pandas as pd
from common import Study

import twophase_formula as tp

SEED = 65000
LIMITS = {"bias": 0.35, "highest_coverage": 0.985, "warned": 0.05}
ALWAYS = {"squared_error": 1.1, "silent_misses": 0.075, "refused": 0.05}
LEAST_COVERAGE = 0.925


def judge(case: hard_cohorts.Case, replicates: int, seed: int) -> dict[str, object]:
    """Each figure is that of the worst term. `squared_error` is relative to the complete-case fit's."""
    truth, rows = pd.Series(case.truth), []
    for k in range(replicates):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                fit = tp.fit(case.formula, case.draw(np.random.default_rng([seed, k])), **case.options)
            except tp.TwoPhaseError:
                continue
        low, high = fit.conf_int().loc[truth.index].to_numpy().T
        errors = [result.params[truth.index] - truth for result in (fit, fit.original)]
        rows.append([*errors, (low < truth) & (truth < high), np.full(len(truth), bool(caught))])
    error, original, covered, warned = np.array(rows, float).swapaxes(0, 1)
    found = {
        "bias": max(abs(error.mean(0)) / error.std(0)),
        "lowest_coverage": covered.mean(0).min(),
        "highest_coverage": covered.mean(0).max(),
        "squared_error": max((error**2).sum(0) / (original**2).sum(0)),
        "warned": warned.mean(),
        "silent_misses": ((1 - covered) * (1 - warned)).mean(0).max(),
        "refused": 1 - len(rows) / replicates,
    }
    missed = [
        name for name, most in (ALWAYS if case.may_warn else ALWAYS | LIMITS).items() if found[name] > most
    ]
    missed += ["lowest_coverage"] * (not case.may_warn and bool(found["lowest_coverage"] < LEAST_COVERAGE))
    return found | {"missed": " ".join(missed)}


def judged(study: Study, label: str, cases: dict[str, hard_cohorts.Case], seed: int) -> pd.DataFrame:
    tasks = {name: (case, study.replicates(1000), seed + k) for k, (name, case) in enumerate(cases.items())}
    return pd.DataFrame.from_dict(study.each(label, judge, tasks), orient="index").reset_index(names="case")


def hard(study: Study) -> pd.DataFrame:
    path = os.environ.get("NHANES")
    return judged(
        study, "hard", hard_cohorts.SIMULATED | (hard_cohorts.from_nhanes(path) if path else {}), SEED
    )


if __name__ == "__main__":
    Study(__doc__, {"hard": hard}).run()
