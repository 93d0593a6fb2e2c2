"""Each row of a scan is `fit` on that gene, whether the gene is stacked with others or fitted alone."""

import numpy as np
import pandas as pd
import pytest
from scan.studies import COX, assert_same_table, recorded, scan_like_fit, study
from scipy import stats
from sklearn.linear_model import Ridge

import twophase_formula as tp


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (COX, {}),
        (COX, {"ties": "breslow", "small_sample": False}),
        (COX, {"strata": "event", "combine": "sequential"}),
        (COX, {"prob": "chance", "working": "linear"}),
        (COX, {"selection": "age + event", "working": ["spline", "default"]}),
        (COX, {"surrogate": True}),
        (COX, {"working": [tp.OutcomeModel("y ~ age * site"), "linear"]}),
        (COX, {"working": tp.OutcomeModel("y ~ age"), "small_sample": False}),
        ("Surv(time, event) ~ gene + strata(site) + offset(age) | aux(array)", {}),
        ("y ~ age + gene + site | aux(array + case)", {}),
        ("y ~ 0 + gene | aux(array)", {"surrogate": True}),
        ("case ~ gene + age | aux(array)", {}),
        ("count ~ gene + age | aux(array)", {"family": "poisson"}),
        ("Surv(time, event) ~ log(gene + 1) + age | aux(log(array))", {}),
        ("case ~ scale(gene) + age | aux(scale(array))", {}),
        ("y ~ I(gene - median(gene)) | aux(I(array > mean(array)))", {}),
        ("y ~ half(gene) | aux(array)", {"functions": {"half": lambda x: x / 2}}),
        ("Surv(time, event) ~ gene * age | aux(array)", {"term": "gene:age"}),
        ("y ~ gene * site | aux(array)", {"term": "gene:site[T.b]"}),
        ("y ~ gene + array + age", {}),
        ("y ~ gene + array + age", {"term": "array"}),
    ],
)
def test_stacked(formula, options, singles):
    table = scan_like_fit(formula, *study(3), **options)
    assert (table["status"] == "ok").all()
    assert not singles


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ ns(gene, 3) | aux(array)", {"term": "ns(gene, 3)[2]"}),
        ("y ~ poly(gene, 1) | aux(array)", {}),
        ("y ~ gene + I(gene^2) | aux(array)", {"term": "gene"}),
        ("y ~ I(gene * age) | aux(array)", {}),
        ("y ~ I(gene > 1) | aux(array)", {}),
        ("y ~ gene + age | aux(array * age)", {}),
        ("y ~ gene + age | aux(ns(array, 3))", {}),
        ("y ~ gene * array", {"term": "gene:array"}),
        ("y ~ gene + array | aux(array + age)", {}),
        ("y ~ gene + offset(array)", {}),
        ("array ~ gene + age", {}),
        (COX, {"selection": "array"}),
        (COX, {"strata": "I(array > 1)"}),
        (COX, {"working": tp.OutcomeModel("y ~ array")}),
        (COX, {"working": "kernel"}),
        (COX, {"working": tp.Learner(Ridge()), "seed": 3}),
        ("y ~ gene", {"working": tp.Known(lambda d: stats.norm(d["array"] + 0.01 * d["age"], 0.3))}),
        (COX, {"method": "bootstrap", "n_boot": 30, "seed": 1, "penalty": 0}),
    ],
)
def test_not_stacked(formula, options):
    table = scan_like_fit(formula, *study(3), **options)
    assert (table["status"] == "ok").all()
    assert table["estimate"].is_unique


def test_without_a_surrogate(singles):
    clinical, features = study(3)
    table = scan_like_fit("y ~ gene + age", clinical, {"gene": features["gene"]})
    assert table["surrogate_correlation"].isna().all()
    assert not singles


@pytest.mark.parametrize("second", ["other", "I(other > 1)"])
def test_two_expensive_features(second):
    clinical, features = study(3)
    features["other"] = study(3, seed=1)[1]["array"].loc[features["gene"].index]
    table = scan_like_fit(f"case ~ {second} + gene | aux(array)", clinical, features, term="gene")
    assert (table["status"] == "ok").all()


