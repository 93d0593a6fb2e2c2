"""`subcohort=`, `cohort_size=` and `subset=`, and the slips that they catch. R's tests compare with `cch`."""

import pickle

import design_cohorts
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import full_cohort, two_phase

import twophase_formula as tp

WILMS = tp.datasets.load_nwtco()
MODEL = "Surv(edrel, rel) ~ unfav + age_years"
PHASE2 = WILMS.dropna(subset="unfav")
NEW = pd.DataFrame({"unfav": [0.0], "age_years": [3.0]})


def said(fit):
    return " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("model", [MODEL, "rel ~ unfav + age_years"])
@pytest.mark.parametrize("strata", [[], ["instit"]])
def test_a_subcohort_is_strata_of_cases_and_others(model, strata):
    fit = tp.fit(model, WILMS, subcohort="in.subcohort", strata=strata or None)
    assert_allclose(fit.tidy().iloc[:, 1:], tp.fit(model, WILMS, strata=["rel", *strata]).tidy().iloc[:, 1:])
    assert "668 subjects, with 85 cases; 486 cases outside it" in said(fit)
    assert ("1,601,845 in the subcohort, of 9,170,468" in said(fit)) == (model == MODEL)


@pytest.mark.parametrize(
    ("options", "strata"),
    [
        ({"cohort_size": 4028, "subcohort": "in.subcohort"}, "rel"),
        ({"cohort_size": 4028.0}, "rel"),
        ({"cohort_size": 4028, "strata": "rel"}, "rel"),
        ({"cohort_size": {0: 3457, 1: 571}, "strata": "rel"}, "rel"),
        ({"cohort_size": WILMS["instit"].value_counts(), "strata": "instit"}, ["rel", "instit"]),
        (
            {"cohort_size": WILMS.groupby(["rel", "instit"]).size(), "strata": ["rel", "instit"]},
            ["rel", "instit"],
        ),
    ],
)
def test_the_cohorts_size_gives_the_weighted_fit(options, strata):
    fit, whole = tp.fit(MODEL, PHASE2, **options), tp.fit(MODEL, WILMS, strata=strata).original
    assert_allclose(fit.tidy().iloc[:, 1:], whole.tidy().iloc[:, 1:])
    saved = pickle.loads(pickle.dumps(fit))
    assert_allclose(saved.predict_survival(NEW, 1826), whole.predict_survival(NEW, 1826))
    assert fit.nobs == 4028
    assert "nothing to update, and this is the weighted fit" in said(fit)
    assert "Given the whole cohort's outcomes" in said(fit)


def test_phase_two_alone_is_noticed():
    data = PHASE2.assign(unfav=PHASE2["unfav"].mask(np.arange(1154) % 100 == 7))
    for options in ({"strata": "rel"}, {"subcohort": "in.subcohort"}):
        with pytest.warns(tp.TwoPhaseWarning, match="look like phase II alone.*cohort_size="):
            tp.fit(MODEL, data, **options)
        assert tp.fit(MODEL, data, cohort_size=4028, **options).params["unfav"] == pytest.approx(
            1.48, abs=0.03
        )
    with pytest.warns(tp.TwoPhaseWarning, match="nothing to update.*cohort_size="):
        tp.fit(MODEL, PHASE2, subcohort="in.subcohort")


