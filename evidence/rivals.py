"""This package beside complete cases, survey's raking and mice, on the same resampled real cohorts.

Set NHANES to that survey's file to add its studies. The truth is the fit to all the real people.
"""

import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import HERE, Study
from hard_cohorts import sample

import twophase_formula as tp

SEED = 69000
COHORT = 3000


class Real(NamedTuple):
    people: pd.DataFrame
    model: str
    expensive: str
    auxiliary: str
    by: str | None
    sizes: dict[int, int]

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        cohort = self.people.sample(COHORT, replace=True, random_state=rng, ignore_index=True)
        return sample(rng, cohort, self.expensive, cohort[self.by] if self.by else 0, self.sizes)


def _studies() -> dict[str, Real]:
    wilms = tp.datasets.load_nwtco(complete=True).eval("late = 1 * (stage > 2)")
    wilms = wilms.rename(columns={"edrel": "time", "rel": "event"})
    wilms = wilms[["time", "event", "unfav", "unfav_local", "late", "age_years"]]
    relapse = "Surv(time, event) ~ unfav + late + age_years"
    studies = {"Wilms: relapse on histology": Real(wilms, relapse, "unfav", "unfav_local", "event", {0: 400})}
    if "NHANES" not in os.environ:
        return studies
    used = [
        "waist",
        "bmi",
        "bmi_self",
        "hdl",
        "diabetes",
        "cotinine",
        "smoker_self",
        "hba1c",
        "time",
        "event",
    ]
    adults = pd.read_csv(os.environ["NHANES"])[[*used, "age", "female"]].dropna().query("time > 0")
    adults = adults.assign(obese=1 * (adults["bmi"] >= 30), log_cotinine=np.log(adults["cotinine"]))
    both, death = {0: 250, 1: 150}, "Surv(time, event) ~"
    for name, (model, *rest) in {
        "diabetes on waist": ("diabetes ~ waist", "waist", "bmi_self", "diabetes", both),
        "HDL on log cotinine": ("hdl ~ log_cotinine", "log_cotinine", "smoker_self", None, {0: 400}),
        "obesity on diabetes": ("obese ~ diabetes", "obese", "bmi_self", None, {0: 400}),
        "death on HbA1c": (f"{death} hba1c", "hba1c", "diabetes", "event", both),
    }.items():
        studies[f"NHANES: {name}"] = Real(adults, f"{model} + age + female", *rest)
    return studies


def _ours(real: Real, cohort: pd.DataFrame) -> pd.DataFrame:
    start = time.process_time()
    fit = tp.fit(f"{real.model} | aux({real.auxiliary})", cohort, strata="s", expensive=real.expensive)
    ours = fit.tidy().assign(method="This package", seconds=time.process_time() - start)
    return pd.concat([fit.original.tidy().assign(method="Complete cases"), ours])


def _compared(real: Real, replicates: int, seed: int) -> pd.DataFrame:
    cohorts = [real.draw(np.random.default_rng([seed, k])).assign(replicate=k) for k in range(replicates)]
    with warnings.catch_warnings(action="ignore", category=tp.TwoPhaseWarning):
        full, tables = tp.fit(real.model, real.people), [_ours(real, cohort) for cohort in cohorts]
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "cohorts.csv"), Path(folder, "results.csv")
        pd.concat(cohorts).to_csv(files[0], index=False)
        arguments = *files, full.family, real.model, real.expensive, real.auxiliary
        subprocess.run(["Rscript", HERE / "rivals.R", *arguments], check=True)
        table = pd.concat([*tables, pd.read_csv(files[1])], ignore_index=True)
    table["truth"] = table["term"].map(full.params.drop("Intercept", errors="ignore"))
    table = table.dropna(subset="truth").eval("error = estimate - truth")
    table = table.assign(square=table["error"] ** 2, covered=table.eval("conf_low < truth < conf_high"))
    found = table.groupby(["term", "method"], sort=False).agg(
        fits=("error", "size"),
        bias=("error", lambda errors: errors.mean() / errors.std()),
        squared_error=("square", "mean"),
        coverage=("covered", "mean"),
        seconds=("seconds", "median"),
    )
    found["squared_error"] /= found["squared_error"].xs("Complete cases", level="method")
    return found.reset_index()


def rivals(study: Study) -> pd.DataFrame:
    tasks = {
        name: (real, study.replicates(200), SEED + k) for k, (name, real) in enumerate(_studies().items())
    }
    return pd.concat(study.each("rivals", _compared, tasks), names=["study"]).reset_index(level="study")


if __name__ == "__main__":
    Study(__doc__, {"rivals": rivals}).run()
