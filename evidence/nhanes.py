"""Draw phase IIs from a real cohort, and measure how far each estimator lands from the full-cohort fit.

Takes a CSV extract of NHANES 2003-2006 (CDC/NCHS) with the columns named below.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import RESULTS

import twophase_formula as tp

COVARIATES = "waist + age + female"
MODELS = {"hdl": ["hdl"], "diabetes": ["diabetes"], "Surv(time, event)": ["time", "event"]}
N_PHASE2, DRAWS = 500, 200


def measure(data: pd.DataFrame, outcome: str, columns: list[str]) -> dict[str, object]:
    """Phase II has equal numbers from each level of a binary outcome, or each third of a continuous one."""
    cohort = data.dropna(subset=[*columns, "waist", "age", "female"]).reset_index(drop=True)
    level = cohort[columns[-1]]
    cohort["sampled_from"] = level if level.nunique() == 2 else pd.qcut(level, 3, labels=False)
    with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
        full = tp.fit(f"{outcome} ~ {COVARIATES}", cohort).params["waist"]
    strata = list(cohort.groupby("sampled_from").indices.values())
    sizes = [len(part) for part in np.array_split(np.arange(N_PHASE2), len(strata))]
    rng, errors = np.random.default_rng(0), []
    for _ in range(DRAWS):
        chosen = np.concatenate(
            [rng.choice(rows, k, replace=False) for rows, k in zip(strata, sizes, strict=True)]
        )
        sample = cohort.assign(waist=cohort["waist"].where(cohort.index.isin(chosen)))
        fit = tp.fit(f"{outcome} ~ {COVARIATES} | aux(bmi_self)", sample, strata="sampled_from")
        errors.append([fit.original.params["waist"] - full, fit.params["waist"] - full])
    original, updated = np.mean(np.square(errors), axis=0)
    return {
        "outcome": outcome,
        "cohort": len(cohort),
        "full": full,
        "squared_distance_ratio": updated / original,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv")
    data = pd.read_csv(parser.parse_args().csv)
    table = pd.DataFrame([measure(data, outcome, columns) for outcome, columns in MODELS.items()])
    table.to_csv(RESULTS / "nhanes.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False))
