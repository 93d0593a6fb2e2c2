"""Expensive outcomes: coverage, and with NHANES set to that survey's file, the gain beside PPI++'s."""

import os
import warnings

import numpy as np
import outcome_cohorts
import pandas as pd
from common import Study
from hard import judged

import twophase_formula as tp

SEED = 66000


def outcomes(study: Study) -> pd.DataFrame:
    return judged(study, "outcomes", outcome_cohorts.CASES, SEED)


def ppi(study: Study) -> pd.DataFrame:
    """Draws of 600 from one cohort. A gain is the ratio of mean squared distances from its full fit."""
    from ppi_py import ppi_logistic_pointestimate

    cohort, formula = pd.read_csv(os.environ["NHANES"]), "obese ~ age10 + female + black"
    x = np.column_stack([np.ones(len(cohort)), cohort[["age10", "female", "black"]]])
    y, reported, estimates = cohort["obese"].to_numpy(), cohort["obese_self"].to_numpy(), []
    for k in range(study.replicates(200)):
        seen = np.random.default_rng([SEED, k]).permutation(len(cohort)) < 600
        data = cohort.assign(obese=cohort["obese"].where(seen))
        binary = tp.fit(formula, data, proxies={"obese": "obese_self"})
        continuous = tp.fit(f"{formula} | aux(log(bmi_self))", data, expensive="obese")
        theirs = ppi_logistic_pointestimate(x[seen], y[seen], reported[seen], x[~seen], reported[~seen])
        estimates.append([binary.original.params, theirs, binary.params, continuous.params])
    with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
        full = tp.fit(formula, cohort).params
    squares = (np.array(estimates) - full.to_numpy()) ** 2
    table = {"term": full.index}
    for j, name in enumerate(("ppi", "binary", "continuous"), start=1):
        gain = squares[:, 0].mean(0) / squares[:, j].mean(0)
        relative = squares[:, 0] / squares[:, 0].mean(0) - squares[:, j] / squares[:, j].mean(0)
        table |= {name: gain, f"{name}_mce": gain * relative.std(0) / np.sqrt(len(squares))}
    return pd.DataFrame(table)


if __name__ == "__main__":
    Study(__doc__, {"outcomes": outcomes} | ({"ppi": ppi} if "NHANES" in os.environ else {})).run()
