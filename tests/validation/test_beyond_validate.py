"""Two things that `validate` cannot see: the resamples, which R is given, and the survival curves."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from validation.studies import fitted, sampled

from twophase_formula._sampling.frame import Frame
from twophase_formula._study import Units


@pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4, 5], [9, 2, 4, 0, 7, 3]])
def test_the_bootstrap_draws_every_row_equally_often(rows):
    counts = Frame(Units(np.array(rows), 3), 3).resample(1, slice(0, 2000))
    assert (counts.sum(1) == len(rows)).all()
    assert stats.chisquare(counts.sum(0)).pvalue > 1e-4


def test_the_updated_curve_has_the_jackknifes_standard_errors():
    """Leaving out each subject of the cohort in turn uses no influence function.

    The two agree to first order, and differ by terms of order p/m, a few percent here.
    """
    data, subjects = sampled("prob"), pd.DataFrame({"x": [0.0, 1.0], "z": [0.0, 0.5]})

    def curve(data):
        fit = fitted("cox", design="prob", data=data, working="default")
        return fit.predict_survival(subjects, [0.2, 0.5])

    replicates = np.array([curve(data.drop(row))["estimate"] for row in data.index])
    jackknife = np.sqrt((len(data) - 1) * replicates.var(0))
    np.testing.assert_allclose(curve(data)["std_error"], jackknife, rtol=0.05)
