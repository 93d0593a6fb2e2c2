"""What must not change a fit, and what any formula text must give."""

import contextlib
import warnings

import numpy as np
import pandas as pd
from formula.cohorts import cohort
from formula.texts import formulas
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import twophase_formula as tp
from twophase_formula._columns.overview import _IDENTIFIER

DATA = cohort()
TEMPLATES = [
    "{y} ~ {X} + {age} + {site} | aux({W})",
    "{event} ~ {X} + {age} + C({stage}) | aux({W})",
    "Surv({time}, {event}) ~ {X} + {age} + {site} | aux({W})",
    "{y} ~ {G} + {age} | aux({W}, {site})",
]
NAMES = {name: name for name in DATA}

quick = settings(max_examples=20, derandomize=True, deadline=None, database=None)
templates = st.sampled_from(TEMPLATES)
texts = st.text(
    st.characters(categories=["L", "N", "P", "S"], exclude_characters="`"), min_size=1, max_size=8
)
# A column that is named as an identifier is rightly warned of when its values repeat.
column_names = texts.filter(lambda name: not _IDENTIFIER.fullmatch(name))


def fit(template, data=DATA, names=NAMES):
    """Estimates and standard errors as two rows."""
    quoted = {old: f"`{new}`" for old, new in names.items()}
    result = tp.fit(template.format(**quoted), data, strata=names["event"])
    return pd.DataFrame([result.params, result.bse])


@quick
@given(templates, st.integers(0, 2**32 - 1), st.sampled_from(["kept", "repeated", "text"]))
def test_row_order_and_index(template, seed, index):
    data = DATA.sample(frac=1, random_state=seed)
    labels = {"kept": data.index, "repeated": data.index % 5, "text": data.index.astype(str)}
    assert_allclose(fit(template, data.set_axis(labels[index])), fit(template), rtol=1e-7)


@quick
@given(
    templates,
    st.fixed_dictionaries(
        dict.fromkeys(["y", "X", "W"], st.sampled_from(["float32", "Float64", "double[pyarrow]", "object"]))
        | dict.fromkeys(["age", "stage", "time"], st.sampled_from(["int16", "Int64", "float64", "object"]))
        | dict.fromkeys(["site", "G"], st.sampled_from(["object", "string", "category"]))
        | {"event": st.sampled_from(["bool", "boolean", "uint8", "category"])}
    ),
)
def test_dtype(template, dtypes):
    assert_allclose(fit(template, DATA.astype(dtypes)), fit(template), rtol=1e-10)


@quick
@given(templates, st.sampled_from(["X", "age", "W", "time"]), st.sampled_from([1e-6, 0.37, 365.25, 1e6]))
def test_units(template, column, unit):
    expected = fit(template)
    if column in expected:
        expected[column] /= unit
    assert_allclose(fit(template, DATA.assign(**{column: DATA[column] * unit})), expected, rtol=1e-6)


@quick
@given(templates, st.sampled_from(["X", "age", "W"]), st.sampled_from([-50.0, 1e6]))
def test_origin(template, column, shift):
    shifted, expected = (
        fit(template, data).drop(columns="Intercept", errors="ignore")
        for data in (DATA.assign(**{column: DATA[column] + shift}), DATA)
    )
    assert_allclose(shifted, expected, rtol=1e-6)


@quick
@given(templates, st.permutations(["é", "Zed", "a b", "<b>", "3rd", "x:y"]))
def test_level_names(template, labels):
    """Other names give another reference level, so only the other coefficients can be compared."""
    data = DATA.assign(
        site=DATA.site.map(dict(zip("abc", labels[:3], strict=True))),
        G=DATA.G.map(dict(zip("uvw", labels[3:], strict=True))),
    )
    assert_allclose(*(fit(template, d).filter(["X", "age"]) for d in (data, DATA)), rtol=1e-6)


@quick
@given(templates, st.lists(column_names, min_size=len(NAMES), max_size=len(NAMES), unique=True))
def test_column_names(template, new):
    names = dict(zip(NAMES, new, strict=True))
    assert_allclose(fit(template, DATA.rename(columns=names), names), fit(template), rtol=1e-10)


@settings(quick, max_examples=400)
@given(formulas)
def test_any_text_gives_a_fit_or_a_two_phase_error(formula):
    with warnings.catch_warnings(), contextlib.suppress(tp.TwoPhaseError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", tp.TwoPhaseWarning)
        result = tp.fit(formula, DATA)
        assert np.isfinite(result.params).all()
        assert np.isfinite(result.bse).all()
