"""A simulated study for each design, with its known truth."""

from functools import partial

import numpy as np
import pandas as pd
from hard_cohorts import SLOPES, Case, people, sample, with_outcome

import twophase_formula as tp


def by_unit(rng, rows, unit, strata, sizes):
    """Measure whole units. `strata` has one value for each, in order."""
    chosen = sample(rng, pd.DataFrame({"X": np.ones(len(strata))}), "X", strata, sizes)
    place = rows[unit].to_numpy()
    return rows.assign(s=chosen["s"].to_numpy()[place], X=rows["X"] * chosen["X"].to_numpy()[place])


def case_cohort(rng, n=4000):
    """A subcohort stratified by the surrogate, and the cases of two diseases."""
    frame, eta = people(rng, n)
    frame = with_outcome(rng, frame, "cox", eta, 0.05).assign(high=lambda d: d["a"] > 1)
    frame["chosen"] = rng.random(n) < np.where(frame["high"], 0.2, 0.07)
    return frame.assign(X=frame["X"].where(frame["chosen"] | (frame["event"] == 1)))


def start_stop(rng, varying, n=1500, visits=3):
    """Yearly visits until the event. z changes at each, and so may X."""
    frame, _ = people(rng, n)
    rows = frame.loc[frame.index.repeat(visits)].reset_index(names="id")
    rows["start"] = np.tile(np.arange(visits), n)
    rows["z"] += 0.5 * rng.normal(size=len(rows))
    if varying:
        rows[["X", "a"]] += 0.5 * rng.normal(size=(len(rows), 1))
    wait = rng.exponential(16 * np.exp(-0.5 * rows["X"] - 0.3 * rows["z"]))
    rows = rows.assign(stop=rows["start"] + np.minimum(wait, 1), event=(wait < 1) * 1)
    rows = rows[rows.groupby("id")["event"].cumsum() == rows["event"]]
    return by_unit(rng, rows, "id", rows.groupby("id")["event"].max(), {0: 180, 1: 120})


def recurrent(rng, n=1200):
    """Events from a Poisson process with a gamma frailty, over two years."""
    frame, eta = people(rng, n)
    counts = rng.poisson(0.5 * np.exp(eta) * rng.gamma(2, 0.5, n))
    rows = frame.loc[frame.index.repeat(counts + 1)].reset_index(names="id")
    rows["event"] = rows["id"].duplicated(keep="last") * 1
    rows = rows.assign(stop=np.where(rows["event"], rng.uniform(0, 2, len(rows)), 2)).sort_values(
        ["id", "stop"]
    )
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
    return by_unit(rng, rows, "id", np.minimum(counts, 2), {0: 100, 1: 80, 2: 100})


def repeated_measures(rng, n=1000, visits=3):
    frame, _ = people(rng, n)
    rows = frame.assign(own=rng.normal(size=n)).loc[frame.index.repeat(visits)].reset_index(names="id")
    rows["z"] += rng.normal(size=len(rows))
    rows["y"] = 0.5 * rows["X"] + 0.3 * rows["z"] + 0.5 * (rows["own"] + rng.normal(size=len(rows)))
    return by_unit(rng, rows, "id", np.zeros(n), {0: 200})


def clustered(rng, count, size):
    """X, z and the error all share a part within each cluster."""
    (frame, _), cluster = people(rng, count * size), np.repeat(np.arange(count), size)
    x, z, error = 0.5 * rng.normal(size=(3, count))[:, cluster]
    frame = frame.assign(X=frame["X"] + x, a=frame["a"] + x, z=frame["z"] + z, cluster=cluster)
    return frame.assign(y=0.5 * frame["X"] + 0.3 * frame["z"] + error + 0.7 * rng.normal(size=len(frame)))


def families(rng):
    frame = clustered(rng, 600, 3)
    return by_unit(rng, frame, "cluster", frame.groupby("cluster")["y"].mean() > 0.7, {0: 70, 1: 50})


def hospitals(rng):
    frame = clustered(rng, 40, 60)
    return sample(rng, frame, "X", frame["y"] > 1, {0: 200, 1: 150})


