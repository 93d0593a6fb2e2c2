"""The survival package's own data sets, in which svycoxph reads the formula and the design for itself."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twophase_formula as tp
from twophase_formula.r._session import robjects
from twophase_formula.r._validate_rerun import from_r

pytestmark = pytest.mark.r


@pytest.mark.parametrize(
    ("name", "formula", "expensive", "keyword"),
    [
        ("pbcseq", "Surv(day, stop, status) ~ log(bili) + albumin + age", "bili", "id"),
        ("cgd", "Surv(tstart, tstop, status) ~ height + steroids + age", "height", "id"),
        ("retinopathy", "Surv(futime, status) ~ risk + trt + age", "risk", "cluster"),
    ],
)
def test_against_svycoxph(name, formula, expensive, keyword, tmp_path, agree, confirm):
    path = tmp_path / "cohort.csv"
    analyse = robjects().r(Path(__file__).with_name("survival_data.R").read_text())
    found = from_r(analyse(name, formula, str(path)))
    data = pd.read_csv(path)
    data[expensive] = data[expensive].where(data["measured"])

    original = tp.fit(formula, data, strata="ever", small_sample=False, **{keyword: "id"}).original
    agree("original estimates", original.params, found["estimates"], 1e-8)
    agree("design SEs by unit, relative", original.bse / found["errors"], np.ones(3), 0.02)
    confirm(tp.fit(formula, data, strata="ever", **{keyword: "id"}))
