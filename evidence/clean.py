"""How often a clean analysis warns. Set NHANES to that survey's file to add cohorts resampled from it."""

import os
import warnings

import design_cohorts
import hard_cohorts
import numpy as np
import outcome_cohorts
import pandas as pd
from common import Study

import twophase_formula as tp
from twophase_formula.simulation import paper_scenarios

SEED = 62000


def _wilms(model: str) -> hard_cohorts.Case:
    """Case-cohort studies within cohorts resampled from the Wilms tumour study."""
    children = tp.datasets.load_nwtco(complete=True).drop(columns="seqno")

    def draw(rng):
        cohort = children.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
        chosen = rng.random(len(cohort)) < 0.15
        return cohort.assign(chosen=chosen, unfav=cohort["unfav"].where(chosen | (cohort["rel"] == 1)))

    return hard_cohorts.Case(draw, f"{model} | aux(unfav_local)", {}, {"subcohort": "chosen"})


def _kinds() -> dict[str, list[hard_cohorts.Case]]:
    models = (
        "Surv(edrel, rel) ~ unfav + C(stage) + age_years",
        "rel ~ unfav * age_years",
        "rel ~ unfav + ns(age, 3)",
    )
    real = list(hard_cohorts.from_nhanes(os.environ["NHANES"]).values()) if "NHANES" in os.environ else []
    kinds = {
        "The paper's scenarios": [hard_cohorts.Case(s, s.formula, {}, s.options) for s in paper_scenarios()],
        "Hard cases": hard_cohorts.SIMULATED.values(),
        "Designs": design_cohorts.CASES.values(),
        "Expensive outcomes": outcome_cohorts.CASES.values(),
        "Resampled real cohorts": [*map(_wilms, models), *real],
    }
    return {kind: [case for case in cases if not case.may_warn] for kind, cases in kinds.items()}


def _warnings(cases: list[hard_cohorts.Case], count: int, seed: int) -> dict[str, object]:
    messages = []
    for k in range(count):
        case = cases[k % len(cases)]
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                tp.fit(case.formula, case.draw(np.random.default_rng([seed, k])), **case.options)
            except tp.TwoPhaseError as error:
                warnings.warn(f"Refused: {error}", stacklevel=1)
        messages += [str(caught[0].message)[:60]] if caught else []
    return {"analyses": count, "warned": len(messages), "messages": " | ".join(messages)}


def clean(study: Study) -> pd.DataFrame:
    tasks = {
        kind: (cases, study.replicates(200), SEED + k) for k, (kind, cases) in enumerate(_kinds().items())
    }
    return pd.DataFrame.from_dict(study.each("clean", _warnings, tasks), orient="index").reset_index(
        names="kind"
    )


if __name__ == "__main__":
    Study(__doc__, {"clean": clean}).run()
