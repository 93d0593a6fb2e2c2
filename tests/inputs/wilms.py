"""The Wilms tumour cohort, and one model of it."""

import twophase_formula as tp
from twophase_formula._reading import read

COX = "Surv(edrel, rel) ~ unfav + age_years"
ESTIMATE = 1.4773
"""The weighted `coxph` estimate for `unfav`."""


def wilms():
    return tp.datasets.load_nwtco()


def estimate(data, formula=COX, **options):
    return tp.fit(formula, data, strata="rel", working="linear", **options).original.params["unfav"]


def study(data, formula=COX, **options):
    return read(formula, data, strata="rel", **options).study
