"""Time this package beside its peers, in units of one lifelines Cox fit of the same 1,000 rows."""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from measures import peak_mib, seconds, unit

import twophase_formula as tp
from twophase_formula import r
from twophase_formula.simulation import Scenario

COX = Scenario("cox", "I", 0.7)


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
    return {"seconds": elapsed, "peak_mib": peak_mib()}


def main():
    boot, fit = {"method": "bootstrap", "seed": 0}, tp.fit(COX.formula, COX(0))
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, help="only measure one large fit, in this process")
    arguments = parser.parse_args()
    if arguments.rows:
        print(json.dumps(large_fit(arguments.rows)))
    else:
        main()
