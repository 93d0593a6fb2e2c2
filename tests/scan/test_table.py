"""What the table holds beyond `fit`'s numbers, and its plots."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scan.studies import COX, SMALL_STUDY, recorded, study
from scipy.stats import chi2
from statsmodels.stats.multitest import multipletests

import twophase_formula as tp

pytestmark = SMALL_STUDY


@pytest.fixture(scope="module")
def troubled():
    """g1 is constant, and g2's surrogate is shifted in phase II."""
    clinical, features = study(30, n=400, m=200)
    features["gene"]["g1"] = 1.0
    features["array"].loc[features["gene"].index, "g2"] += 2 * clinical["y"]
    return recorded(tp.scan, "y ~ gene + age | aux(array)", clinical, features)


def test_columns():
    table = tp.scan(COX, *study(2))
    assert table.index.name == "gene"
    assert " ".join(table.columns) == (
        "estimate std_error p_value p_bonferroni p_fdr conf_low conf_high original_estimate "
        "original_std_error original_p_value original_conf_low original_conf_high relative_efficiency "
        "surrogate_correlation check_p_value n n_phase2 term status warning test wald_p_value"
    )
    assert_allclose(table["relative_efficiency"], (table["original_std_error"] / table["std_error"]) ** 2)


def test_alpha_sets_the_intervals():
    table = tp.scan(COX, *study(2), alpha=0.1, small_sample=False)
    assert_allclose(table["conf_high"] - table["estimate"], 1.644853627 * table["std_error"])


def test_adjustments_count_the_fitted_genes(troubled):
    table, _ = troubled
    fitted = table.drop("g1")
    assert_allclose(fitted["p_bonferroni"], multipletests(fitted["p_value"], method="bonferroni")[1])
    assert_allclose(fitted["p_fdr"], multipletests(fitted["p_value"], method="fdr_bh")[1])
    assert table.loc["g1", ["p_bonferroni", "p_fdr"]].isna().all()


def test_one_warning_sums_up_the_rows(troubled):
    table, (message,) = troubled
    assert "1 of 30 genes could not be fitted: 'g1'" in message
    assert "1 of 30 genes failed the check of the update, and should not be relied on: 'g2'" in message
    assert "Do not rely on the estimates" in table.loc["g2", "warning"]
    assert (table["warning"].drop("g2") == "").all()


def test_threads_keep_their_warnings_apart():
    """Every other gene is measured on everyone, which `fit` warns of."""
    clinical, features = study(24)
    loud = features["gene"].columns[::2]
    features["gene"] = features["gene"].reindex(clinical.index).fillna(features["array"][loud] ** 2)
    table, messages = recorded(tp.scan, "y ~ gene | aux(array)", clinical, features, n_jobs=4, batch_size=1)
    assert table.index[table["warning"] != ""].equals(loud)
    assert len(messages) == 1


@pytest.mark.parametrize("batch_size", [1, 3])
def test_correlation_is_weighted_transformed_and_skips_gaps(batch_size):
    clinical, features = study(3)
    features["array"].iloc[::7] = np.nan
    formula = "y ~ log(gene) | aux(sqrt(array))"
    table = tp.scan(formula, clinical, features, strata="site", batch_size=batch_size)
    site = clinical["site"][features["gene"].index]
    weights = site.map(clinical["site"].value_counts() / site.value_counts())
    for gene in table.index:
        surrogate = features["array"][gene][site.index].dropna()
        x = np.log(features["gene"][gene][surrogate.index])
        (xx, xy), (_, yy) = np.cov(x, np.sqrt(surrogate), aweights=weights[surrogate.index])
        assert_allclose(table.loc[gene, "surrogate_correlation"], xy / np.sqrt(xx * yy))


def test_progress(capsys):
    tp.scan(COX, *study(4), progress=False)
    assert not capsys.readouterr().err
    tp.scan(COX, *study(4), progress=True)
    assert "4/4" in capsys.readouterr().err


def test_qq_plot(troubled):
    table, _ = troubled
    updated = tp.plot_qq(table).lines[-1]
    p = table["p_value"].dropna()
    assert_allclose(updated.get_ydata(), -np.log10(np.sort(p)))
    assert_allclose(updated.get_xdata()[14], -np.log10(0.5))
    assert updated.get_label().endswith(f"{np.median(chi2.isf(p, 1)) / chi2.median(1):.2f}")


def test_volcano_plot(troubled):
    table, _ = troubled
    ax = tp.plot_volcano(table.iloc[:10])
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["Check failed"].get_xdata().tolist() == [table.loc["g2", "estimate"]]
    assert_allclose(lines["Bonferroni 0.05"].get_ydata(), -np.log10(0.05 / 29))
    assert "g0" in [text.get_text() for text in ax.texts]
    assert not tp.plot_volcano(table, labels=0).texts


@pytest.mark.parametrize("plot", [tp.plot_qq, tp.plot_volcano])
def test_plots_need_fitted_genes(plot, troubled):
    table, _ = troubled
    with pytest.raises(tp.TwoPhaseError, match="nothing to plot"):
        plot(table.loc[["g1"]])
    with pytest.raises(tp.TwoPhaseError, match="table that scan"):
        plot(table["p_value"])


def test_import_stays_light():
    code = "import sys, twophase_formula; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"statsmodels", "matplotlib", "distributed"}.intersection(loaded)
