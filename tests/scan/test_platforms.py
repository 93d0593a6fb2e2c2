"""The one-factor summary of several platforms."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scan.studies import COX, study
from scipy import optimize, stats

import twophase_formula as tp


def platforms(loadings, n=200, seed=0):
    """From (genes, platforms) loadings. Each platform has its own location and scale."""
    rng, loadings = np.random.default_rng(seed), np.array(loadings, dtype=float)
    factor = rng.normal(size=(n, len(loadings)))
    subjects, genes = [f"s{i}" for i in range(n)], [f"g{j}" for j in range(len(loadings))]
    return {
        name: pd.DataFrame(
            k + (k + 1) * (row * factor + np.sqrt(1 - row**2) * rng.normal(size=factor.shape)),
            subjects,
            genes,
        )
        for k, (name, row) in enumerate(zip("abcde", loadings.T, strict=False))
    }


def patterned(weights):
    """The same numbers as `x` in the R call below."""
    i = np.arange(1, 41)
    waves = np.column_stack([i * i * k % 47 for k in (3, 5, 11, 17, 29)])
    return {str(k): pd.DataFrame({"g": column}) for k, column in enumerate(np.array(weights) @ waves.T)}


# i <- 1:40; x <- (outer(i^2, c(3, 5, 11, 17, 29)) %% 47) %*% t(weights)
# f <- factanal(x, 1, scores = "regression", control = list(opt = list(factr = 1e3)))
# c(f$loadings); f$scores[1:4]
FACTANAL = {
    "three platforms": (
        [[2, 1, 0, 0, 0], [3, 0, 2, 0, 0], [1, 0, 0, 1, 0]],
        [0.90535765, 0.79722630, 0.65898056],
        [-1.86865893, -0.45975364, 0.52959019, -0.93204004],
    ),
    "one is the factor": (
        [[1, 1, 0, 0, 0], [2, 0, 1, 0, 0], [0, 2, 0, 1, 0]],
        [0.99750848, 0.65013661, 0.62640329],
        [-2.07678048, -0.81294934, 1.27058410, -0.70775109],
    ),
    "four, one reversed": (
        [[2, 1, 0, 0, 0], [3, 0, 2, 0, 0], [-1, 0, 0, 1, 0], [2, 0, 0, 0, 3]],
        [0.81125317, 0.90922276, -0.73683209, 0.62586969],
        [-1.77108771, -0.23848011, 0.10041114, -1.13765592],
    ),
}


@pytest.mark.parametrize(("weights", "loadings", "scores"), FACTANAL.values(), ids=FACTANAL)
def test_stored_factanal(weights, loadings, scores):
    summary = tp.summarize_platforms(patterned(weights), min_correlation=None)
    assert_allclose(summary.genes.filter(like="_loading").iloc[0], loadings, atol=1e-6)
    assert_allclose(summary.scores["g"][:4], scores, atol=1e-6)


@pytest.mark.r
@pytest.mark.parametrize("k", [3, 4, 5])
def test_live_factanal(k, tmp_path):
    frames = platforms(np.random.default_rng(k).uniform(0.4, 0.999, (40, k)), n=120)
    np.savetxt(tmp_path / "x.txt", np.column_stack([f.to_numpy().ravel("F") for f in frames.values()]))
    # R's line search sometimes cannot reach the tighter tolerance; 1e7 is its default.
    code = """x <- read.table("x.txt")
    scores <- function(g, f) factanal(g, 1, scores="regression", control=list(opt=list(factr=f)))$scores
    for (g in split(x, rep(1:40, each = 120)))
      cat(tryCatch(scores(g, 1e5), error = function(e) scores(g, 1e7)), "")"""
    output = subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path, text=True)
    expected = np.array(output.split(), dtype=float).reshape(40, 120).T
    assert_allclose(tp.summarize_platforms(frames, min_correlation=None).scores, expected, atol=1e-4)


def test_gaps_give_the_conditional_mean_at_the_maximum_likelihood():
    frames = platforms([[0.9, 0.8, 0.7]])
    frames["a"] = frames["a"][frames["b"]["g0"] < 2]
    frames["b"] = frames["b"].iloc[20:]
    frames["c"] = frames["c"].iloc[10:170][::-1]
    summary = tp.summarize_platforms(frames)
    x = pd.concat({name: frame["g0"] for name, frame in frames.items()}, axis=1).loc[summary.scores.index]
    groups = [
        (part, part.notna().iloc[0].to_numpy()) for _, part in x.groupby(x.notna() @ np.array([1, 2, 4]))
    ]

    def model(theta, seen):
        mean, loadings, log_variance = theta.reshape(3, 3)[:, seen]
        return mean, loadings, np.outer(loadings, loadings) + np.diag(np.exp(log_variance))

    def deviance(theta):
        parts = ((part.to_numpy()[:, seen], *model(theta, seen)) for part, seen in groups)
        return -sum(stats.multivariate_normal(mean, cov).logpdf(v).sum() for v, mean, _, cov in parts)

    best = optimize.minimize(deviance, np.r_[x.mean(), x.std(), 0, 0, 0], tol=1e-7).x
    for part, seen in groups:
        mean, loadings, covariance = model(best, seen)
        expected = (part.to_numpy()[:, seen] - mean) @ np.linalg.solve(covariance, loadings)
        assert_allclose(summary.scores["g0"][part.index], expected * np.sqrt(1 - 1 / len(x)), atol=1e-4)


def test_the_filter():
    frames = platforms([[0.9, 0.9, 0.9], [0.9, 0.9, 0.2], [0.95, 0.3, 0.3], [0, 0, 0]], n=600)
    summary = tp.summarize_platforms(frames)
    assert summary.genes["kept"].tolist() == [True, True, False, False]
    assert summary.scores.columns.tolist() == ["g0", "g1"]
    assert "Fewer than 2 platforms correlate above 0.7" in summary.genes.loc["g2", "status"]
    assert_allclose(summary.genes["c_correlation"][:2], summary.scores.corrwith(frames["c"])[:2])
    assert tp.summarize_platforms(frames, min_platforms=3).scores.columns.tolist() == ["g0"]
    assert tp.summarize_platforms(frames, min_correlation=None).genes["kept"].all()
    assert repr(summary) == "<PlatformSummary: 600 subjects, 2 of 4 genes kept>"


def test_genes_on_fewer_platforms():
    frames = platforms([[0.9, 0.9, 0.9], [0.3, 0.3, 0.3], *[[0.9, 0.9, 0.9]] * 4])
    frames["c"] = frames["c"].drop(columns=["g0", "g1", "g2"])
    frames["b"]["g2"] = frames["c"]["g3"] = 1.0
    frames["c"].iloc[5:, 1] = np.nan
    summary = tp.summarize_platforms(frames)
    assert summary.genes["n_platforms"].tolist() == [2, 2, 0, 2, 2, 3]
    assert summary.genes["kept"].tolist() == [True, False, False, True, True, True]
    a, b = (stats.zscore(frames[name]["g0"].to_numpy(), ddof=1) for name in "ab")
    r = np.corrcoef(a, b)[0, 1]
    assert_allclose(summary.scores["g0"], np.sqrt(r) * (a + b) / (1 + r), atol=1e-7)


def test_a_subject_with_no_platform_has_a_gap():
    frames = platforms([[0.9, 0.9, 0.9]] * 2)
    for frame in frames.values():
        frame.loc["s7", "g1"] = np.nan
    gaps = tp.summarize_platforms(frames).scores.isna()
    assert gaps.loc["s7", "g1"]
    assert gaps.sum().sum() == 1


def test_a_platform_given_twice():
    frames = platforms([[0.9, 0.9, 0.9]])
    frames["b"] = frames["a"].iloc[30:]
    assert tp.summarize_platforms(frames).scores["g0"].corr(frames["a"]["g0"]) > 0.999


def test_the_summary_feeds_a_scan():
    clinical, features = study(4)
    rng, array = np.random.default_rng(1), features["array"]
    summary = tp.summarize_platforms({k: array + rng.normal(scale=0.2, size=array.shape) for k in "abc"})
    table = tp.scan(COX, clinical, {"gene": features["gene"], "array": summary.scores})
    assert (table["surrogate_correlation"] > 0.7).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.T, r"platforms\['c'\] seems to be transposed"),
        (lambda f: f.rename(index=str.upper), r"No subject of platforms\['c'\]"),
        (lambda f: f.add_prefix("c_"), r"No gene of platforms\['c'\]"),
        (lambda f: f.astype(str), "not stored as numbers"),
        (lambda f: f * np.inf, "infinite"),
    ],
)
def test_a_bad_platform(spoil, message):
    frames = platforms([[0.9, 0.9, 0.9]])
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.summarize_platforms(frames | {"c": spoil(frames["c"])})


def test_a_bad_call():
    frames = platforms([[0.9, 0.9, 0.9]])
    with pytest.raises(tp.TwoPhaseError, match="from 2 to 12 platforms"):
        tp.summarize_platforms({"a": frames["a"]})
    with pytest.raises(tp.TwoPhaseError, match="min_correlation="):
        tp.summarize_platforms(frames, min_correlation=70)
    with pytest.raises(tp.TwoPhaseError, match="there are 3 platforms"):
        tp.summarize_platforms(frames, min_platforms=4)
    with pytest.warns(tp.TwoPhaseWarning, match="No gene was kept"):
        tp.summarize_platforms(frames, min_correlation=0.999)