def test_the_cases_of_another_disease_are_set_aside():
    complete = tp.datasets.load_nwtco(complete=True)
    other = (complete["unfav"] == 1) & WILMS["unfav"].isna()
    data = WILMS.assign(unfav=WILMS["unfav"].mask(other, 1.0))
    with pytest.warns(tp.TwoPhaseWarning, match=f"{other.sum()} measured subjects are neither cases nor in"):
        fit = tp.fit(MODEL, data, subcohort="in.subcohort")
    assert_allclose(fit.params, tp.fit(MODEL, WILMS, subcohort="in.subcohort").params)
    assert "count as unmeasured" in said(fit)


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (MODEL, WILMS, {"strata": ["in.subcohort", "rel"]}, "name it in subcohort="),
        (MODEL, WILMS, {"subcohort": "stage"}, "subcohort= is stage, which must be true or false"),
        (MODEL, WILMS, {"subcohort": "in.subcohort", "selection": "age"}, "in one way only"),
        ("age ~ unfav", WILMS, {"subcohort": "in.subcohort"}, "needs an outcome with cases"),
        (MODEL, PHASE2, {"cohort_size": 1000}, "is 1,000, but the data hold 1,154"),
        (MODEL, PHASE2, {"cohort_size": 4028, "strata": "instit"}, "size in each stratum"),
        (MODEL, PHASE2, {"cohort_size": {1: 3622, 3: 406}, "strata": "instit"}, "names the strata 1, 3"),
        (MODEL, PHASE2, {"cohort_size": {1: 4028}}, "needs strata="),
        (MODEL, PHASE2, {"cohort_size": "all"}, "whole number"),
        (MODEL, WILMS, {"subset": "stage > 9", "strata": "rel"}, "No row is in the subset"),
        (MODEL, WILMS, {"subset": WILMS["stage"] > 2}, "as text"),
        (MODEL, WILMS, {"subset": "unfav == 1", "expensive": "unfav"}, "cannot be used in subset="),
    ],
)
def test_refusals(model, data, options, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit(model, data, **options)


def test_a_subset_is_a_domain_of_the_whole_design():
    """Its fit is one half of a model in which everything interacts with it."""
    data = two_phase().assign(inside=lambda d: (d["z"] > 0) * 1.0, outside=lambda d: (d["z"] <= 0) * 1.0)
    options = {"strata": "event", "small_sample": False}
    both = tp.fit("y ~ 0 + inside + inside:x + outside + outside:x", data, **options).original
    # Outside the domain, only the design's columns are needed.
    fit = tp.fit("y ~ x | aux(xs)", data.assign(y=data["y"].where(data["z"] > 0)), subset="z > 0", **options)
    assert_allclose(fit.original.params, both.params[["inside", "inside:x"]])
    assert_allclose(fit.original.bse, both.bse[["inside", "inside:x"]])
    assert fit.nobs == data["inside"].sum()
    assert fit.weights.index.equals(data.dropna().query("z > 0").index)
    assert "Dropped" not in said(fit)


def test_a_subset_of_everyone_changes_nothing():
    data = design_cohorts.case_cohort(np.random.default_rng(0))
    options = {"subcohort": "chosen", "strata": "high"}
    whole, same = (tp.fit(design_cohorts.COX, data, subset=s, **options) for s in (None, "z < 99 & a < 99"))
    assert_allclose(same.tidy().iloc[:, 1:], whole.tidy().iloc[:, 1:])


def test_those_with_no_chance_are_counted_and_left_out():
    data = two_phase()
    hopeless = data["x"].isna() & (data.index % 20 == 0)
    fit = tp.fit("y ~ x + z | aux(xs)", data.assign(p=data["p"].mask(hopeless, 0.0)), prob="p")
    assert_allclose(fit.params, tp.fit("y ~ x + z | aux(xs)", data[~hopeless], prob="p").params, atol=1e-8)
    assert f"{hopeless.sum()} subjects had no chance of entering phase II" in said(fit)


def test_zero_for_everyone_outside_phase_two_is_a_filler():
    data = two_phase()
    zero, gap = (
        tp.fit("y ~ x | aux(xs)", data.assign(p=data["p"].where(data["x"].notna(), p)), prob="p")
        for p in (0, np.nan)
    )
    assert zero.params.equals(gap.params)


@pytest.mark.parametrize(("name", "outcome"), [("x", "case"), ("b", "y")])
def test_an_auxiliary_that_was_overwritten_warns(name, outcome):
    data, complete = two_phase(n=4000), full_cohort(n=4000)
    flipped = complete["b"].mask(data.index % 3 == 0, 1 - complete["b"])
    noisy = complete["x"] + complete["x2"] if name == "x" else flipped
    formula = f"{outcome} ~ {name} + z | aux(best)"
    with pytest.warns(tp.TwoPhaseWarning) as caught:
        tp.fit(formula, data.assign(best=data[name].fillna(noisy)), prob="p")
    assert any("best equals an expensive one in phase II" in str(warning.message) for warning in caught)
    tp.fit(formula, data.assign(best=complete[name]), prob="p")
