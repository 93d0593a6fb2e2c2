"""A screen changes which genes are fitted, and no number."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scan.studies import COX, assert_same_table, recorded, study

import twophase_formula as tp
from twophase_formula._scan import work

TESTS = ["p_value", "p_bonferroni", "p_fdr", "test", "n", "n_phase2", "term"]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (COX, {}),
        (COX, {"batch_size": 1}),
        ("case ~ log(gene + 1) + age | aux(scale(array) + y)", {"strata": "case"}),
        ("y ~ gene + array + age", {}),
        ("y ~ I(gene > 1) | aux(array)", {}),
    ],
)
def test_rows_are_those_of_the_full_scan(formula, options):
    clinical, features = study(8)
    features["gene"].iloc[:5, 3] = np.nan
    features["gene"]["g4"] = (features["gene"]["g4"] > 1) * 2
    features["array"].iloc[:9, [5, 6]] = np.nan
    full = recorded(tp.scan, formula, clinical, features, **options)[0]
    limit = full["p_value"].median()
    table, messages = recorded(tp.scan, formula, clinical, features, screen=limit, **options)
    passed = full["p_value"] <= limit
    assert_same_table(table[passed], full[passed])
    assert_same_table(table[TESTS], full[TESTS])
    assert (table["status"][full["p_value"] > limit] == "screened out").all()
    assert table["estimate"][~passed].isna().all()
    assert any("could not be fitted" in message for message in messages) == full["p_value"].hasnans


def test_a_gene_that_cannot_be_tested_says_why():
    clinical, features = study(4)
    features["gene"]["g2"] = 3.0
    table, (message,) = recorded(tp.scan, COX, clinical, features, screen=1e-9)
    assert table["p_value"].isna().tolist() == [False, False, True, False]
    assert "1 of 4 genes could not be fitted" in message


def test_a_wrong_design_is_reported_though_nothing_is_fitted():
    clinical, features = study(4, n=600, m=600)
    features["gene"] = features["gene"].loc[clinical.index[clinical["y"] > 0]]
    with pytest.warns(tp.TwoPhaseWarning, match="depends on the outcome"):
        tp.scan("y ~ gene | aux(array)", clinical, features, screen=1e-300)


def test_single_precision_is_read_as_a_fit_reads_it():
    clinical, features = study(3)
    features["gene"]["g1"] = features["gene"]["g1"].round(1)
    features = {name: frame.astype("float32") for name, frame in features.items()}
    formula = "y ~ I(gene > 1.1) | aux(array)"
    for gene, p in tp.scan(formula, clinical, features, screen=1e-300)["p_value"].items():
        fit = tp.fit(formula, clinical.assign(**{name: frame[gene] for name, frame in features.items()}))
        assert p == pytest.approx(fit.score_test(fit.params.index[1]).p_value)


def test_a_mapped_file_is_not_copied(tmp_path, monkeypatch):
    monkeypatch.setattr(work, "_LARGE_CELLS", 2**17)
    clinical, features = study(1, n=4000, m=400)
    rng = np.random.default_rng(0)
    np.save(tmp_path / "array.npy", rng.standard_normal((4000, 2000), dtype=np.float32))
    array = np.load(tmp_path / "array.npy", mmap_mode="r")
    measured = features["gene"].index
    features = {
        "gene": pd.DataFrame(rng.normal(size=(400, 2000)), measured),
        "array": pd.DataFrame(array, clinical.index, copy=False),
    }
    tracemalloc.start()
    table = tp.scan(COX, clinical, features, screen=1e-300, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table["p_value"].notna().all()
    assert peak < array.nbytes


def test_a_checkpoint_resumes_with_the_same_screen_only(tmp_path):
    arguments, options = (COX, *study(6)), {"checkpoint": tmp_path, "batch_size": 3}
    table = recorded(tp.scan, *arguments, screen=0.3, **options)[0]
    min(tmp_path.glob("*.npz")).unlink()
    assert_same_table(recorded(tp.scan, *arguments, screen=0.3, **options)[0], table)
    for other in (None, 0.1):
        with pytest.raises(tp.TwoPhaseError, match="other options"):
            tp.scan(*arguments, screen=other, **options)


def test_plots():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    table = tp.scan(COX, *study(8), screen=0.3)
    legend = tp.plot_qq(table, ax=Figure().subplots()).get_legend()
    assert [text.get_text()[:7] for text in legend.get_texts()] == ["Updated"]
    assert np.isfinite(tp.plot_volcano(table, ax=Figure().subplots()).get_xlim()).all()
    with pytest.raises(tp.TwoPhaseError, match="No gene passed"):
        tp.plot_volcano(table[table["status"] != "ok"])


@pytest.mark.parametrize("screen", [0, 5, True, "0.01", np.nan])
def test_a_screen_is_a_p_value(screen):
    with pytest.raises(tp.TwoPhaseError, match="screen= must be a p-value"):
        tp.scan(COX, *study(2), screen=screen)
