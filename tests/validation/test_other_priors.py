"""The kernel and `Known` updates against sums over every support point in R."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats
from validation.studies import OUTCOMES, fitted, sampled

import twophase_formula as tp
from twophase_formula.r._session import robjects
from twophase_formula.r._validate_rerun import from_r, reference, study_in_r, to_r

pytestmark = pytest.mark.r


def update_in_r(fit, *support):
    """Points and weights have a row for each row of the data."""
    study, load = (
        fit._from_formula().reading().study,
        robjects().r("function(text, e) eval(str2expression(text), e)"),
    )
    update = load(Path(__file__).with_name("other_priors.R").read_text(), reference())
    with study_in_r(study, fit._record) as r_study:
        return from_r(update(r_study, *(to_r(table[study.rows]) for table in support)))


def compare_in_errors(figure, fit, found, tolerance, agree):
    error = found["std_error"]
    agree(f"{figure}, in SEs", fit.params / error, found["params"] / error, tolerance)
    agree(f"{figure}, in SEs", fit.bse / error, np.ones(len(error)), tolerance)


@pytest.mark.parametrize("terms", ["x | aux(x_star)", "x + z | aux(x_star)", "flag + I(z > 0) | aux(x_star)"])
@pytest.mark.parametrize("family", OUTCOMES)
def test_kernel(family, terms, agree):
    fit = fitted(family, terms, working="kernel")
    compare_in_errors("kernel update", fit, update_in_r(fit), 0.01, agree)


@pytest.mark.parametrize("family", OUTCOMES)
def test_known_points(family, agree):
    def distribution(data):
        chance = special.expit(0.6 * data["x_star"].to_numpy())
        return np.tile([0.0, 1.0], (len(data), 1)), np.column_stack([1 - chance, chance])

    fit = fitted(family, "flag + z", working=tp.Known(distribution))
    compare_in_errors("Known update on points", fit, update_in_r(fit, *distribution(sampled())), 1e-6, agree)


@pytest.mark.parametrize("family", OUTCOMES)
def test_known_normal_distribution(family, agree):
    def mean(data):
        return (0.67 * data["x_star"] + 0.13 * data["z"]).to_numpy()

    fit = fitted(family, "x + z", working=tp.Known(lambda data: stats.norm(mean(data), 0.57)))
    grid = np.linspace(-8, 8, 161)
    points = mean(sampled())[:, None] + 0.57 * grid
    found = update_in_r(fit, points, np.broadcast_to(stats.norm.pdf(grid), points.shape))
    compare_in_errors("Known update on a normal distribution", fit, found, 0.01, agree)
