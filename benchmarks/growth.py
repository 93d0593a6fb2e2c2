"""How time and memory grow with the cohort, for designs and estimands. Each size has its own process."""

import json
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from measures import peak_mib

import twophase_formula as tp

COX = "Surv(time, event) ~ X + z | aux(a)"


def cohort(rng, n):
    """About 2% are cases."""
    z, X = rng.normal(size=(2, n))
    wait, end = rng.exponential(59 * np.exp(-0.5 * X - 0.3 * z)), rng.uniform(0.5, 1.5, n)
    columns = {"X": X, "z": z, "a": X + rng.normal(size=n), "sex": rng.integers(2, size=n)}
    return pd.DataFrame(columns | {"time": np.minimum(wait, end), "event": 1 * (wait < end)})


def nested(rng, n):
    data = cohort(rng, n)
    end, z, sex, measured = *data[["time", "z", "sex"]].to_numpy().T, data["event"].to_numpy() == 1
    order = np.argsort(z)
    sorted_z = z[order]
    for case in np.flatnonzero(measured):
        near = order[slice(*sorted_z.searchsorted([z[case] - 0.3, z[case] + 0.3]))]
        eligible = near[(end[near] >= end[case]) & (sex[near] == sex[case]) & (near != case)]
        measured[rng.choice(eligible, min(len(eligible), 1))] = True
    data["X"] = data["X"].where(measured)
    return {"fit": lambda: tp.fit(COX, data, design=tp.NestedCaseControl(1, {"sex": 0, "z": 0.3}))}


def _case_cohort(rng, n):
    data = cohort(rng, n).assign(chosen=rng.random(n) < 0.08)
    return data.assign(X=data["X"].where(data["chosen"] | (data["event"] == 1)))


def start_stop(rng, n):
    """Four rows for each subject."""
    people = _case_cohort(rng, n // 4).reset_index(names="id")
    rows = pd.concat(
        people.assign(
            start=people["time"] * k / 4, time=people["time"] * (k + 1) / 4, event=people["event"] * (k == 3)
        )
        for k in range(4)
    ).reset_index(drop=True)
    rows["z"] += 0.2 * rng.normal(size=n)
    return {"fit": lambda: tp.fit(COX.replace("time", "start, time"), rows, id="id", subcohort="chosen")}


def estimands(rng, n):
    data = _case_cohort(rng, n)
    fits = {
        sex: tp.fit(COX.replace("event", f"event == 1 & sex == {sex}"), data, strata="event")
        for sex in (0, 1)
    }
    fit, times, new = fits[0], [0.25, 0.5, 1.0], pd.DataFrame({"X": [0.0, 1.0], "z": 0.0})
    return {
        "contrast": lambda: fit.contrast(pd.DataFrame({"X": np.linspace(-2, 2, 200)}), {"X": 0}),
        "anova": fit.anova,
        "residuals": lambda: fit.residuals("dfbeta"),
        "test_proportional_hazards": fit.test_proportional_hazards,
        "standardize": lambda: fit.standardize("X", [0, 1], times),
        "cumulative_incidence": lambda: tp.cumulative_incidence(fits, new, times),
        "concordance": fit.concordance,
        "describe": lambda: fit.describe(["X", "z", "sex"], by="event"),
    }


SIZES = {nested: 500_000, start_stop: 1_000_000, estimands: 500_000}


def measure(name, n):
    """The least processor time of three runs."""
    found = {}
    for label, work in globals()[name](np.random.default_rng(0), n).items():
        times = []
        for _ in range(3):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
        found[label] = min(times)
    return found, peak_mib()


if __name__ == "__main__":
    warnings.simplefilter("ignore", tp.TwoPhaseWarning)
    if len(sys.argv) == 3:
        sys.exit(print(json.dumps(measure(sys.argv[1], int(sys.argv[2])))))
    for part, n in SIZES.items():
        (small, _), (large, peak) = (
            json.loads(subprocess.check_output([sys.executable, __file__, part.__name__, str(size)]))
            for size in (n // 10, n)
        )
        print(f"{part.__name__}, {n:,} rows: {peak:.0f} MiB")
        for label, seconds in large.items():
            print(f"  {label:<28}{seconds:7.2f} s, {seconds / small[label]:.1f} times that for a tenth")
