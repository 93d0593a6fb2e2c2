"""Genes with their own gaps are fitted in stacks, and each row is still `fit` on that gene."""

import numpy as np
import pytest
from scan.studies import COX, assert_same_table, recorded, scan_like_fit, study

import twophase_formula as tp


def with_gaps(genes=10, in_array=False, seed=0):
    clinical, features = study(genes, n=240, m=120, seed=seed)
    rng = np.random.default_rng(seed)
    for j in range(genes):
        features["gene"].iloc[rng.choice(120, 6 + j % 2, replace=False), j] = np.nan
        features["array"].iloc[rng.choice(240, 30 * in_array, replace=False), j] = np.nan
    return clinical, features


@pytest.mark.parametrize(
    ("formula", "options", "in_array"),
    [
        (COX, {}, False),
        (COX, {"strata": "event", "small_sample": False}, True),
        ("Surv(time, event) ~ per_sd(log(gene)) + strata(site) | aux(array)", {"strata": "site"}, False),
        ("case ~ gene * age | aux(array)", {"term": "gene:age", "working": "spline"}, False),
        ("y ~ gene + site | aux(log(array))", {"surrogate": True, "combine": "sequential"}, True),
        ("count ~ gene + age | aux(array)", {"family": "poisson"}, True),
    ],
)
def test_rows_are_those_of_fit(formula, options, in_array, singles):
    table = scan_like_fit(formula, *with_gaps(in_array=in_array), **options)
    assert (table["status"] == "ok").all()
    assert not singles


def test_each_gene_keeps_its_own_errors_and_warnings(singles):
    clinical, features = with_gaps(14)
    gene, array = features["gene"], features["array"]
    clinical["ward"] = np.where(
        clinical.index.isin([*gene.index[:2], *clinical.index.difference(gene.index)[:5]]), "x", "y"
    )
    gene.iloc[:2] = 1.25
    gene.iloc[:2, 0] = np.nan
    gene["g1"] = gene["g1"].where(clinical["y"] > -0.4)
    gene.iloc[2:, 2] = np.nan
    gene["g3"] = gene["g3"] * 0 + 2
    gene["g4"] = (gene["g4"] > 1) + gene["g4"] * 0
    array["g5"] = gene["g5"].reindex(array.index).fillna(2 * array["g5"])
    table = scan_like_fit("y ~ gene + age | aux(array + ward)", clinical, features)
    assert "none of them in phase II" in table["warning"]["g0"]
    assert "depends on the outcome" in table["warning"]["g1"]
    assert "equals an expensive one" in table["warning"]["g5"]
    assert set(singles) == {0, 2, 3, 4}


@pytest.mark.parametrize("options", [{"prob": "chance"}, {"working": tp.OutcomeModel("y ~ age")}])
def test_other_designs_and_models_go_one_by_one(options, singles):
    scan_like_fit(COX, *with_gaps(8), **options)
    assert len(singles) == 8


def test_thin_risk_sets_are_still_corrected():
    clinical, features = with_gaps(8)
    clinical["event"] *= clinical.index.isin(features["gene"].index[:90])
    clinical["centre"] = np.arange(240) % 25
    scan_like_fit(
        "Surv(time, event) ~ gene + strata(centre) | aux(array)", clinical, features, strata="event"
    )


def test_a_screen_reads_no_gene_alone(singles):
    arguments = COX, *with_gaps(40)
    full, table = (recorded(tp.scan, *arguments, screen=screen, batch_size=20)[0] for screen in (None, 0.3))
    assert_same_table(table[full["p_value"] <= 0.3], full[full["p_value"] <= 0.3])
    assert_same_table(table[["p_value", "n_phase2"]], full[["p_value", "n_phase2"]])
    assert not singles
