"""Ordinary mistakes are reported, and clean data that resemble them are not. Any warning fails a test."""

import numpy as np
import pandas as pd
import pytest
from formula.cohorts import cohort, design
from inputs.wilms import study, wilms
from numpy.testing import assert_allclose, assert_array_equal
from samples import two_phase

import twophase_formula as tp
from twophase_formula._errors import collected_warnings
from twophase_formula._reading import read


def warns(pattern):
    return pytest.warns(tp.TwoPhaseWarning, match=pattern)


@pytest.mark.parametrize("lose", [lambda x: x > 1.65, lambda x: x.fillna(0), lambda x: x.fillna(x.mean())])
@pytest.mark.parametrize(
    ("gaps", "keep_source"), [(12, True), (12, False), (200, True)], ids=["few", "few, no source", "many"]
)
def test_a_covariate_that_lost_its_gaps_makes_the_guess_doubtful(lose, gaps, keep_source):
    data = two_phase().assign(hi=lambda d: lose(d.x), z=lambda d: d.z.mask(d.index < gaps))
    data = data if keep_source else data[["y", "hi", "z"]]
    with warns(r"'z' is taken as the expensive variable.*'hi'.*turns gaps into False"):
        read("y ~ hi + z", data)
    assert read("y ~ hi + z", data, expensive="z").expensive == ("z",)


@pytest.mark.parametrize(
    "labels",
    [
        ("control", "case"),
        ("Control", "AD"),
        ("non-case", "case"),
        ("Living", "Dead"),
        ("no relapse", "early relapse"),
        ("healthy", "diseased"),
        ("normal", "abnormal"),
        ("-", "+"),
        ("a", "b"),
        ("F", "M"),
    ],
)
def test_the_label_that_says_it_happened_is_modelled(labels):
    data = wilms().assign(outcome=lambda d: np.array(labels)[d.rel])
    found = study(data, "outcome ~ unfav")
    assert found.response.level == labels[1]
    assert_array_equal(found.response.binary, data.rel[found.rows])


@pytest.mark.parametrize("order", [["case", "control"], ["Yes", "No"]])
def test_a_declared_order_stands_but_is_reported(order):
    data = wilms().assign(outcome=lambda d: pd.Categorical.from_codes(1 - d.rel, order))
    with warns(f"model is for '{order[1]}'.*outcome == '{order[0]}'"):
        assert study(data, "outcome ~ unfav").response.level == order[1]


def split(data, cuts, origin=0):
    """As survSplit does, with no identifier."""
    data = data.assign(start=origin, stop=origin + data.edrel).drop(columns="seqno")
    pieces = [
        data.assign(
            start=data.start.clip(lower=a), stop=data.stop.clip(upper=b), event=data.rel * (data.stop <= b)
        )
        for a, b in zip([0, *cuts], [*cuts, np.inf], strict=True)
    ]
    return pd.concat(pieces).query("start < stop").sort_index(kind="stable")


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    ("terms", "cuts", "origin"),
    [("unfav + age_years", [365, 730], 0), ("unfav", [365], 0), ("unfav + age_years", [1800], "age")],
)
def test_split_follow_up_is_reported(terms, cuts, origin, shuffled):
    data = wilms()
    data = split(data, cuts, data.seqno + data.age_years if origin == "age" else origin)
    data = data.assign(age_years=data.age_years + data.index * 1e-4 * (origin == "age"))
    with warns("seems to be split.*must have one row.*id="):
        study(
            data.sample(frac=1, random_state=0) if shuffled else data, f"Surv(start, stop, event) ~ {terms}"
        )


@pytest.mark.parametrize(
    ("rows", "identifier"), [(1, "seqno"), (40, "number"), (600, None), (4028, None), (4028, "seqno")]
)
def test_rows_pasted_in_twice_are_reported(rows, identifier):
    data = wilms().rename(columns={"seqno": identifier or "seqno"})
    data = pd.concat([data, data[:rows]]).sample(frac=1, random_state=0)
    with warns("must have one row.*id="):
        study(data if identifier else data.drop(columns="seqno"))


def test_tied_rows_and_resamples_are_not_taken_for_copies():
    rng = np.random.default_rng(0)
    with collected_warnings() as messages:
        for n in (100, 400, 2000):
            for levels in (2, 3, 6, 20):
                data = pd.DataFrame(rng.integers(levels, size=(n, 5)), columns=["entry", "length", *"axe"])
                data = data.assign(x=data.x.where(data.index % 2 == 0), e=data.e % 2)
                read("Surv(entry, entry + length + 1, e) ~ x + a", data)
        study(wilms().sample(frac=1, replace=True, random_state=0))
    assert messages == []


