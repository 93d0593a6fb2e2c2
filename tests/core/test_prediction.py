import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import full_cohort, two_phase
from scipy.special import expit

import twophase_formula as tp
from twophase_formula.simulation import Scenario

DATA = two_phase()
NEW = pd.DataFrame(
    {"x": [-1.0, 0.5], "z": [0.0, 1.0], "site": ["c", "a"], "years": [1.0, 2.0]}, index=["p", "q"]
)
COX = tp.fit("Surv(time, event) ~ x + z + site | aux(xs)", DATA, prob="p")


@pytest.mark.parametrize(
    ("outcome", "family", "mean"),
    [("y", None, np.array), ("case", None, expit), ("count", "poisson", np.exp)],
)
def test_predict(outcome, family, mean):
    fit = tp.fit(
        f"{outcome} ~ x * z + offset(log(years)) | aux(xs)", DATA, prob="p", family=family, small_sample=False
    )
    rows = np.column_stack([[1, 1], NEW["x"], NEW["z"], NEW["x"] * NEW["z"]])
    eta, error = rows @ fit.params + np.log(NEW["years"]), np.sqrt(np.diag(rows @ fit.cov_params() @ rows.T))
    table = fit.predict(NEW)
    assert list(table["row"]) == ["p", "q"]
    assert_allclose(table["estimate"], mean(eta))
    assert_allclose(table["conf_high"], mean(eta + 1.959963985 * error))
    assert_allclose(table["std_error"], (mean(eta + 1e-6) - mean(eta - 1e-6)) / 2e-6 * error, rtol=1e-6)
    assert_allclose(fit.predict(NEW, scale="link")["estimate"], eta)


def test_new_data_are_encoded_as_the_fit_was():
    fit = tp.fit("y ~ bs(x, df=4) + scale(z) + site | aux(xs)", DATA, prob="p")
    measured = DATA.dropna()
    assert_allclose(fit.predict(measured.head(1))["estimate"], fit.predict(measured)["estimate"].head(1))
    with pytest.raises(tp.TwoPhaseError, match=r"'d'.*did not see"):
        fit.predict(NEW.assign(site="d"))


def test_the_complete_case_hazard_is_breslows():
    measured = DATA.dropna()
    columns = np.column_stack([measured[["x", "z"]], measured["site"] == "b", measured["site"] == "c"])
    risk, cases = (
        np.exp(columns @ COX.original.params) / measured["p"],
        measured.query("event == 1 and time <= 0.8"),
    )
    expected = sum(
        1 / p / risk[measured["time"] >= t].sum() for t, p in zip(cases["time"], cases["p"], strict=True)
    )
    assert COX.original.baseline_hazard(0.8)["estimate"].item() == pytest.approx(expected, rel=1e-12)


def test_the_standard_error_of_survival_is_the_infinitesimal_jackknife():
    data = full_cohort(n=60).assign(p=1.0)
    formula = "Surv(entry, time, event) ~ x + z + strata(site)"

    def survival(frame):
        with pytest.warns(tp.TwoPhaseWarning, match="nothing to update"):
            return tp.fit(formula, frame, prob="p", small_sample=False).predict_survival(NEW, 0.5)

    base, step = survival(data), 1e-6
    slopes = [
        (survival(data.assign(p=np.where(data.index == i, 1 / (1 + step), 1)))["estimate"] - base["estimate"])
        / step
        for i in data.index
    ]
    assert_allclose(base["std_error"], np.sqrt(np.square(slopes).sum(0)), rtol=1e-4)


def test_curves_are_monotone_and_do_not_depend_on_the_times_asked_for():
    table = COX.predict_survival(NEW)
    assert list(table) == ["row", "time", "estimate", "std_error", "conf_low", "conf_high"]
    curve = table.query("row == 'q'")
    assert curve["estimate"].is_monotonic_decreasing
    assert curve.iloc[0, 1:].tolist() == [0, 1, 0, 1, 1]
    assert table.eval("0 <= conf_low <= estimate <= conf_high <= 1").all()
    chosen = curve.iloc[[40, 7]]
    assert_allclose(COX.predict_survival(NEW.tail(1), chosen["time"]).iloc[:, 1:], chosen.iloc[:, 1:])


