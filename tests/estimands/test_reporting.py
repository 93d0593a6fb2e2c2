"""Tables, pooling, and the invariances of the estimands."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import two_phase

import twophase_formula as tp

DATA = two_phase(5, 1200).assign(cause=lambda d: d["event"] * (1 + d["case"]))
COX = "Surv(time, event) ~ x + z | aux(xs)"
NEW = pd.DataFrame({"x": [0.0, 1.0], "z": 0.0})
FIT = tp.fit(COX, DATA, prob="p")


def everything(fit):
    tables = [
        fit.concordance(),
        fit.test_proportional_hazards(),
        fit.standardize("x", [0, 1], [0.5]),
        fit.describe(["x", "xs"]),
        tp.cumulative_incidence({"any": fit}, NEW, [0.5]),
    ]
    return np.concatenate([table.select_dtypes("number").to_numpy(float).ravel() for table in tables])


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_the_order_of_the_rows_does_not_matter(seed):
    other = tp.fit(COX, DATA.sample(frac=1, random_state=seed), prob="p")
    assert_allclose(everything(other), everything(FIT), rtol=1e-6)
    assert_allclose(other.residuals().sort_index(), FIT.residuals(), atol=1e-8)


def test_splitting_follow_up_changes_nothing():
    whole = DATA.assign(id=DATA.index, start=0.0)
    split = pd.concat([whole.assign(time=whole["entry"], event=0), whole.assign(start=whole["entry"])])
    first, second = (
        tp.fit(COX.replace("time", "start, time"), data, prob="p", id="id")
        for data in (whole, split.reset_index(drop=True))
    )
    assert_allclose(everything(second), everything(first), rtol=1e-6)
    with pytest.warns(tp.TwoPhaseWarning, match="earliest row.*event"):
        second.describe("x", by="event")


def test_a_saved_fit_gives_the_same():
    assert_allclose(everything(pickle.loads(pickle.dumps(FIT))), everything(FIT))


def test_a_single_cause_is_one_less_survival():
    fit = tp.fit(COX, DATA, prob="p", ties="breslow")
    incidence, survival = (
        tp.cumulative_incidence({1: fit}, NEW, [0.2, 1]),
        fit.predict_survival(NEW, [0.2, 1]),
    )
    assert_allclose(incidence["estimate"], 1 - survival["estimate"])
    assert_allclose(incidence["std_error"], survival["std_error"], rtol=1e-6)


def test_causes_must_exclude_each_other_and_share_a_design():
    def cause(k, **design):
        return tp.fit(COX.replace("event", f"cause == {k}"), DATA, **design)

    fits = {k: cause(k, prob="p") for k in (1, 2)}
    assert len(tp.plot_curves(tp.cumulative_incidence(fits, NEW)).lines) == 4
    with pytest.raises(tp.TwoPhaseError, match="more than one fit"):
        tp.cumulative_incidence(fits | {3: FIT}, NEW, 1)
    with pytest.raises(tp.TwoPhaseError, match="same design"):
        tp.cumulative_incidence(fits | {2: cause(2, strata="event")}, NEW, 1)


def test_table_one():
    table = FIT.describe(["z", "x", "g"], by="case")
    found = table.set_index(["group", "variable", "level", "statistic"]).loc["case = 1"].sort_index()
    cases, weights = DATA[DATA["case"] == 1], FIT.weights
    seen = cases.dropna()
    expected = [cases["z"].mean(), seen["z"].mean(), np.average(seen["z"], weights=weights[seen.index])]
    assert_allclose(found.loc[("z", "", "mean"), ["cohort", "phase2", "estimate"]], expected)
    assert_allclose(found.loc[("z", "", "sd"), "cohort"], cases["z"].std())
    assert_allclose(found.loc[("g", "low", "proportion"), "phase2"], (seen["g"] == "low").mean())
    assert found.loc[["x", "g"], "cohort"].isna().all()
    assert FIT.describe("z", by="b")["cohort"].isna().all()
    assert f"{cases['z'].mean():.2f} ({cases['z'].std():.2f})" in tp.table(table).as_text()


def test_medians_are_those_of_the_rows_repeated_by_their_weights():
    fit = tp.fit("y ~ x + z", DATA, strata="event").original
    table = fit.describe(["z", "x"], medians=["z", "x"])
    found, seen = table.set_index(["variable", "statistic"]), DATA.loc[fit.weights.index]
    for statistic, q in {"q1": 0.25, "median": 0.5, "q3": 0.75}.items():
        plain = found.loc[("z", statistic), ["cohort", "phase2"]].astype(float)
        assert_allclose(plain, [DATA["z"].quantile(q), seen["z"].quantile(q)])
        below = fit.weights[seen["x"] <= found.loc[("x", statistic), "estimate"]].sum()
        assert abs(below - q * len(DATA)) < 1.5 * fit.weights.max()
    low, median, high = DATA["z"].quantile([0.25, 0.5, 0.75])
    assert f"{median:.1f} ({low:.1f} to {high:.1f})" in tp.table(table).as_text()
    for wrong, cause in {"y": "not among the columns", "g": "counted by its levels"}.items():
        with pytest.raises(tp.TwoPhaseError, match=cause):
            fit.describe(["g"], medians=wrong)


def test_table_one_counts_those_whom_it_leaves_out():
    hopeless = DATA["x"].isna() & (np.arange(len(DATA)) % 20 == 0)
    fit = tp.fit("y ~ x + z", DATA.assign(p=DATA["p"].mask(hopeless, 0.0)), prob="p")
    counts = fit.describe("z")["cohort"]
    assert list(counts[:2]) == [(~hopeless).sum(), hopeless.sum()]
    assert "no chance of phase II" in tp.table(fit.describe("z")).as_text()


def test_models_side_by_side():
    crude = tp.fit("Surv(time, event) ~ x | aux(xs)", DATA, prob="p")
    table = tp.table({"Crude": crude, "A & <B>": FIT})
    assert_allclose(table.tidy()["estimate"], np.exp([*crude.params, *FIT.params]))
    assert f"{np.exp(FIT.params['z']):.2f}" in table.as_text()
    assert "A &amp; &lt;B&gt;" in table.as_html()
    assert r"A \&" in table.as_latex()
    assert table.plot().get_xscale() == "log"
    with pytest.raises(tp.TwoPhaseError, match="no term 'w'"):
        tp.table([FIT], terms=["w"])


def test_rubins_rules():
    rng = np.random.default_rng(0)
    fits = [tp.fit(COX, DATA.assign(z=DATA["z"] + 0.3 * rng.normal(size=1200)), prob="p") for _ in range(4)]
    pooled = tp.pool(fits)
    params, bse, df = (np.array([getattr(fit, key) for fit in fits]) for key in ("params", "bse", "df"))
    between = 1.25 * params.var(0, ddof=1)
    total, df = (bse**2).mean(0) + between, df.mean(0)
    old, observed = 3 * (total / between) ** 2, (df + 1) / (df + 3) * df * (1 - between / total)
    assert_allclose(pooled.params, params.mean(0))
    assert_allclose(pooled.bse**2, total)
    assert_allclose(pooled.df, old * observed / (old + observed))
    assert "4 imputations" in repr(pooled)
    assert_allclose(
        pickle.loads(pickle.dumps(pooled)).contrast(NEW, {"x": 0})["estimate"], [0, params[:, 0].mean()]
    )
    with pytest.warns(tp.TwoPhaseWarning, match="centre, scale or knots"):
        tp.pool(tp.fit("y ~ x + scale(z)", DATA.assign(z=DATA["z"] + k), prob="p") for k in (0, 0.1))
    with pytest.raises(tp.TwoPhaseError, match="same terms"):
        tp.pool([FIT, tp.fit("y ~ x | aux(xs)", DATA, prob="p")])
    with pytest.raises(tp.TwoPhaseError, match="at least two"):
        tp.pool([FIT])
