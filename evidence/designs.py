"""Coverage and precision under each design, and nested case-control studies beside conditional logit."""

import warnings

import design_cohorts
import numpy as np
import pandas as pd
from common import Study
from hard import judged

import twophase_formula as tp

SEED = 63000


def designs(study: Study) -> pd.DataFrame:
    return judged(study, "designs", design_cohorts.CASES, SEED)


def _beside_clogit(case, draw, replicates: int, seed: int) -> dict[str, float]:
    """Efficiencies for X. Conditional logit is a Cox model with a stratum for each set."""
    estimates = []
    for k in range(replicates):
        cohort, sets = draw(np.random.default_rng([seed, k]))
        with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
            fit = tp.fit(case.formula, cohort, **case.options)
            within = sets["z"] - sets.groupby("set")["z"].transform("mean")
            clogit = tp.fit("Surv(one, case) ~ X + z + strata(set)", sets.assign(one=1, z=within))
        estimates.append([result.params["X"] for result in (clogit, fit.original, fit)])
    clogit, weighted, updated = ((np.array(estimates) - case.truth["X"]) ** 2).mean(0)
    return {"weighted": clogit / weighted, "updated": clogit / updated}


def nested(study: Study) -> pd.DataFrame:
    cases = design_cohorts.NESTED.items()
    tasks = {name: (*pair, study.replicates(500), SEED + 50 + k) for k, (name, pair) in enumerate(cases)}
    found = study.each("nested", _beside_clogit, tasks)
    return pd.DataFrame.from_dict(found, orient="index").reset_index(names="case")


if __name__ == "__main__":
    Study(__doc__, {"designs": designs, "nested": nested}).run()