def test_survival_from_a_later_start_is_conditional():
    early, late = COX.predict_survival(NEW.head(1), [0.3, 1.0])["estimate"]
    assert COX.predict_survival(NEW.head(1), 1.0, start=0.3)["estimate"].item() == pytest.approx(late / early)


@pytest.mark.filterwarnings("ignore:The estimate of X rests on very few subjects")
def test_updated_intervals_cover_and_are_narrower():
    scenario, new = Scenario("cox", "I", 0.7, "MAR"), pd.DataFrame({"X": [0.0], "Z": [0.0]})
    fits = [tp.fit(scenario.formula, scenario(seed), **scenario.options) for seed in range(150)]
    updated = pd.concat([fit.predict_survival(new, 1.5) for fit in fits])
    original = pd.concat([fit.original.predict_survival(new, 1.5) for fit in fits])
    truth = np.exp(-(1.5**2) / 4)
    assert ((updated["conf_low"] < truth) & (truth < updated["conf_high"])).mean() > 0.95 - 3 * 0.018
    assert updated["std_error"].mean() < 0.8 * original["std_error"].mean()
    assert updated["estimate"].std() < 0.8 * original["estimate"].std()


def test_each_baseline_stratum_has_its_own_hazard():
    fit = tp.fit("Surv(time, event) ~ x + z + strata(site) | aux(xs)", DATA, prob="p")
    hazard = fit.baseline_hazard([0.5]).set_index("stratum")["estimate"]
    survival = fit.predict_survival(NEW.assign(x=0, z=0), 0.5)["estimate"]
    assert_allclose(survival, np.exp(-hazard[["site=c", "site=a"]]))
    assert len(fit.plot_baseline_hazard().lines) == 3
    assert [line.get_label() for line in fit.plot_survival(NEW).lines] == ["p", "q"]


def test_times_beyond_follow_up():
    with pytest.warns(tp.TwoPhaseWarning, match="follow-up ends at"):
        COX.predict_survival(NEW, 100)


@pytest.mark.parametrize("times", [np.inf, [np.nan], "1", [], pd.Timestamp("2020-01-01")])
def test_bad_times(times):
    with pytest.raises(tp.TwoPhaseError, match="times="):
        COX.predict_survival(NEW, times)


def test_each_family_points_to_its_own_method():
    with pytest.raises(tp.TwoPhaseError, match="Use predict_survival"):
        COX.predict(NEW)
    with pytest.raises(tp.TwoPhaseError, match=r"Use predict\(\)"):
        tp.fit("y ~ x", DATA, prob="p").predict_survival(NEW, 1)


@pytest.mark.parametrize("options", [{"times": [0.5, 50.5]}, {"times": 50.5, "start": 20}])
def test_times_before_anyone_has_entered(options):
    aged = DATA.assign(entry=DATA["entry"] + 50, time=DATA["time"] + 50)
    fit = tp.fit("Surv(entry, time, event) ~ x + z", aged, prob="p")
    with pytest.warns(tp.TwoPhaseWarning, match="follow-up starts at 50"):
        fit.predict_survival(NEW, **options)
    assert fit.predict_survival(NEW)["time"].min() == aged.dropna()["entry"].min()


def test_times_may_be_negative():
    earlier = tp.fit(COX.formula, DATA.assign(time=DATA["time"] - 1), prob="p")
    shifted, plain = earlier.predict_survival(NEW), COX.predict_survival(NEW)
    assert_allclose(shifted.iloc[:, 2:], plain.iloc[:, 2:], atol=1e-9)
    assert_allclose(
        earlier.predict_survival(NEW, -0.5).iloc[:, 2:], COX.predict_survival(NEW, 0.5).iloc[:, 2:]
    )
