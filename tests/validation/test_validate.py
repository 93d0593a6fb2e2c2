"""What `validate` reports, and that it never passes what it should not."""

import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from validation.studies import cohort, fitted, sampled

import twophase_formula as tp
from twophase_formula import r
from twophase_formula.r._session import robjects

pytestmark = pytest.mark.r


@pytest.fixture(scope="module")
def fit():
    return fitted("logistic")


def differing(result):
    rows = result[result["status"] == "differs"]
    return set(zip(rows["estimator"], rows["quantity"], strict=True))


def test_the_table(fit):
    result = r.validate(fit)
    assert result.passed is True
    assert result
    assert result.unchecked == {}
    assert list(result) == [
        "estimator",
        "quantity",
        "term",
        "python",
        "r",
        "difference",
        "tolerance",
        "status",
    ]
    assert len(result) == len(result.table)
    estimates = result.table.query("estimator == 'updated' and quantity == 'estimate'").set_index("term")
    assert estimates["python"].to_dict() == fit.params.to_dict()
    assert (estimates["difference"] == estimates["python"] - estimates["r"]).all()
    assert str(result).startswith(f"Passed: all {len(result)} numbers")
    assert "design SE (survey)" in str(result)
    assert "<table" in result._repr_html_()


@pytest.mark.parametrize(
    ("path", "row"),
    [
        (("updated", "params", 1), ("updated", "estimate")),
        (("updated", "covariance", (1, 1)), ("updated", "std_error")),
        (("updated", "covariance", (0, 1)), ("updated", "correlation")),
        (("updated", "df", 2), ("updated", "df")),
        (("original", "params", 0), ("original", "estimate")),
        (("original", "covariance", (2, 2)), ("original", "std_error")),
        (("alone", "linear", "params", 1), ("compare: linear", "estimate")),
        (("weighting", "weights", (0, 7)), ("updated", "weight")),
    ],
)
@pytest.mark.parametrize("factor", [1.0001, np.nan])
def test_a_perturbed_fit_fails(fit, path, row, factor):
    perturbed = copy.deepcopy(fit)
    entry = perturbed._record
    for key in path[:-1]:
        entry = entry[key] if isinstance(entry, dict) else getattr(entry, key)
    entry[path[-1]] *= factor
    result = r.validate(perturbed)
    assert not result.passed
    assert not result
    assert row in differing(result)
    assert str(result).startswith("FAILED")
    assert any(row[0] in line and row[1] in line and "differs" in line for line in str(result).splitlines())


def test_it_reads_the_public_members(fit, monkeypatch):
    honest = tp.TwoPhaseFit.pvalues
    monkeypatch.setattr(tp.TwoPhaseFit, "pvalues", property(lambda self: honest.fget(self) / 2))
    assert differing(r.validate(fit)) == {("updated", "p_value")}


def test_a_perturbed_root_fails():
    fit = fitted("linear", working="linear", method="bootstrap", n_boot=30, seed=1, progress=False)
    fit._record.working_estimates["linear"].cohort[1] += 1e-4
    assert differing(r.validate(fit)) == {("working: linear", "cohort")}


@pytest.mark.parametrize(
    ("model", "name", "reason"),
    [
        (tp.Known(lambda data: stats.norm(0.7 * data["x_star"], 0.6)), "known", "not saved"),
        (tp.Learner(LinearRegression()), "learner", "Python object"),
    ],
)
def test_what_r_cannot_reproduce_is_listed_and_does_not_pass(model, name, reason):
    fit = fitted("linear", working=["default", model], seed=1 if name == "learner" else None)
    result = r.validate(pickle.loads(pickle.dumps(fit)))
    assert not result.passed
    assert set(result.unchecked) == {"updated", f"compare: {name}", "compare: joint"}
    assert reason in result.unchecked["updated"]
    assert str(result).startswith("Incomplete")
    assert reason in str(result)
    status = result.table.groupby("estimator")["status"].agg(set)
    assert status["original"] == status["compare: default"] == {"agrees"}
    assert status["updated"] == {"not checked"}


def test_a_model_of_x_that_separates_does_not_pass():
    data = sampled().assign(twin=cohort()["flag"])
    result = r.validate(fitted("linear", "flag + z | aux(twin)", data=data))
    assert not result.passed
    assert "separates" in result.unchecked["updated"]
    assert not differing(result)


def test_a_working_model_that_failed_does_not_pass(fit):
    failed = copy.deepcopy(fit)
    failed._record.failures["spline"] = "it overflowed"
    result = r.validate(failed)
    assert not result.passed
    assert result.unchecked == {'the working model "spline"': "it failed in Python: it overflowed"}


def test_draws_lost_to_an_unchecked_model_are_not_a_disagreement():
    working = ["default", tp.Learner(LinearRegression())]
    fit = fitted("linear", working=working, method="bootstrap", n_boot=30, seed=1, progress=False)
    fit._record = replace(fit._record, failed_draws=1)
    result = r.validate(fit)
    assert "draws failed" in result.unchecked["original"]
    assert not differing(result)


def test_a_saved_fit(fit):
    assert r.validate(pickle.loads(pickle.dumps(fit))).passed


def test_the_users_r_session_neither_matters_nor_changes(fit):
    from rpy2.robjects import numpy2ri, pandas2ri

    ro = robjects()
    ro.r("solve <- fit_model <- function(...) stop('masked')")
    state = "list(ls(globalenv()), search())"
    before = ro.r(state)
    try:
        with (ro.default_converter + numpy2ri.converter + pandas2ri.converter).context():
            assert r.validate(fit).passed
        assert ro.r("identical")(before, ro.r(state))[0]
    finally:
        ro.r("rm(solve, fit_model)")


def test_other_objects_are_refused(fit):
    with pytest.raises(tp.TwoPhaseError, match="not a CompleteCaseFit"):
        r.validate(fit.original)
    with pytest.raises(tp.TwoPhaseError, match="made from a formula"):
        r.validate(tp.TwoPhaseFit(fit._record, None))


def test_without_rpy2_the_module_imports_and_the_error_has_the_cure():
    script = """
import sys
sys.modules["rpy2"] = None
import twophase_formula as tp
from twophase_formula import r
try:
    r.validate(tp.fit("rel ~ unfav", tp.datasets.load_nwtco(), strata="rel"))
except tp.TwoPhaseError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "pip install rpy2" in done.stdout
