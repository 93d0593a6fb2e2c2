import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import two_phase
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

import twophase_formula as tp

DATA = two_phase()


@pytest.mark.parametrize(
    ("terms", "estimator"),
    [
        ("x", LinearRegression()),
        ("x + x2", LinearRegression()),
        ("b", LogisticRegression()),
        ("g", LogisticRegression()),
    ],
)
def test_a_linear_learner_is_close_to_the_linear_model(terms, estimator):
    formula = f"case ~ {terms} + z | aux(xs + bs)"
    learnt, linear = (tp.fit(formula, DATA, prob="p", working=w) for w in (tp.Learner(estimator), "linear"))
    assert (abs(learnt.params - linear.params) < 0.4 * linear.bse).all()
    assert_allclose(learnt.bse, linear.bse, rtol=0.08)
    assert not hasattr(estimator, "coef_")


def test_it_beats_the_linear_model_on_a_curved_truth():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3000, 10)), columns=list("abcdefghij"))
    x = data.eval("0.5 * a * a + b * c") + 0.4 * rng.normal(size=3000)
    data = data.assign(case=rng.logistic(size=3000) < 0.5 * x, x=x.where(data.index < 600))
    learner = tp.Learner(make_pipeline(PolynomialFeatures(), Ridge()))
    fit = tp.fit(f"case ~ x | aux({' + '.join('abcdefghij')})", data, working=["linear", learner])
    gains = fit.compare().query("term == 'x'").set_index("estimator")["relative_efficiency"]
    assert gains["learner"] > 1.8 * gains["linear"]


def test_a_learner_that_memorises_gains_nothing_false():
    data = DATA.assign(noise=np.random.default_rng(0).normal(size=len(DATA)))
    fit = tp.fit(
        "case ~ x | aux(noise)", data, prob="p", working=tp.Learner(DecisionTreeRegressor(random_state=0))
    )
    assert fit.bse["x"] > 0.95 * fit.original.bse["x"]


def test_row_order_changes_nothing_and_the_bootstrap_runs():
    formula, options = "y ~ x + z | aux(xs)", {"prob": "p", "working": tp.Learner(Ridge())}
    fit = tp.fit(formula, DATA, **options)
    assert_allclose(tp.fit(formula, DATA.iloc[::-1], **options).params, fit.params, rtol=1e-9)
    assert (
        abs(tp.fit(formula, DATA, method="bootstrap", seed=0, **options).params - fit.params) < fit.bse
    ).all()


@pytest.mark.parametrize(
    ("terms", "estimator", "message"),
    [
        ("x", LogisticRegression(), "needs a regressor"),
        ("b", Ridge(), "needs a classifier"),
        ("x + b", Ridge(), "mix"),
    ],
)
def test_the_wrong_kind_of_estimator(terms, estimator, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.fit(f"y ~ {terms} | aux(xs)", DATA, prob="p", working=tp.Learner(estimator))


def test_unweighted_and_failing_learners_are_reported():
    with pytest.warns(tp.TwoPhaseWarning, match="takes no sample_weight"):
        tp.fit("y ~ x | aux(xs)", DATA, prob="p", working=tp.Learner(KNeighborsRegressor()))
    with pytest.warns(tp.TwoPhaseWarning, match='"learner" failed: .*alpha'):
        tp.fit("y ~ x | aux(xs)", DATA, prob="p", working=["default", tp.Learner(Ridge(alpha=-1))])