@pytest.mark.parametrize("terms", ["{}", "xs * {}"])
def test_an_auxiliary_level_outside_phase_two_is_named_and_its_coding_is_immaterial(terms):
    data, fits = two_phase(), []
    data.loc[data.index[data.x.isna()][:12], "site"] = "remote"
    for coding in ("site", "C(site, Treatment('remote'))", "C(site, contr.sum)", "relevel(site, 'c')"):
        with warns("level 'remote' in 12 rows, none of them in phase II"):
            fits.append(tp.fit(f"y ~ x + z | aux(xs + {terms.format(coding)})", data, prob="p"))
        assert_allclose([fits[-1].params, fits[-1].bse], [fits[0].params, fits[0].bse], rtol=1e-7)


def test_an_auxiliary_flag_that_is_set_only_outside_phase_two_is_ignored():
    data = two_phase().assign(flag=lambda d: d.x.isna() & (d.index < 20))
    expected = tp.fit("y ~ x + z | aux(xs)", data, prob="p")
    for term in ("flag", "I(2 - flag)"):
        with warns("none of them in phase II"):
            assert_allclose(tp.fit(f"y ~ x + z | aux(xs + {term})", data, prob="p").params, expected.params)


def case_cohort(n=6000):
    """`full` is `X` before it was hidden."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    case = rng.logistic(size=n) < 1.5 * x - 3
    sampled = case | (rng.random(n) < 0.15)
    return pd.DataFrame(
        {"case": case, "full": x, "X": np.where(sampled, x, np.nan), "y": x + rng.normal(size=n)}
    )


@pytest.mark.parametrize(
    ("term", "cure"),
    [
        ("scale(X)", r"per_sd\(X\)"),
        ("I(exp(X) / sd(exp(X)))", r"per_sd\(exp\(X\)\)"),
        ("cut(X, quantile(X), include.lowest=TRUE)", r"quantiles\(X, 4\)"),
        ("I(X > median(X))", r"quantiles\(X, 2\)"),
    ],
)
def test_unweighted_summaries_keep_their_values_and_are_reported(term, cure):
    data = case_cohort()
    with warns(f"ignores the sampling weights.*{cure}"):
        found = read(f"y ~ {term}", data, strata="case")
    assert_array_equal(design(found), design(read(f"y ~ {term}", data)))


@pytest.mark.parametrize(
    "term", ["ns(X, knots=quantile(X, 0.5))", "center(X)", "scale(X, scale=FALSE)", "X + scale(full)"]
)
def test_summaries_that_do_not_matter_are_not_reported(term):
    with collected_warnings() as messages:
        read(f"y ~ {term}", case_cohort(), strata="case")
    assert messages == []


def test_per_sd_and_quantiles_describe_the_cohort():
    data = case_cohort()
    measured = data.dropna()
    weights = measured.case.map(data.case.value_counts() / measured.case.value_counts()).to_numpy()
    mean = np.average(measured.X, weights=weights)
    sd = np.sqrt(np.average((measured.X - mean) ** 2, weights=weights) * len(weights) / (len(weights) - 1))
    reading = read("y ~ 0 + per_sd(X) + quantiles(X, 4)", data, strata="case")
    assert_allclose(design(reading)[0], (measured.X - mean) / sd)
    assert_allclose(design(reading)[1:] @ weights / len(data), 0.25, atol=weights.max() / len(data))
    assert reading.study.covariates.names[1] == "quantiles(X, 4)[Q1]"
    assert reading.study.notes[0] == f"per_sd(X) is in standard deviations of {sd:.4g} from {mean:.4g}."

    fit = tp.fit("y ~ per_sd(X) + quantiles(X, 4)", data, strata="case", working="linear")
    expected = fit.params @ [1, (9 - mean) / sd, 0, 0, 1]
    assert fit.predict({"X": [9.0]})["estimate"].item() == pytest.approx(expected)


def test_for_a_cheap_variable_they_are_scale_and_cut():
    found = read("y ~ X + per_sd(W) + quantiles(age, 3)", cohort(), strata="event")
    expected = "y ~ X + scale(W) + cut(age, quantile(age, 0:3 / 3), include.lowest=TRUE)"
    assert_allclose(found.study.covariates.cheap, read(expected, cohort()).study.covariates.cheap)
    with pytest.raises(tp.TwoPhaseError, match="too many values are tied to make 4 groups"):
        read("y ~ quantiles(B)", cohort())


@pytest.mark.parametrize("term", ["per_sd(gene)", "scale(gene)"])
def test_each_gene_of_a_scan_has_its_own_unit_and_warning(term):
    data = case_cohort(3000)
    genes = pd.DataFrame(np.random.default_rng(1).normal(size=(3000, 3))).assign(risk=data.full)
    genes = genes[["risk", 0, 1, 2]][data.X.notna()]
    options = {"strata": "case", "working": "linear"}
    with collected_warnings():
        table = tp.scan(f"y ~ {term}", data, {"gene": genes}, **options)
    for gene, row in table.iterrows():
        with collected_warnings() as messages:
            fit = tp.fit(f"y ~ {term}", data.assign(gene=genes[gene]), **options)
        assert (row["estimate"], row["warning"]) == (pytest.approx(fit.params[term]), " ".join(messages))
    assert (table["warning"] != "").tolist() == [term == "scale(gene)", False, False, False]
