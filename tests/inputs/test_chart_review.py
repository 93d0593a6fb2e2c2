"""A chart review as it is held in files: words for values, unanswered charts and a merge."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twophase_formula as tp

OPTIONS = {"proxies": {"bled": "code"}, "strata": "code"}


def review(yes="Yes", no="No"):
    rng, n = np.random.default_rng(0), 2000
    drug, bled = rng.random((2, n)) < [[0.4], [0.2]]
    code = rng.random(n) < np.where(bled, 0.7, 0.05)
    words = {
        "bled": np.where(bled, yes, no),
        "code": np.where(code, yes, no),
        "drug": np.where(drug, "Y", "N"),
    }
    data = pd.DataFrame(words | {"mrn": np.arange(n), "age": rng.normal(size=n)})
    return data.assign(bled=data["bled"].where(rng.random(n) < np.where(code, 0.6, 0.25)))


@pytest.mark.parametrize("words", [("Yes", "No"), ("Case", "Control"), ("Confirmed", "Ruled out")])
def test_the_positive_level_is_the_one_that_happened(words):
    data = review(*words)
    fit = tp.fit("bled ~ drug", data, **OPTIONS)
    seen, weights = data.dropna(), fit.original.weights
    table = pd.crosstab(seen["bled"], seen["code"], weights, aggfunc="sum").loc[list(words), list(words)]
    found = fit.diagnostics.agreement.loc["bled"]
    assert found["positive"] == words[0]
    assert f"bled = {words[0]}" in str(fit.summary())
    assert_allclose(found[["sensitivity", "specificity"]].astype(float), np.diag(table) / table.sum(axis=1))
    assert_allclose(found[["ppv", "npv"]].astype(float), np.diag(table) / table.sum(axis=0))
    described = fit.original.describe("code", by="bled").query("statistic == 'proportion'")
    assert_allclose(
        described.set_index(["group", "level"])["estimate"][f"bled = {words[0]}", words[0]],
        found["sensitivity"],
    )


def test_an_unanswered_chart_is_not_silently_a_non_case():
    data = review()
    data.loc[data["bled"].dropna().index[:20], "bled"] = "Not found"
    with pytest.warns(tp.TwoPhaseWarning, match="'Not found', which counts as a measured value"):
        tp.fit("bled == 'Yes' ~ drug", data, **OPTIONS)


def test_patients_repeated_by_a_merge_are_noticed():
    data = review()
    with pytest.warns(tp.TwoPhaseWarning, match="'mrn' repeats an earlier value in 30 rows"):
        tp.fit("bled ~ drug", pd.concat([data, data.dropna().head(30)]), **OPTIONS)


def test_a_second_validated_variable_is_pointed_to_expensive():
    data = review()
    data["age"] = data["age"].where(data["bled"].notna() & (data["mrn"] > 20))
    with pytest.raises(tp.TwoPhaseError, match="'age' is known only in phase II, list it in expensive="):
        tp.fit("bled ~ drug + age", data, **OPTIONS)


def test_a_factor_stands_for_its_coefficients():
    fit = tp.fit("bled ~ drug + cut(age, 3)", review(), **OPTIONS)
    assert tp.plan(fit, 1000, "drug").term == "drug[T.Y]"
    assert len(tp.table(fit, terms=["cut(age, 3)", "drug"]).tidy()) == 3
    with pytest.raises(tp.TwoPhaseError, match="several coefficients"):
        tp.plan(fit, 1000, "cut(age, 3)")
    with pytest.raises(tp.TwoPhaseError, match="by= takes the name of one column"):
        fit.describe("code", by=["bled", "drug"])


def test_a_code_that_the_review_corrected_warns():
    data = review()
    with pytest.warns(tp.TwoPhaseWarning, match="'code' equals 'bled' in every row of phase II"):
        tp.fit("bled ~ drug", data.assign(code=data["bled"].fillna(data["code"])), **OPTIONS)


def test_proxies_the_wrong_way_round_are_named():
    with pytest.raises(tp.TwoPhaseError, match="only 'bled' has gaps"):
        tp.fit("bled ~ drug", review(), proxies={"code": "bled"}, strata="code")


def timed_review():
    data = review()
    days = np.random.default_rng(1).exponential(size=len(data))
    return data.assign(
        days_code=days, days=np.where(data["bled"].isna(), np.nan, days), code=data["code"] == "Yes"
    ).assign(bled=data["bled"].map({"Yes": 1, "No": 0}))


def fit_timed(data):
    return tp.fit(
        "Surv(days, bled) ~ drug", data, strata="code", proxies={"bled": "code", "days": "days_code"}
    )


def warnings_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return " ".join(str(warning.message) for warning in caught)


def test_a_time_that_the_review_never_changed_is_no_cause_for_a_warning():
    assert not warnings_of(lambda: fit_timed(timed_review()))


def test_a_time_left_blank_for_charts_with_no_event_warns_of_bias():
    data = timed_review()
    blank, count = data.assign(days=data["days"].where(data["bled"] == 1)), (data["bled"] == 0).sum()
    assert f"loses {count} of the {count} rows in which 'bled' is 0" in warnings_of(lambda: fit_timed(blank))
    at_random = warnings_of(lambda: fit_timed(data.assign(days=data["days"].where(data["mrn"] % 3 > 0))))
    assert "Some but not all" in at_random
    assert "loses" not in at_random


def test_an_amount_left_blank_for_the_unexposed_warns_of_bias():
    rng, data = np.random.default_rng(2), review()
    smoking = pd.Series(rng.choice(["never", "former", "current"], len(data))).where(data["bled"].notna())
    packs = np.where(smoking.isin(["former", "current"]), rng.normal(20, 5, len(data)), np.nan)
    data = data.assign(smoking=smoking, packs=packs)
    found = warnings_of(
        lambda: tp.fit("age ~ smoking + packs", data, expensive=["smoking", "packs"], strata="code")
    )
    assert "in which 'smoking' is 'never'" in found
