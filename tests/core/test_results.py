import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import NWTCO_COX, two_phase
from scipy import stats

import twophase_formula as tp

NWTCO = tp.datasets.load_nwtco()
FIT = tp.fit(NWTCO_COX, NWTCO, strata="rel")
COLUMNS = ["term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]


@pytest.mark.parametrize("fit", [FIT, FIT.original])
def test_the_members_agree_with_each_other_and_with_scipy(fit):
    table = fit.tidy(alpha=0.1)
    assert list(table) == COLUMNS
    assert_allclose(table["std_error"] ** 2, np.diag(fit.cov_params()))
    assert_allclose(table["p_value"], 2 * stats.t.sf(abs(fit.params / fit.bse), fit.df))
    assert_allclose(fit.pvalues, table["p_value"])
    assert_allclose(fit.conf_int(0.1).T, stats.t.interval(0.9, fit.df, fit.params, fit.bse))
    assert_allclose(fit.tidy(True)[["conf_low", "conf_high"]], np.exp(fit.conf_int()))


def test_counts():
    assert (FIT.nobs, FIT.n_phase2, FIT.original.nobs, FIT.family) == (4028, 1154, 1154, "cox")


def test_changing_a_returned_value_leaves_the_fit_alone():
    before = FIT.tidy()
    params, covariance = FIT.params, FIT.cov_params()
    params.iloc[0] = covariance.iloc[0, 0] = 0
    assert FIT.tidy().equals(before)


def test_compare():
    table = FIT.compare()
    assert list(table) == [*COLUMNS, "estimator", "relative_efficiency"]
    assert list(table["estimator"].unique()) == ["original", "default", "linear", "joint"]
    assert_allclose(table["relative_efficiency"].tail(5), (FIT.original.bse / FIT.bse) ** 2)


def test_wald_tests():
    assert FIT.wald_test("age_years").pvalue == pytest.approx(FIT.pvalues["age_years"])
    textbook = tp.fit(NWTCO_COX, NWTCO, strata="rel", small_sample=False)
    stages, matrix = textbook.params.iloc[1:4], np.eye(5)[1:4]
    statistic = stages @ np.linalg.solve(textbook.cov_params().iloc[1:4, 1:4], stages)
    for hypothesis in (
        "C(stage)",
        matrix,
        (matrix, [0, 0, 0]),
        list(stages.index),
        ", ".join(f"{s} = 0" for s in stages.index),
    ):
        test = textbook.wald_test(hypothesis)
        assert (test.statistic, test.df) == (pytest.approx(statistic), 3)
        assert test.p_value == pytest.approx(stats.chi2.sf(statistic, 3))
    contrast = FIT.wald_test("C(stage)[T.3] - 2 * C(stage)[T.2] = 0.1")
    assert contrast == FIT.wald_test(([0, -2, 1, 0, 0], 0.1))


@pytest.mark.parametrize(
    "hypothesis", ["age", "unfav * age_years = 0", "unfav + age_years", [1, 0], ["unfav", "unfav"], None, ""]
)
def test_bad_hypotheses(hypothesis):
    with pytest.raises(tp.TwoPhaseError):
        FIT.wald_test(hypothesis)


def test_the_summary_says_what_an_epidemiologist_needs():
    text = str(FIT.summary())
    for expected in ("Cox, Efron ties", "stratified by rel", "Hazard ratio", "Gain", "resembles the cohort"):
        assert expected in text
    assert text.split("rel=0")[1].split()[:2] == ["3,457", "583"]
    assert f"{np.exp(FIT.params['unfav']):.3f}" in text
    assert "Odds ratio" in str(tp.fit("rel ~ unfav", NWTCO, strata="rel").summary())
    assert "complete-case" in str(FIT.original.summary()).splitlines()[0]


def test_small_coefficients_keep_their_digits():
    fit = tp.fit("rel ~ unfav + I(age * 1e6)", NWTCO, strata="rel")
    assert f"{fit.params.iloc[-1]:.3e}" in str(fit.summary())


def test_hostile_names_stay_text():
    data = two_phase().rename(columns={"x": "<script>", "z": "a_b & c", "event": "50%$"})
    fit = tp.fit("y ~ `<script>` + `a_b & c`", data, strata="50%$")
    html, latex = fit.summary()._repr_html_(), fit.summary().as_latex()
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
    assert r"a\_b \& c" in latex
    assert r"50\%\$" in latex
    assert fit._repr_html_() == html


def test_diagnostics():
    data = NWTCO.sample(frac=1, random_state=0).set_index(["study", "seqno"])
    diagnostics = tp.fit(NWTCO_COX, data, strata="rel").diagnostics
    assert_allclose(diagnostics.strata[["weight", "effective_size"]], [[3457 / 583, 583], [1, 571]])
    assert_allclose(diagnostics.variance.eval("phase1 + phase2"), FIT.bse**2)
    assert diagnostics.subjects["phase2"].equals(data["unfav"].notna())
    assert "Variance by phase" in repr(diagnostics)

    measured = data.dropna()
    weights = diagnostics.subjects["weight"][measured.index]
    design = np.column_stack([np.eye(4)[measured["stage"] - 1], measured[["age", "unfav_local"]]])
    residuals = measured["unfav"] - design @ np.linalg.solve(
        design.T * weights.to_numpy() @ design, design.T @ (weights * measured["unfav"])
    )
    share = np.average(measured["unfav"], weights=weights)
    expected = 1 - np.average(residuals**2, weights=weights) / (share * (1 - share))
    assert diagnostics.prediction.loc["unfav", "r2_with_auxiliary"] == pytest.approx(expected)


def test_the_forest_plot_draws_compare():
    ax = FIT.plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(FIT.params.index)
    assert_allclose(np.asarray(ax.containers[-1].lines[0].get_xdata(), float), np.exp(FIT.params))
    assert "Hazard ratio" in ax.get_xlabel()


def test_working_estimates_need_the_bootstrap():
    with pytest.raises(tp.TwoPhaseError, match="bootstrap"):
        _ = FIT.working_estimates


def test_terms_are_found_in_any_order_and_spacing():
    fit = tp.fit("rel ~ unfav * ns(age,2)", NWTCO, strata="rel")
    test = fit.wald_test("ns(age, 2) : unfav")
    assert test == fit.wald_test(np.eye(6)[4:])
    f, numerator, denominator = (float(str(test).split()[k]) for k in (2, 4, 6))
    assert stats.f.sf(f, numerator, denominator) == pytest.approx(test.p_value, rel=0.02)


def test_a_confidence_level_given_as_alpha():
    with pytest.warns(tp.TwoPhaseWarning, match="gives 5% intervals"):
        FIT.conf_int(0.95)
