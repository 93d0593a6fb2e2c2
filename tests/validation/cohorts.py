"""The simulated cohort of `studies`, with several rows, clusters, survey weights and expensive outcomes."""

import numpy as np
from validation.studies import EXPENSIVE, OUTCOMES, cohort

import twophase_formula as tp

SURVEY = {"cluster": "centre", "cohort_strata": "region", "cohort_weights": "d"}
RESPONSES = {"linear": ["y"], "logistic": ["case"], "poisson": ["count"], "cox": ["time", "event"]}


def people(n=300):
    """Families of up to three, within centres, within regions. Each outcome has a cheap version."""
    data, rng = cohort(n), np.random.default_rng(3)
    flipped = rng.random((2, n)) < 0.12
    return data.assign(
        id=np.arange(n),
        family=np.arange(n) * 2 // 5,
        centre=np.arange(n) // 10,
        region=np.arange(n) // 60,
        d=rng.uniform(10, 40, n),
        y_star=data["y"] + rng.normal(size=n),
        case_star=data["case"] ^ flipped[0],
        count_star=np.abs(data["count"] - rng.poisson(0.5, n)),
        time_star=data["time"] + rng.integers(3, size=n) / 20,
        event_star=data["event"] ^ flipped[1],
    )


def visits(varying=False):
    """One to three rows for each subject, which share out its follow-up. z and the outcomes change."""
    data, rng = people(), np.random.default_rng(4)
    parts = 1 + data["id"] % 3
    rows = data.assign(parts=parts).loc[data.index.repeat(parts)].reset_index(drop=True)
    visit, n = rows.groupby("id").cumcount(), len(rows)
    change = 0.5 * varying * rng.normal(size=n)
    rows = rows.assign(
        entry=rows["time"] * (visit / rows["parts"]) ** 2,
        time=rows["time"] * ((visit + 1) / rows["parts"]) ** 2,
        event=np.where(visit + 1 == rows["parts"], rows["event"], rng.random(n) < 0.1),
        z=rows["z"] + 0.5 * rng.normal(size=n),
        x=rows["x"] + change,
        x_star=rows["x_star"] + change + 0.2 * rng.normal(size=n),
        y=rows["y"] + rng.normal(size=n),
        case=rows["case"] ^ (rng.random(n) < 0.15),
        count=rows["count"] + rng.poisson(0.3, n),
    )
    return rows.sample(frac=1, random_state=5)


def measure(data, design="strata", unit="id", expensive=EXPENSIVE):
    """Draw whole units, by the stratum or probability of their first row."""
    data = data.assign(**data.groupby(unit)[["cell", "p", "lot"]].transform("first"))
    chance = {"simple": 0.45, "strata": np.array([0.3, 0.4, 0.6, 1])[data["cell"]]}.get(design, data["p"])
    data["measured"] = data["lot"] < chance
    return data.assign(**{name: data[name].where(data["measured"]) for name in expensive})


def fit_to(data, family, design="strata", terms="x + z | aux(x_star)", **options):
    outcome = "Surv(entry, time, event)" if family == "cox" and "id" in options else OUTCOMES[family]
    stated = {"strata": {"strata": "cell"}, "prob": {"prob": "p"}, "selection": {"selection": "p"}}
    return tp.fit(f"{outcome} ~ {terms}", data, family=family, **stated.get(design, {}), **options)


def nested(controls, matched):
    """Controls for each case. If `matched`, they share its site and are within 0.5 of it on z."""
    data, rng = people(), np.random.default_rng(6)
    data["event"] *= (data["lot"] < 0.4).astype(int)
    measured = data["event"] == 1
    for _, case in data[measured].iterrows():
        eligible = (data["time"] >= case["time"]) & (data["id"] != case["id"])
        if matched:
            eligible &= (data["site"] == case["site"]) & ((data["z"] - case["z"]).abs() <= 0.5)
        measured[rng.permutation(data.index[eligible])[:controls]] = True
    design = tp.NestedCaseControl(controls, {"site": 0, "z": 0.5} if matched else None)
    return data.assign(x=data["x"].where(measured)), design
