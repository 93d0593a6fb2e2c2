"""The score test, against closed forms, permutations and the Wald test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scan.studies import COX, recorded, study
from scipy import special, stats

import twophase_formula as tp
from twophase_formula._numerics.saddlepoint import two_sided


def one_gene(gene="g1", **size):
    clinical, features = study(2, **size)
    return clinical.assign(**{name: frame[gene] for name, frame in features.items()})


@pytest.mark.parametrize("total", [3.0, 8.0, 15.0])
def test_the_saddlepoint_is_near_the_exact_tail(total):
    """A binomial count plus a normal term, whose tail is a finite sum."""
    counts = np.arange(41)
    centred, chances = counts - 2.0, stats.binom.pmf(counts, 40, 0.05)
    exact = chances @ (special.ndtr(centred - total) + special.ndtr(-total - centred))
    found = two_sided(total, np.array([[0.0, 1.0]]), np.array([0.95, 0.05]), np.array([40]), 1.0)
    assert_allclose(found, exact, rtol=0.03)


def test_with_everyone_measured_the_statistic_is_the_partial_correlation():
    data = one_gene(m=160).assign(gene=lambda d: np.sign(d["gene"] - d["gene"].median()))
    fit = recorded(tp.fit, "y ~ gene + age", data)[0]
    z = np.column_stack([np.ones(160), data["age"]])
    x, y = (data[name] - z @ np.linalg.lstsq(z, data[name])[0] for name in ("gene", "y"))
    assert_allclose(fit.score_test("gene").statistic, np.corrcoef(x, y)[0, 1] * np.sqrt(158), rtol=1e-6)


def test_a_skewed_gene_under_sampling_by_outcome_is_near_the_permutation_test():
    rng = np.random.default_rng(0)
    case = np.arange(2000) < 60
    x = rng.lognormal(size=260) * np.where(case[:260], 1.8, 1.0)
    data = pd.DataFrame({"case": case * 1, "gene": np.pad(x, (0, 1740), constant_values=np.nan)})
    found = tp.fit("case ~ gene", data, strata="case").score_test("gene").p_value
    totals = rng.permuted(np.tile(x - x.mean(), (100_000, 1)), axis=1)[:, :60].sum(1)
    exact = (np.abs(totals) >= abs((x - x.mean())[:60].sum())).mean()
    assert 1e-4 < exact < 0.02
    assert exact / 2 < found < exact * 3


@pytest.mark.parametrize("formula", [COX, "case ~ gene + age | aux(array)", "y ~ gene + age | aux(array)"])
def test_in_a_large_study_it_agrees_with_wald(formula):
    fit = tp.fit(formula, one_gene(n=6000, m=2000), strata="case")
    assert_allclose(fit.score_test("gene").statistic, fit.params["gene"] / fit.bse["gene"], atol=0.15)


def test_units_and_the_order_of_rows_do_not_matter():
    data = one_gene("g0")
    other = data.assign(gene=1e6 - 1e3 * data["gene"], array=data["array"] / 1e6, age=data["age"] + 50)[::-1]
    first, second = (tp.fit(COX, each).score_test("gene") for each in (data, other))
    assert_allclose([-second.statistic, second.p_value], [first.statistic, first.p_value], rtol=1e-6)
    assert "score z" in str(first)


@pytest.mark.parametrize("formula", [COX, "Surv(time, event) ~ gene + strata(site) | aux(array)"])
def test_skewed_null_genes_keep_their_level(formula):
    clinical, features = study(3001, n=300, m=150)
    features = {name: frame.iloc[:, 1:] ** 2.5 for name, frame in features.items()}
    p = tp.scan(formula, clinical, features, screen=1e-12, n_jobs=1)["p_value"]
    assert 0.03 < (p < 0.05).mean() < 0.065
    assert p.min() > 0.01 / len(p)


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("y ~ gene * age | aux(array)", {}, "another coefficient"),
        ("y ~ 0 + gene | aux(array)", {}, "without an intercept"),
        (COX, {"surrogate": True}, "surrogate=True"),
        (COX, {"cluster": "family"}, "clusters"),
        (COX, {"subset": "age > -1"}, "subset"),
    ],
)
def test_where_it_does_not_apply(formula, options, reason):
    clinical, features = study(2)
    clinical["family"] = np.arange(160) // 2
    fit = recorded(tp.fit, formula, clinical.assign(**{k: v["g0"] for k, v in features.items()}), **options)[
        0
    ]
    with pytest.raises(tp.TwoPhaseError, match=reason):
        fit.score_test("gene")
    with pytest.raises(tp.TwoPhaseError, match=f"screen=.*{reason}"):
        tp.scan(formula, clinical, features, term="gene", screen=0.01, **options)
    table = recorded(tp.scan, formula, clinical, features, term="gene", **options)[0]
    assert table["test"].str.startswith("wald").all()
    assert table["p_value"].equals(table["wald_p_value"])


def test_an_unsafe_wald_tail_is_marked_and_warned_of():
    clinical, features = study(2, n=400, m=300)
    features["gene"] **= 2.5
    features["gene"]["g1"] = np.log(features["gene"]["g0"])
    clinical["y"] += np.log(features["gene"]["g0"]).reindex(clinical.index, fill_value=0)
    table, (message,) = recorded(tp.scan, "y ~ gene * age", clinical, {"gene": features["gene"]}, term="gene")
    assert table["test"].tolist() == ["wald, unsafe tail", "wald"]
    assert "1 of 2 genes have a Wald p-value" in message


def test_an_unknown_term():
    with pytest.raises(tp.TwoPhaseError, match="no term 'x'"):
        tp.fit(COX, one_gene("g0")).score_test("x")