@pytest.mark.parametrize("term", ["lab", "I(lab > 0)", "ns(lab, 2)"])
def test_an_expensive_clinical_variable(term, singles):
    clinical, features = study(3)
    clinical["lab"] = clinical["age"][features["gene"].index] + np.sin(np.arange(80))
    scan_like_fit(f"Surv(time, event) ~ gene + {term} | aux(array + age)", clinical, features)
    scan_like_fit(f"Surv(time, event) ~ array + {term} | aux(age)", clinical, {"array": features["array"]})
    assert not singles


def test_dropped_rows(singles):
    clinical, features = study(3)
    clinical.loc[["s3", "s4", "s5"], "age"] = np.nan
    assert (scan_like_fit(COX, clinical, features, missing="drop")["n"] == 157).all()
    assert not singles


def awkward_study():
    clinical, features = study(21)
    gene, array = features["gene"], features["array"]
    measured = clinical.loc[gene.index]
    gene["g0"] = 3.0
    gene["g1"] = (gene["g1"] > 1) * 5.0
    gene["g2"] = np.nan
    gene.iloc[0, 3] = np.inf
    gene.iloc[:7, [4, 5]] = np.nan
    gene["g6"] = 2 * measured["age"]
    gene["g7"] = measured["case"] + gene["g7"] / 100 - measured["time"] / 1000
    gene["g8"] = (gene["g8"] * 10).round().astype(int)
    gene["g9"] = gene["g9"].astype("float32")
    gene["g10"] = gene["g10"].astype(object)
    gene["g11"] = gene["g11"].astype(str)
    gene["g12"] = gene["g12"] * 1e200
    gene.iloc[1, 13] = 1e6
    array["g14"] = 1.0
    array["g15"] = np.nan
    array.iloc[::9, [16, 17]] = np.nan
    array.iloc[2, 18] = 1e200
    return clinical, features


@pytest.mark.parametrize(
    "formula",
    [
        COX,
        "case ~ gene + age | aux(array)",
        "y ~ gene + age | aux(array)",
        "y ~ log(gene) | aux(scale(array))",
    ],
)
def test_awkward_genes_leave_the_others_alone(formula, singles):
    clinical, features = awkward_study()
    table = scan_like_fit(formula, clinical, features, n_jobs=1)
    assert (table.loc[["g0", "g2", "g3", "g11", "g15"], "status"] != "ok").all()
    assert (table.loc[["g4", "g8", "g9", "g10", "g16", "g19", "g20"], "status"] == "ok").all()
    assert not {4, 5, 16, 17}.intersection(singles)
    assert_same_table(table, recorded(tp.scan, formula, clinical, features, details=True, batch_size=1)[0])


def test_gaps_in_a_transformed_surrogate_stay_gaps(singles):
    clinical, features = study(3)
    features["array"] = features["array"].iloc[15:]
    scan_like_fit("y ~ gene | aux(I(array > 1))", clinical, features)
    assert not singles


def test_categorical_genes():
    clinical, features = study(3)
    gene = features["gene"]
    gene["g0"] = np.where(gene["g0"] > 1, "G", "A")
    gene["g1"] = pd.Categorical(np.where(gene["g1"] > 1, "C", "T"), ["T", "C"])
    gene["g2"] = gene["g2"] > 1
    assert scan_like_fit(COX, clinical, features)["term"].tolist()[:2] == ["gene[T.G]", "gene[T.C]"]


def test_a_gene_measured_on_everyone():
    clinical, features = study(2)
    table = scan_like_fit("y ~ gene", clinical, {"gene": features["array"]})
    assert table["warning"].str.contains("nothing to update").all()


def test_phase_two_too_small_to_update():
    table = scan_like_fit("y ~ gene + age | aux(array)", *study(3, m=7))
    assert table["warning"].str.contains("too small").all()
    assert (table["estimate"] == table["original_estimate"]).all()


def test_proxies_may_name_features():
    clinical, features = study(3)
    table = scan_like_fit("y ~ gene + age", clinical, features, proxies={"gene": "array"})
    assert (table["status"] == "ok").all()
