"""Pickled fits. The files in saved/ hold each format as it was released, and must never be regenerated."""

import contextlib
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import two_phase

import twophase_formula as tp
from twophase_formula._results.saved import FORMAT

SAVED = Path(__file__).with_name("saved")
DATA = two_phase(n=300)
NEW = pd.DataFrame({"x": [0.5], "z": [1.0], "g": ["low"], "site": ["b"]})


def reported(fit):
    """What a stored fit must still be able to say."""
    numbers = {
        "compare": fit.compare().select_dtypes("number"),
        "covariance": fit.cov_params(),
        "original": fit.original.conf_int(),
        "wald": fit.wald_test(np.eye(len(fit.params))).p_value,
        "strata": fit.diagnostics.strata,
        "check": fit.diagnostics.check.statistic,
        "subjects": fit.diagnostics.subjects["weight"].sort_index(),
    }
    if fit.family == "cox":
        numbers["survival"] = fit.predict_survival(NEW, [0.5, 1.0])
        with contextlib.suppress(tp.TwoPhaseError):  # not every design can be planned
            numbers["plan"] = tp.plan(fit, n_phase2=200).std_error
    if hasattr(fit, "working_estimates"):
        numbers["working"] = fit.working_estimates[["phase2", "cohort"]]
    if hasattr(fit, "weights"):
        numbers["weights"] = fit.weights
    if fit.family == "logistic":
        numbers["predict"] = fit.predict(NEW)
    return {name: np.ravel(np.asarray(values, dtype=float)).tolist() for name, values in numbers.items()}


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.pickle")), ids=lambda path: path.stem)
def test_a_stored_fit_opens_whole(path):
    fit, expected = pickle.loads(path.read_bytes()), json.loads(path.with_suffix(".json").read_text())
    found = reported(fit)
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-8, err_msg=name)
    assert "two-phase update" in str(fit.summary())


def test_every_format_has_a_stored_fit():
    assert {int(path.stem.split("-")[1]) for path in SAVED.glob("*.pickle")} == set(range(1, FORMAT + 1))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(300),
        pd.Index([f"id{i % 7}" for i in range(300)], name="id"),
        pd.date_range("2020", periods=300),
        pd.MultiIndex.from_product([["a", "b"], range(150)]),
    ],
)
def test_a_pickle_refers_to_nothing_but_numpy_and_the_public_class(index):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.split(".")[0] == "numpy" or (module, name) == ("twophase_formula", "TwoPhaseFit")
            return super().find_class(module, name)

    working = ["default", tp.Known(lambda d: ([-1.0, 1.0], [0.5, 0.5])), tp.Kernel({"xs": 0.5})]
    fit = tp.fit(
        "Surv(time, event) ~ x + z | aux(xs)", DATA.set_index(index), strata="event", working=working
    )
    restored = Strict(io.BytesIO(pickle.dumps(fit))).load()
    assert reported(restored) == reported(fit)
    assert restored.diagnostics.subjects.index.equals(index)
    assert pickle.loads(pickle.dumps(fit.original)).params.equals(fit.original.params)


def test_a_fit_keeps_its_own_copy_of_the_data():
    data = DATA.copy()
    fit = tp.fit("Surv(time, event) ~ x + z | aux(xs)", data, strata="event")
    expected = tp.fit(fit.formula, DATA, strata="event").predict_survival(NEW, 0.5)
    data.loc[:, "z"] = 0.0
    assert fit.predict_survival(NEW, 0.5).equals(expected)


def test_functions_are_saved_by_name_where_they_have_one():
    def saved(function):
        return pickle.loads(pickle.dumps(tp.fit("y ~ x + f(z)", DATA, prob="p", functions={"f": function})))

    named, anonymous = saved(np.tanh), saved(lambda z: np.tanh(z))
    assert named.predict(NEW)["estimate"].item() == pytest.approx(named.params @ [1, 0.5, np.tanh(1)])
    assert anonymous.params.equals(named.params)
    with pytest.raises(tp.TwoPhaseError, match="function 'f'"):
        anonymous.predict(NEW)


def test_a_later_format_is_refused_by_name():
    with pytest.raises(tp.TwoPhaseError, match="Upgrade the package"):
        tp.TwoPhaseFit.__new__(tp.TwoPhaseFit).__setstate__({"format": FORMAT + 1})
