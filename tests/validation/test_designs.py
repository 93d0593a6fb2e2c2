"""Several rows, clusters, surveys, subsets and nested sampling against R, through `validate`."""

from contextlib import nullcontext
from functools import partial

import pytest
from scipy import stats
from validation.cohorts import SURVEY, fit_to, measure, nested, people, visits
from validation.studies import OUTCOMES

import twophase_formula as tp
from twophase_formula import r

pytestmark = pytest.mark.r

both_routes = pytest.mark.parametrize("small_sample", [True, False])
fit_nested = partial(tp.fit, "Surv(time, event) ~ x + z | aux(x_star)")
BOOTSTRAP = {"method": "bootstrap", "n_boot": 30, "seed": 1, "penalty": 0.01, "progress": False}
LAYERS = {"cohort_strata": "region", "cohort_weights": "d"}
# The family, the data, phase II's design and unit, further keywords, and whether survey has a counterpart.
CASES = {
    **{f"rows, {family}": (family, visits, "strata", "id", {"id": "id"}, True) for family in OUTCOMES},
    "rows, X varying": ("cox", lambda: visits(varying=True), "prob", "id", {"id": "id"}, True),
    "rows, weights varying": (
        "linear",
        lambda: visits().assign(d=lambda d: d["d"] * (1 + d["entry"])),
        "strata",
        "id",
        {"id": "id", "cohort_weights": "d"},
        True,
    ),
    "whole clusters": ("logistic", people, "strata", "family", {"cluster": "family"}, True),
    "whole clusters of rows": ("cox", visits, "strata", "family", {"id": "id", "cluster": "family"}, True),
    "whole clusters in layers": ("linear", people, "strata", "family", {"cluster": "family"} | LAYERS, False),
    "within clusters": ("cox", people, "strata", "id", {"cluster": "centre"}, False),
    "survey": ("poisson", people, "simple", "id", SURVEY, True),
    "survey, known probabilities": ("logistic", people, "prob", "id", SURVEY, True),
    "survey, selection model": ("linear", people, "selection", "id", SURVEY, False),
    "subset": ("cox", people, "strata", "id", {"subset": "site != 'a'"}, True),
    "zero probabilities": (
        "linear",
        lambda: people().assign(p=lambda d: d["p"].mask(d["id"] % 9 == 0, 0)),
        "prob",
        "id",
        {},
        True,
    ),
    "all at once": (
        "linear",
        visits,
        "strata",
        "id",
        SURVEY | {"id": "id", "subset": "z > -1", "combine": "sequential", "surrogate": True},
        False,
    ),
}


def fit_case(case, **options):
    family, make, design, unit, keywords, _ = CASES[case]
    return fit_to(measure(make(), design, unit), family, design, **keywords, **options)


@both_routes
@pytest.mark.filterwarnings("ignore:The data reject the surrogate assumption")
@pytest.mark.parametrize("case", CASES)
def test_each_design(case, small_sample, confirm, agree):
    table = confirm(fit_case(case, small_sample=small_sample))
    assert ("compare: linear" in set(table["estimator"])) == (case != "rows, X varying")
    survey = table[table["quantity"] == "design SE (survey)"]
    assert (len(survey) > 0) == CASES[case][-1]
    if len(survey):
        agree("design SEs by unit, relative", survey["python"] / survey["r"], [1] * len(survey), 0.02)


@pytest.mark.parametrize("case", ["rows, X varying", "whole clusters in layers"])
def test_bootstrap(case, confirm):
    confirm(fit_case(case, **BOOTSTRAP), "bootstrap")


def test_other_priors_with_several_rows(confirm):
    known = tp.Known(lambda data: stats.norm(0.7 * data["x_star"], 0.6))
    confirm(fit_case("rows, linear", terms="x * z | aux(x_star)", working=["spline", "kernel", known]))


def test_a_lone_cluster(confirm):
    data = measure(people().assign(region=lambda d: d["region"].mask(d["centre"] == 0, 99)), "prob")
    with pytest.warns(tp.TwoPhaseWarning, match="one cluster only"):
        fit = fit_to(data, "linear", "prob", **SURVEY)
    confirm(fit)


@both_routes
def test_a_subcohort(small_sample, confirm):
    data = people().assign(chosen=lambda d: d["lot"] < 0.3)
    data["x"] = data["x"].where(data["chosen"] | (data["event"] == 1))
    confirm(fit_to(data, "cox", "simple", subcohort="chosen", small_sample=small_sample))


@both_routes
def test_phase2_alone_with_the_cohorts_size(small_sample, confirm):
    data, sizes = measure(visits()).query("measured"), people()["cell"].value_counts().to_dict()
    confirm(fit_to(data, "cox", terms="x + z", id="id", cohort_size=sizes, small_sample=small_sample))


@both_routes
@pytest.mark.parametrize(
    ("controls", "matched", "failed"), [(1, False, False), (2, True, False), (2, False, True)]
)
def test_nested_case_control(controls, matched, failed, small_sample, confirm):
    data, design = nested(controls, matched)
    data["x"] = data["x"].mask(failed & (data["id"] % 11 == 0))
    with pytest.warns(tp.TwoPhaseWarning, match="matched no case") if matched else nullcontext():
        fit = fit_nested(data, design=design, small_sample=small_sample)
    confirm(fit)


def assert_only_unchecked(fit, reason):
    result = r.validate(fit)
    assert not result.passed
    assert reason in result.unchecked["updated"]
    assert "differs" not in set(result["status"])


def test_a_nested_bootstrap_is_not_checked():
    data, design = nested(1, False)
    assert_only_unchecked(fit_nested(data, design=design, **BOOTSTRAP), "resamples of a nested")


def test_slopes_that_turn_within_a_subject_are_not_checked():
    assert_only_unchecked(fit_case("rows, cox", terms="x * z + x2 | aux(x_star)"), "change within a subject")
