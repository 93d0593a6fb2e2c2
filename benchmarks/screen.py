"""The speed and memory of `scan` with `screen=`, on float32 features in memory-mapped files.

    python benchmarks/screen.py [--subjects 50000 500000] [--genes 3000] [--folder PATH]

A tenth of the cohort is measured, and there are 15 covariates. The files take 4.4 bytes for each subject and
gene. The time of full fits is extrapolated from the first `--fits` genes, which include all that matter.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import twophase_formula as tp

COVARIATES = [f"z{k}" for k in range(15)]
FORMULA = f"Surv(time, event) ~ gene + {' + '.join(COVARIATES)} | aux(surrogate)"
SCREEN, REAL = 0.001, 3


def simulated_study(n, genes, folder):
    rng, m = np.random.default_rng(0), n // 10
    files = {
        name: np.lib.format.open_memmap(folder / f"{name}.npy", "w+", np.float32, (genes, rows))
        for name, rows in (("gene", m), ("surrogate", n))
    }
    clinical = pd.DataFrame(rng.normal(size=(n, len(COVARIATES))), columns=COVARIATES)
    eta = 0.1 * clinical.sum(axis=1).to_numpy()
    for j in range(genes):
        x, noise = rng.standard_normal((2, n), dtype=np.float32)
        files["gene"][j], files["surrogate"][j] = x[:m], 0.8 * x + 0.6 * noise
        if j < REAL:
            eta += 0.15 * x
    for values in files.values():
        values.flush()
    death, end = rng.exponential(np.exp(-eta)), rng.exponential(0.25, n)
    clinical = clinical.assign(time=np.minimum(death, end), event=death < end).rename_axis("id")
    return clinical, {
        name: pd.DataFrame(values.T, clinical.index[: values.shape[1]], copy=False)
        for name, values in files.items()
    }


def timed(clinical, features, genes=None, **options):
    features = {name: frame.iloc[:, :genes] for name, frame in features.items()}
    start, cpu = time.perf_counter(), time.process_time()
    table = tp.scan(FORMULA, clinical, features, progress=False, **options)
    if table["p_value"].isna().any():
        raise RuntimeError("Some genes were not tested, so the timing would flatter the scan.")
    return table, time.perf_counter() - start, time.process_time() - cpu


def measure(n, genes, fits, jobs, folder):
    with tempfile.TemporaryDirectory(dir=folder) as own:
        study = simulated_study(n, genes, Path(own))
        table, seconds, cpu = timed(*study, screen=SCREEN, n_jobs=jobs)
        full, full_seconds, full_cpu = timed(*study, fits, n_jobs=jobs)
        # Tracing slows the scan, so memory has a run of its own. It does not grow with the genes.
        tracemalloc.start()
        timed(*study, 2**24 // n, screen=SCREEN, n_jobs=jobs)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    found = full.index[full["p_value"] < 0.05 / genes]
    return {
        "subjects": n,
        "fitted": int((table["status"] == "ok").sum()),
        "seconds": seconds,
        "cpu_seconds": cpu,
        "times_faster": full_seconds / fits * genes / seconds,
        "times_less_cpu": full_cpu / fits * genes / cpu,
        "allocated_mib": peak / 2**20,
        "found": len(found),
        "lost": int((table["status"][found] != "ok").sum()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--subjects", type=int, nargs="+", default=[50_000, 500_000])
    parser.add_argument("--genes", type=int, default=3000)
    parser.add_argument("--fits", type=int, default=24)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--folder", type=Path, help="for the files; by default, the system's temporary one")
    given = parser.parse_args()
    warnings.simplefilter("ignore", tp.TwoPhaseWarning)
    results = pd.DataFrame(
        measure(n, given.genes, given.fits, given.jobs, given.folder) for n in given.subjects
    )
    print(results.assign(growth=results["seconds"] / results["seconds"][0]).round(1).to_string(index=False))
