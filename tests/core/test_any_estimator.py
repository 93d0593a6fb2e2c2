"""`tp.update`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import two_phase

import twophase_formula as tp

DATA = two_phase(n=500)


def least_squares(*names):
    def estimator(frame, weights):
        design, root = np.column_stack([np.ones(len(frame)), frame[list(names)]]), np.sqrt(weights)
        solution = np.linalg.lstsq(design * root[:, None], frame["y"] * root, rcond=None)[0]
        return pd.Series(solution, ["Intercept", *names])

    return estimator


ORIGINAL, WORKING = least_squares("x", "z"), least_squares("z", "xs")


@pytest.mark.parametrize("design", [{"strata": "event"}, {"prob": "p"}, {"selection": "event + z"}])
@pytest.mark.parametrize("combine", ["joint", "sequential"])
def test_it_reproduces_fit(design, combine):
    options = {"seed": 3, "n_boot": 40, "combine": combine, **design}
    models = ["default", tp.OutcomeModel("y ~ bs")]
    fit = tp.fit("y ~ x + z | aux(xs)", DATA, working=models, method="bootstrap", **options)
    general = tp.update(
        ORIGINAL, {"default": WORKING, "outcome": least_squares("bs")}, DATA, n_jobs=2, **options
    )
    pd.testing.assert_frame_equal(general.compare(), fit.compare(), rtol=1e-7)
    pd.testing.assert_frame_equal(general.working_estimates, fit.working_estimates)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:It appears your weights")
@pytest.mark.parametrize("censoring", ["right", "interval"])
def test_weibull_models_from_lifelines(censoring):
    lifelines = pytest.importorskip("lifelines")
    data = DATA.assign(low=np.floor(4 * DATA["time"]) / 4 + 1e-6)
    data["high"] = np.where(data["event"] == 1, data["low"] + 0.25, np.inf)

    def weibull(name):
        def estimator(frame, weights):
            model, frame = lifelines.WeibullAFTFitter(), frame.assign(w=weights)
            options = {"weights_col": "w", "formula": name}
            if censoring == "right":
                return model.fit(frame, "time", "event", **options).params_
            return model.fit_interval_censoring(frame, "low", "high", **options).params_

        return estimator

    fit = tp.update(weibull("x"), weibull("xs"), data, strata="event", n_boot=16, seed=0)
    # The times are exponential, with a log hazard that rises by about 0.65 for each unit of x.
    assert fit.params["lambda_:x"] == pytest.approx(-0.65, abs=3 * fit.bse["lambda_:x"])
    assert (fit.bse**2).sum() < (fit.original.bse**2).sum()


def test_a_working_model_cannot_see_the_expensive_columns():
    with pytest.warns(tp.TwoPhaseWarning, match='"working_2" failed: KeyError'):
        fit = tp.update(ORIGINAL, [WORKING, ORIGINAL], DATA, prob="p", n_boot=30, seed=0)
    assert_allclose(fit.params, tp.update(ORIGINAL, WORKING, DATA, prob="p", n_boot=30, seed=0).params)


def test_an_estimator_that_ignores_its_weights_is_refused():
    with pytest.raises(tp.TwoPhaseError, match="ignores its weights"):
        tp.update(lambda frame, weights: frame[["x"]].mean(), WORKING, DATA, prob="p", seed=0)


def test_the_result_prints_and_pickles():
    fit = pickle.loads(pickle.dumps(tp.update(ORIGINAL, WORKING, DATA, strata="event", n_boot=30, seed=0)))
    assert "stratified by event" in str(fit.summary())
    assert fit.diagnostics.subjects["phase2"].equals(DATA["x"].notna())
    with pytest.raises(tp.TwoPhaseError, match="formula"):
        fit.predict(DATA)


def test_unclear_gaps_and_a_failing_estimator():
    with pytest.raises(tp.TwoPhaseError, match=r"z \(1\).*expensive="):
        tp.update(ORIGINAL, WORKING, DATA.assign(z=DATA["z"].where(DATA.index > 0)))
    with pytest.raises(tp.TwoPhaseError, match=r"original estimator failed.*KeyError"):
        tp.update(least_squares("absent"), WORKING, DATA, prob="p")
