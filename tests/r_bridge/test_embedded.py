"""The R package, R's objects and Python's fits inside the R that rpy2 embeds."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from r_bridge import analyses

import twophase_formula as tp
from twophase_formula import r
from twophase_formula.r._session import robjects

pytestmark = pytest.mark.r

WILMS = """transform(survival::nwtco,
  unfav = ifelse(in.subcohort | rel == 1, histol - 1L, NA), unfav_local = instit - 1, age_years = age / 12
)"""
FORMULA = "Surv(edrel, rel) ~ unfav + factor(stage) + I(age_years/0.1) | aux(unfav_local)"


@pytest.fixture(scope="module")
def run():
    r.attach()
    return robjects().r


@pytest.fixture(scope="module")
def fit():
    return tp.fit(FORMULA, tp.datasets.load_nwtco(), strata="rel")


def test_the_r_packages_own_tests_pass_without_reticulate(tmp_path):
    """In a process of their own, because they attach packages and other tests share this R."""
    tests = Path(__file__).parents[2] / "r_wrapper" / "tests" / "testthat"
    code = f"""
        file.copy(dir({str(tests)!r}, full.names = TRUE), ".", recursive = TRUE)
        results <- as.data.frame(testthat::test_dir(
          ".", package = "twophaseformula", load_package = "installed", reporter = "check",
          filter = "setup", invert = TRUE
        ))
        stopifnot(sum(results$passed) > 0, !any(results$skipped), !isNamespaceLoaded("reticulate"))
    """
    script = f"from twophase_formula import r; r.attach(); import rpy2.robjects as ro; ro.r({code!r})"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_attach_can_be_repeated_and_ignores_the_users_converter(run, fit):
    from rpy2.robjects import pandas2ri

    with (robjects().default_converter + pandas2ri.converter).context():
        r.attach()
        converted = r.to_r(fit)
        found = run(f"unname(coef(twophase_fit({FORMULA}, {WILMS}, strata = ~rel)))")
    np.testing.assert_allclose(found, fit.params, rtol=1e-10)
    assert list(converted.rclass) == ["twophase_fit"]


@pytest.mark.parametrize(
    ("function", "name", "python_only"),
    [(tp.fit, "twophase_fit", set()), (tp.scan, "twophase_scan", {"client", "alpha"})],
)
def test_r_has_every_option_with_the_same_default(run, function, name, python_only):
    options = inspect.signature(function).parameters.values()
    for option in (o for o in options if o.kind is o.KEYWORD_ONLY):
        if option.name not in {"functions", *python_only}:
            assert option.name in run(f"names(formals({name}))")
            default = list(run(f"as.list(eval(formals({name})${option.name}))"))
            expected = [] if option.default is None else np.ravel(option.default).tolist()
            assert [item[0] for item in default] == expected


def test_the_two_packages_have_one_version(run):
    assert run('format(packageVersion("twophaseformula"))')[0] == tp.__version__


def test_a_python_fit_becomes_the_r_object(run, fit):
    converted = r.to_r(fit)
    assert list(run("function(f) names(coef(f))")(converted)) == list(fit.params.index)
    limits = run("function(f) confint(f$original)")(converted)
    np.testing.assert_allclose(np.array(limits), fit.original.conf_int(), rtol=1e-10)
    assert "\n".join(run("function(f) capture.output(summary(f))")(converted)) == fit.summary().as_text()
    curve = run("function(f) predict(f, data.frame(unfav = 1L, stage = 2, age_years = 3), 900)$conf_low")
    new = pd.DataFrame({"unfav": [1], "stage": [2], "age_years": [3]})
    assert curve(converted)[0] == fit.predict_survival(new, 900)["conf_low"].item()
    with pytest.raises(tp.TwoPhaseError, match="takes the result of fit"):
        r.to_r(fit.params)


def test_a_general_update_becomes_the_r_object(run):
    def mean_of(column):
        return lambda frame, weights: pd.Series({"mean": np.average(frame[column], weights=weights)})

    data = analyses.cohort()[["x", "proxy", "event"]]
    result = tp.update(mean_of("x"), mean_of("proxy"), data, strata="event", n_boot=40, seed=1)
    shown = run("function(f) capture.output(f, twophase_compare(f))")(r.to_r(result))
    assert f"{result.params.item():.3f}" in "\n".join(shown)


@pytest.mark.parametrize(
    "column",
    [
        "unfav",
        "unfav == 1",
        'c("fair", "poor")[unfav + 1]',
        'factor(unfav, 0:1, c("z", "a"))',
        "haven::labelled(unfav, c(poor = 1L))",
        "haven::labelled_spss(ifelse(is.na(unfav), 9L, unfav), na_values = 9L)",
        'as.difftime(24 * unfav, units = "hours")',
    ],
)
def test_fit_takes_an_r_frame_with_every_kind_of_na(run, fit, column):
    data = run(f"within({WILMS}, unfav <- {column})")
    found = tp.fit(robjects().Formula(FORMULA), data, strata="rel")
    assert found.formula == FORMULA
    np.testing.assert_allclose(found.params, fit.params, rtol=1e-10)


@pytest.mark.parametrize("convert", ["tibble::as_tibble", "data.table::as.data.table"])
def test_fit_takes_other_frames(run, fit, convert):
    found = tp.fit(FORMULA, run(f"{convert}({WILMS})"), strata="rel")
    np.testing.assert_allclose(found.params, fit.params, rtol=1e-10)


def test_fit_takes_a_surv_column_and_ignores_odd_columns(run, fit):
    data = run(f"""local({{
      d <- {WILMS}
      d$outcome <- survival::Surv(d$edrel, d$rel)
      d$unused <- as.list(d$age)
      d$born <- as.Date("2000-01-01") - d$age
      d
    }})""")
    found = tp.fit("outcome ~" + FORMULA.split("~")[1], data, strata="rel")
    np.testing.assert_allclose(found.params, fit.params, rtol=1e-10)


def test_a_long_r_formula_keeps_all_its_terms_and_digits(run):
    terms = " + ".join(f"I(age * {k} / 7)" for k in range(1, 60))
    formula = run(f"y ~ I(x * 0.12345678901234568) + age | aux(proxy + {terms})")
    found = tp.fit(formula, analyses.cohort(), strata="event")
    assert "0.12345678901234568" in found.formula
    assert found.formula.count("I(age") == 59


def test_other_r_objects_are_refused(run):
    with pytest.raises(tp.TwoPhaseError, match=r"is an R matrix, where an R data\.frame is needed"):
        tp.fit("y ~ x", run("diag(2)"))


def test_starting_r_leaves_child_processes_their_own_libraries():
    code = "import os; from twophase_formula import r; r.attach(); print(os.environ.get('LD_LIBRARY_PATH'))"
    found = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert found.strip() == str(os.environ.get("LD_LIBRARY_PATH"))
