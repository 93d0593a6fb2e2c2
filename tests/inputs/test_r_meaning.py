"""A formula has the model that it has in R, from a fit and from a scan, in both languages."""

import numpy as np
import pandas as pd
import pytest
from formula.cohorts import cohort, design
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import twophase_formula as tp
from twophase_formula import r
from twophase_formula._reading import read
from twophase_formula.r._session import robjects

IN_R = """local({
  set.seed(1)
  n <- 500
  d <- data.frame(
    x = rnorm(n), z = rnorm(n), old = runif(n) < 0.5, ill = runif(n) < 0.5, w = rnorm(n),
    g = sample(c("a", "b", "c"), n, TRUE), h = sample(c("u", "v"), n, TRUE), y = rnorm(n)
  )
  d$x[351:n] <- NA
  genes <- list(x = cbind(first = d$x, second = rev(d$z) + 0 * d$x))
  fit <- function(text) {
    formula <- as.formula(text)
    found <- coef(twophase_fit(formula, d, working = "linear")$original)
    term <- utils::tail(names(found), 1)
    table <- twophase_scan(formula, d[-1], genes, term = term, working = "linear", n_jobs = 1)
    expected <- coef(lm(formula, d))
    stopifnot(identical(names(found), names(expected)[!is.na(expected)]), table$term == term)
    list(found, expected[names(found)], table$original_estimate[1])
  }
  list(data = d, matrix = function(text) model.matrix(as.formula(text), d), fit = fit)
})"""
TERMS = st.lists(
    st.lists(
        st.sampled_from(["x", "z", "old", "ill", "g", "h", "I(w > 0)"]), min_size=1, max_size=3, unique=True
    ),
    min_size=1,
    max_size=4,
)


@st.composite
def formulas(draw):
    terms = [draw(st.sampled_from("::*/")).join(term) for term in draw(TERMS)]
    if not any("x" in term for term in terms):
        terms.append("x")
    return f"y ~ {' + '.join(terms)}{draw(st.sampled_from(['', ' - 1']))}"


@pytest.fixture(scope="module")
def in_r():
    r.attach()
    return robjects().r(IN_R)


@pytest.fixture(scope="module")
def data(in_r):
    columns = {name: np.array(column) for name, column in in_r.rx2("data").items()}
    return pd.DataFrame(columns).astype({"old": bool, "ill": bool})


def assert_same_span(ours, theirs):
    ranks = [np.linalg.matrix_rank(matrix) for matrix in (ours, theirs, np.hstack([ours, theirs]))]
    assert ranks == [ours.shape[1]] * 3


@pytest.mark.r
@settings(max_examples=150)
@given(formulas())
def test_the_columns_span_model_matrix(in_r, data, formula):
    assert_same_span(design(read(formula, data)).T, np.array(in_r.rx2("matrix")(formula)))


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::twophase_formula.TwoPhaseWarning")
@settings(max_examples=8)
@given(formulas())
@example("y ~ x + old - 1")
@example("y ~ x:old")
@example("y ~ x + g:old")
@example("y ~ x:z + x:g")
def test_fits_and_scans_have_rs_model(in_r, data, formula):
    measured, matrix = data.dropna(), np.array(in_r.rx2("matrix")(formula))
    fit = tp.fit(formula, data, working="linear").original
    assert len(fit.params) == np.linalg.matrix_rank(matrix)
    assert_allclose(
        fit.predict(measured)["estimate"], matrix @ np.linalg.pinv(matrix) @ measured.y, atol=1e-8
    )

    genes, term = {"x": pd.DataFrame({"first": data.x, "second": data.x**2})}, fit.params.index[-1]
    table = tp.scan(formula, data.drop(columns="x"), genes, term=term, working="linear", n_jobs=1)
    assert table["original_estimate"]["first"] == pytest.approx(fit.params[term], abs=1e-8)

    found, expected, scanned = map(np.array, in_r.rx2("fit")(formula))
    assert_allclose([*found, *scanned], [*expected, expected[-1]], atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("X + old - 1", "X old[False] old[True]"),
        ("X:old", "Intercept X:old[False] X:old[True]"),
        ("old / X", "Intercept old old[False]:X old[True]:X"),
        ("X * old", "Intercept X old X:old"),
        ("X + X:old", "Intercept X X:old"),
        ("0 + X + old + site", "X old site[a] site[b] site[c]"),
        ("0 + ifelse(X > 1, TRUE, FALSE)", "ifelse(X>1,TRUE,FALSE)[False] ifelse(X>1,TRUE,FALSE)[True]"),
    ],
)
def test_names_change_only_with_the_model(terms, names):
    found = read(f"y ~ {terms}", cohort().assign(old=lambda d: d.age > 50)).study.covariates.names
    assert [name.replace(" ", "") for name in found] == names.split()


