"""The kernel and `Known` updates: through `validate`, and against finer sums in R than the package's."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats
from validation.studies import DESIGNS, OUTCOMES, fitted, sampled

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
def test_binning_changes_the_kernel_update_little(family, terms, agree):
    fit = fitted(family, terms, working="kernel")
    compare_in_errors("kernel update without binning", fit, update_in_r(fit), 0.01, agree)


@pytest.mark.parametrize(
    ("family", "terms", "design", "options"),
    [
        ("linear", "x + z | aux(x_star)", "simple", {"working": ["default", "kernel"]}),
        ("logistic", "flag + I(z > 0) | aux(x_star)", "strata", {}),
        ("logistic", "x + z | aux(x_star)", "strata", {"surrogate": True}),
        ("poisson", "log(dose) + z + site | aux(x_star)", "prob", {"small_sample": False}),
        ("cox", "x + x2 + grade + z | aux(x_star + grade_star)", "selection", {}),
        ("cox", "x + z | aux(x_star)", "strata", {"working": [tp.Kernel(0.3), tp.Kernel({"z": 0.5})]}),
    ],
)
def test_kernel(family, terms, design, options, confirm):
    confirm(fitted(family, terms, design, **{"working": "kernel"} | options))


def normal(data):
    return stats.norm(0.67 * data["x_star"] + 0.13 * data["z"], 0.57)


@pytest.mark.parametrize(("family", "design"), list(zip(OUTCOMES, DESIGNS, strict=True)))
def test_known(family, design, confirm):
    confirm(fitted(family, "x + z", design, working=["default", tp.Known(normal)]))


def test_known_labels_of_two_variables(confirm):
    points = {"grade": ["low", "mid", "top"] * 2, "flag": [0, 0, 0, 1, 1, 1]}
    confirm(fitted("linear", "grade + flag + z", working=tp.Known(lambda _: (points, [3, 2, 1, 1, 2, 3]))))


def test_kernel_and_known_in_the_bootstrap(confirm):
    options = {"method": "bootstrap", "n_boot": 30, "seed": 1, "progress": False}
    confirm(fitted("linear", working=["kernel", tp.Known(normal)], **options), "bootstrap")


@pytest.mark.parametrize("family", OUTCOMES)
def test_known_points(family, confirm):
    def distribution(data):
        chance = special.expit(0.6 * data["x_star"].to_numpy())
        return np.tile([0.0, 1.0], (len(data), 1)), np.column_stack([1 - chance, chance])

    confirm(fitted(family, "flag + z", working=tp.Known(distribution)))


@pytest.mark.parametrize("family", OUTCOMES)
def test_known_normal_distribution(family, agree):
    def mean(data):
        return (0.67 * data["x_star"] + 0.13 * data["z"]).to_numpy()

    fit = fitted(family, "x + z", working=tp.Known(lambda data: stats.norm(mean(data), 0.57)))
    grid = np.linspace(-8, 8, 161)
    points = mean(sampled())[:, None] + 0.57 * grid
    found = update_in_r(fit, points, np.broadcast_to(stats.norm.pdf(grid), points.shape))
    compare_in_errors("Known update on a normal distribution", fit, found, 0.01, agree)