def survey(rng):
    """20 strata of two PSUs, in which those with a high outcome are three times as likely to be surveyed."""
    frame = clustered(rng, 40, 150)
    frame = frame.assign(weight=np.where(frame["y"] > 0.5, 1.0, 3.0), stratum=frame["cluster"] // 2)
    frame = frame[rng.random(len(frame)) < 1 / frame["weight"]].reset_index(drop=True)
    return sample(rng, frame, "X", frame["y"] > 1, {0: 250, 1: 200})


def nested(rng, controls=1, caliper=None, n=3000, surrogate=True, slope=0.5):
    """The cohort, and the matched sets. With a `caliper`, controls match on sex and within it on z."""
    frame, eta = people(rng, n)
    frame = with_outcome(rng, frame, "cox", eta + (slope - 0.5) * frame["X"].to_numpy(), 0.05)
    frame = frame.assign(sex=rng.integers(2, size=n), a=frame["a"] if surrogate else rng.normal(size=n))
    time, z, sex = frame[["time", "z", "sex"]].to_numpy().T
    sets = []
    for case in np.flatnonzero(frame["event"]):
        eligible = (time >= time[case]) & (np.arange(n) != case)
        if caliper:
            eligible &= (sex == sex[case]) & (abs(z - z[case]) <= caliper)
        drawn = rng.choice(np.flatnonzero(eligible), min(controls, eligible.sum()), replace=False)
        sets += [(case, member, member == case) for member in (case, *drawn)]
    sets = pd.DataFrame(sets, columns=["set", "member", "case"]).join(frame[["X", "z"]], on="member")
    return frame.assign(X=frame["X"].where(frame.index.isin(sets["member"]))), sets


def nested_case(controls, caliper=None, slope=0.5, **more):
    design = tp.NestedCaseControl(controls, {"sex": 0, "z": caliper} if caliper else None)
    draw = partial(nested, controls=controls, caliper=caliper, slope=slope, **more)
    formula = "Surv(time, event) ~ X + z | aux(a)"
    return Case(
        lambda rng: draw(rng)[0], formula, SLOPES | {"X": slope}, {"design": design}, may_warn=caliper == 0.1
    ), draw


COX, ROWS, LINEAR = (f"{y} ~ X + z | aux(a)" for y in ("Surv(time, event)", "Surv(start, stop, event)", "y"))
BY_ID, BY_CLUSTER = {"strata": "s", "id": "id"}, {"strata": "s", "cluster": "cluster"}
NESTED = {
    "Nested, 1 control": nested_case(1),
    "Nested, 3 controls": nested_case(3),
    "Nested, 1 matched control": nested_case(1, 0.5),
    "Nested, 3 tightly matched controls, no surrogate": nested_case(3, 0.1, surrogate=False),
    "Nested, 1 control, no surrogate, no effect": nested_case(1, slope=0.0, surrogate=False),
}
CASES = {
    "Stratified case-cohort": Case(case_cohort, COX, SLOPES, {"subcohort": "chosen", "strata": "high"}),
    "A subset of it": Case(
        case_cohort, COX, SLOPES, {"subcohort": "chosen", "strata": "high", "subset": "z > -0.5"}
    ),
    "Start-stop rows, X fixed": Case(partial(start_stop, varying=False), ROWS, SLOPES, BY_ID),
    "Start-stop rows, X varying": Case(partial(start_stop, varying=True), ROWS, SLOPES, BY_ID),
    "Recurrent events": Case(recurrent, ROWS, SLOPES, BY_ID),
    "Repeated measures": Case(repeated_measures, LINEAR, SLOPES, BY_ID),
    "Whole families": Case(families, LINEAR, SLOPES, BY_CLUSTER),
    "Subjects in 40 hospitals": Case(hospitals, LINEAR, SLOPES, BY_CLUSTER),
    "Survey of 40 PSUs": Case(
        survey, LINEAR, SLOPES, BY_CLUSTER | {"cohort_weights": "weight", "cohort_strata": "stratum"}
    ),
} | {name: case for name, (case, _) in NESTED.items()}
