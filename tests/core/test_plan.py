import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import NWTCO_COX, two_phase

import twophase_formula as tp
from twophase_formula._entry.plan import allocate

NWTCO = tp.datasets.load_nwtco()
FIT = tp.fit(NWTCO_COX, NWTCO, strata="rel")


@given(
    st.lists(st.tuples(st.floats(0, 10), st.integers(1, 4), st.integers(0, 5)), min_size=1, max_size=4),
    st.floats(0, 1),
)
def test_the_allocation_is_the_best_in_whole_numbers(strata, share):
    size, least, room = map(np.array, zip(*strata, strict=True))
    total = least.sum() + int(share * room.sum())
    feasible = [n for n in itertools.product(*map(range, least, least + room + 1)) if sum(n) == total]
    chosen = allocate(size, least, least + room, total)
    assert tuple(chosen) in feasible
    assert (size**2 / chosen).sum() == pytest.approx(min((size**2 / n).sum() for n in feasible))


def test_the_two_extremes():
    assert tp.plan(FIT, n_phase2=1154).std_error == pytest.approx(FIT.bse["unfav"])
    everyone = tp.plan(FIT, n_phase2=4028, term="age_years")
    assert everyone.std_error**2 == pytest.approx(FIT.diagnostics.variance.loc["age_years", "phase1"])
    assert everyone.allocation["additional"].tolist() == [2874, 0]
    assert "allocated for age_years" in repr(everyone)


def test_the_predicted_error_comes_true_and_beats_proportional_allocation():
    cohort, strata = tp.datasets.load_nwtco(complete=True), ["rel", "unfav_local"]
    stratum, errors = cohort.groupby(strata).ngroup().to_numpy(), []

    def measure(place, counts):
        data = cohort.assign(unfav=cohort["unfav"].where(place <= np.asarray(counts)[stratum]))
        return tp.fit(NWTCO_COX, data, strata=strata)

    for seed in range(15):
        place = pd.Series(np.random.default_rng(seed).random(len(cohort))).groupby(stratum).rank()
        plan = tp.plan(measure(place, [200, 50, 75, 50]), n_phase2=1000)
        reported = [
            measure(place, plan.allocation[name]).bse["unfav"] for name in ("n_phase2", "proportional")
        ]
        errors.append([plan.std_error, *reported])
    predicted, planned, proportional = np.mean(errors, axis=0)
    assert predicted == pytest.approx(planned, rel=0.1)
    assert planned < 0.95 * proportional


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_phase2": 500}, "between 1154"),
        ({"n_phase2": 5000}, "4028"),
        ({"n_phase2": 2000, "term": "age"}, "no term"),
    ],
)
def test_bad_plans(options, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.plan(FIT, **options)


def test_a_plan_needs_strata():
    with pytest.raises(tp.TwoPhaseError, match="strata="):
        tp.plan(tp.fit("y ~ x", two_phase(), prob="p"), n_phase2=500)
