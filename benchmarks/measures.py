"""Time, memory, and the unit in which times are given: one lifelines Cox fit of 1,000 rows."""

import resource
import time
from pathlib import Path

import numpy as np

from twophase_formula.simulation import Scenario


def seconds(work, repeats):
    """The median of several runs, after one that warms the caches."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def unit():
    """Time it on both sides of a measurement, since a shared machine's speed drifts."""
    from lifelines import CoxPHFitter

    complete = Scenario("cox", "I", 0.7, n_phase2=1000)(0)[["T", "D", "X", "Z"]]
    return seconds(lambda: CoxPHFitter().fit(complete, "T", "D"), 11)


def peak_mib():
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, ru_maxrss starts from the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