def test_both_columns_of_an_expensive_truth_value_follow_its_candidates():
    covariates = read("y ~ age:I(X > 1)", cohort()).study.covariates
    assert_array_equal(covariates.basis([np.array([0.0, 1.0])], slice(2)), [[1, 0], [0, 1]])


@pytest.mark.r
@pytest.mark.parametrize("digits", [-1, 0, 1, 2, 3, 15])
def test_round_is_rs(digits):
    x = np.concatenate([np.arange(-2000, 2000, 5) / scale for scale in (1, 100, 1000, 10000)])
    expected = robjects().r["round"](robjects().FloatVector(x), digits)
    data = pd.DataFrame({"x": x, "y": np.arange(len(x))})
    assert_array_equal(design(read(f"y ~ 0 + round(x, {digits})", data))[0], np.array(expected))


def test_round_looks_at_the_stored_number():
    data = pd.DataFrame({"x": [3.45, 0.15, 0.25, -3.45], "y": range(4)})
    assert design(read("y ~ 0 + round(x, 1)", data)).tolist() == [[3.5, 0.1, 0.2, -3.5]]


def test_reference_levels():
    data = cohort().assign(band=lambda d: d.site.map({"a": "<40", "b": "40-60", "c": ">60"}))
    formula = "y ~ band / X + C(G, Treatment('v')) + C(stage, contr.sum) + I(age > 50) | aux(site)"
    assert read(formula, data).reference_levels() == {"band": "40-60", "C(G, Treatment('v'))": "v"}
    assert read("y ~ 0 + X + site", data).reference_levels() == {}


@pytest.mark.r
def test_a_fit_from_r_has_its_reference_levels_notes_and_empty_rows():
    from twophase_formula.r._result import revive

    r.attach()
    state = robjects().r("""local({
      d <- transform(survival::nwtco, h = ifelse(in.subcohort | rel, histol, NA), place = c("p", "q")[instit])
      d$place[1] <- "q "
      formula <- rel ~ relevel(factor(h), "2") + place + ordered(stage) + (study > 3) + per_sd(age)
      twophase_fit(formula, d[c(1:4028, NA), ], strata = ~rel, working = "linear")$state
    })""")
    reading = revive({"state": bytes(state), "original": [False]})._source.reading()
    assert reading.reference_levels() == {'relevel(factor(h), "2")': "2", "place": "p"}
    assert (reading.study.n_empty, reading.study.n_dropped) == (1, 0)
    assert [note.split()[:2] for note in reading.study.notes] == [["In", "'place',"], ["per_sd(age)", "is"]]


@pytest.mark.parametrize(
    ("term", "scores"), [("as.numeric(g)", [1, 3, 4]), ("as.numeric(factor(g))", [1, 2, 3])]
)
def test_only_factor_drops_unused_categories(term, scores):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": pd.Categorical(list("acd") * 20, list("abcd")), "score": scores * 20})
    data = data.assign(y=rng.normal(size=60), x=np.where(np.arange(60) < 45, rng.normal(size=60), np.nan))
    ours, by_hand = (tp.fit(f"y ~ x + {each}", data).params.to_numpy() for each in (term, "score"))
    np.testing.assert_allclose(ours, by_hand)
