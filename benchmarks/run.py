"""Time this package beside its peers, in units of one lifelines Cox fit of the same 1,000 rows."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import scan
from lifelines import CoxPHFitter

import twophase_formula as tp
from twophase_formula import r
from twophase_formula.simulation import Scenario

COX = Scenario("cox", "I", 0.7)


def seconds(work, repeats):
    """The median of several runs, after one that warms the caches."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def fit_seconds(scenario, repeats, **options):
    """The median over cohorts, since the number of solver steps depends on the data."""
    times = []
    for seed in range(5):
        data = scenario(seed)
        times.append(seconds(lambda d=data: tp.fit(scenario.formula, d, progress=False, **options), repeats))
    return float(np.median(times))


def raking_seconds():
    with tempfile.TemporaryDirectory() as folder:
        COX(0).to_csv(path := Path(folder) / "cohort.csv", index=False)
        return float(subprocess.check_output(["Rscript", Path(__file__).with_name("raking.R"), path, "21"]))


def large_fit(n):
    scenario = replace(COX, n=n, n_phase2=n // 5)
    data = scenario(0)
    elapsed = seconds(lambda: tp.fit(scenario.formula, data, working=["default", "linear", "kernel"]), 1)
    return {"seconds": elapsed, "peak_mib": scan.peak_mib()}


def main(tcga):
    complete = replace(COX, n_phase2=1000)(0)[["T", "D", "X", "Z"]]
    boot, fit = {"method": "bootstrap", "seed": 0}, tp.fit(COX.formula, COX(0))

    def unit():
        return seconds(lambda: CoxPHFitter().fit(complete, "T", "D"), 11)

    timings = {
        "tp.fit": lambda: fit_seconds(COX, 21),
        "survey's raking, in R": raking_seconds,
        "the R reference, through r.validate": lambda: seconds(lambda: r.validate(fit), 3),
        "bootstrap": lambda: fit_seconds(COX, 1, **boot),
        "bootstrap, one core": lambda: fit_seconds(COX, 1, n_jobs=1, **boot),
        "bootstrap, default + kernel": lambda: fit_seconds(COX, 1, working=["default", "kernel"], **boot),
        "bootstrap, penalised logistic": lambda: fit_seconds(replace(COX, family="logistic"), 1, **boot),
    }
    for name, timing in timings.items():
        # The unit is timed on both sides, since a shared machine's speed drifts.
        before, elapsed, after = unit(), timing(), unit()
        one = (before + after) / 2
        print(f"{name:<36}{1000 * elapsed:8.1f} ms{elapsed / one:8.2f} units of {1000 * one:.0f} ms")
    sizes = 100_000, 1_000_000
    small, large = (
        json.loads(subprocess.check_output([sys.executable, __file__, f"--rows={n}"])) for n in sizes
    )
    print(
        f"\n100,000 rows: {small}\n1,000,000 rows: {large}\nratio: {large['seconds'] / small['seconds']:.1f}"
    )
    print(f"\nscan: {scan.speed(unit(), tcga)}\nscan of the paper's size: {scan.paper_size()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tcga", help="the folder of TCGA files; by default, a simulated study of that shape"
    )
    parser.add_argument("--rows", type=int, help="only measure one large fit, in this process")
    arguments = parser.parse_args()
    if arguments.rows:
        print(json.dumps(large_fit(arguments.rows)))
    else:
        main(arguments.tcga)
