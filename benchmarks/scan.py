"""The speed of `scan` and of other long jobs, on one core and on two."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from measures import unit

import twophase_formula as tp

FORMULA = "Surv(time, event) ~ gene + age + stage4 + grade3 | aux(surrogate)"
PAPER_GENES = 10_990


def simulated_study(patients, measured, genes, correlation):
    rng = np.random.default_rng(0)
    clinical = pd.DataFrame(
        {
            "age": rng.normal(60, 11, patients).round(),
            "stage4": rng.binomial(1, 0.16, patients),
            "grade3": rng.binomial(1, 0.87, patients),
        },
        index=[f"patient{i}" for i in range(patients)],
    )
    death = rng.exponential(1500 * np.exp(-0.02 * (clinical["age"] - 60) - 0.3 * clinical["stage4"]))
    censoring = rng.exponential(2300, patients)
    clinical = clinical.assign(time=np.ceil(np.minimum(death, censoring)), event=death <= censoring)
    names = [f"gene{j}" for j in range(genes)]
    expression, noise = rng.normal(size=(2, patients, genes))
    surrogate = correlation * expression + np.sqrt(1 - correlation**2) * noise
    return clinical, {
        "gene": pd.DataFrame(expression[:measured], clinical.index[:measured], names),
        "surrogate": pd.DataFrame(surrogate, clinical.index, names),
    }


def with_gaps(study, share=0.02):
    clinical, features = study
    gaps = np.random.default_rng(1).random(features["gene"].shape) < share
    return clinical, features | {"gene": features["gene"].mask(gaps)}


def scan(study, **options):
    table = tp.scan(FORMULA, *study, progress=False, **options)
    if (table["status"] != "ok").any():
        raise RuntimeError("Some genes were not fitted, so the timing would flatter the scan.")


def jobs():
    """Each with its number of genes, draws or replicates."""
    study, cox = partial(simulated_study, 450, 278, correlation=0.9), tp.simulation.Scenario("cox", "I", 0.7)
    bootstrap = {"method": "bootstrap", "n_boot": 6000, "seed": 0, "progress": False}
    return {
        "scan": (PAPER_GENES, partial(scan, study(PAPER_GENES))),
        "scan, 2% missing": (PAPER_GENES, partial(scan, with_gaps(study(PAPER_GENES)))),
        "scan, 800 genes": (800, partial(scan, study(800))),
        "scan, one by one": (400, partial(scan, study(400), working=["default", "kernel"])),
        "bootstrap": (6000, partial(tp.fit, cox.formula, cox(1), **bootstrap)),
        "simulation": (600, partial(tp.simulation.run, cox, replicates=600, progress=False)),
    }


def timed(job, n_jobs):
    start = time.perf_counter()
    job(n_jobs=n_jobs)
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore", tp.TwoPhaseWarning)
    scan(simulated_study(450, 278, 10, 0.9))
    for name, (count, job) in jobs().items():
        one, before, two, after = timed(job, 1), unit(), timed(job, 2), unit()
        rate = count * (before + after) / 2 / two
        print(
            f"{name:<20}{one:6.1f} s on one core, {two:5.1f} s on two ({one / two:.2f}): {rate:.0f} per unit"
        )
