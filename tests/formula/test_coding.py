"""The same information, stored in different ways, is read as the same numbers."""

import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formula.cohorts import cohort, design, same_numbers, with_values
from numpy.testing import assert_array_equal

from twophase_formula._errors import TwoPhaseError, TwoPhaseWarning
from twophase_formula._reading import as_frame, read

COX = "Surv(time, event) ~ X + B + G + site + C(stage) + I(W > 1.1) | aux(W)"


def assert_reads_as_plain(data, formula=COX):
    study, plain = (read(formula, d, strata="event").study for d in (data, cohort()))
    same_numbers(study, plain)
    return study.covariates.names == plain.covariates.names


@pytest.mark.parametrize(
    "codes",
    [(False, True), (1, 2), (0.0, 1.0), ("0", "1"), ("no", "Yes"), ("FALSE", "TRUE"), (5.397605e-79, 1)],
)
def test_event_codings(codes):
    assert assert_reads_as_plain(cohort().assign(event=lambda d: d.event.map(dict(enumerate(codes)))))


@pytest.mark.parametrize(
    "outcome",
    ["Surv(time, status == 2)", "Surv(event=event, time=time)", "survival::Surv(time, word == 'dead')"],
)
def test_event_expressions(outcome):
    data = cohort().assign(status=lambda d: d.event * 2, word=lambda d: np.where(d.event, "dead", "alive"))
    same_numbers(read(f"{outcome} ~ X", data).study, read("Surv(time, event) ~ X", data).study)


@pytest.mark.parametrize("outcome", ["Surv(time)", "Surv(time, one)", "Surv(time, one + 1)"])
def test_no_censoring(outcome):
    assert_array_equal(read(f"{outcome} ~ X", cohort().assign(one=1)).study.response.event, np.ones(240))


@pytest.mark.parametrize(
    ("event", "shown"), [("stage %% 3", "0, 1, 2"), ("2 * event", "0, 2"), ("site", "'a', 'b', 'c'")]
)
def test_other_event_codes_are_refused(event, shown):
    with pytest.raises(TwoPhaseError, match=f"has the values {shown}"):
        read(f"Surv(time, {event}) ~ X", cohort())


@pytest.mark.parametrize(
    ("recode", "level"),
    [
        (lambda e: e, "1"),
        (lambda e: e + 1, "2"),
        (lambda e: e == 1, "True"),
        (lambda e: np.where(e, "yes", "no"), "yes"),
        (lambda e: np.where(e, "Yes", "no"), "Yes"),
        (lambda e: pd.Categorical(np.where(e, "case", "control"), ["unused", "control", "case"]), "case"),
    ],
)
def test_binary_outcomes(recode, level):
    data = cohort()
    study = read("d ~ X", data.assign(d=recode(data.event))).study
    assert_array_equal(study.response.binary, data.event[study.rows])
    assert study.response.level == level


def test_a_recased_outcome_is_not_given_a_third_level():
    data = with_values(cohort().assign(d=lambda d: np.where(d.event, "yes", "no")), "d", {0: "Yes "})
    with pytest.warns(TwoPhaseWarning), pytest.raises(TwoPhaseError, match="'no', 'yes', 'Yes '"):
        read("d ~ X", data)


@pytest.mark.parametrize(
    "dtype", [object, "string", "string[pyarrow]", "category", pd.ArrowDtype(pa.string())]
)
def test_text_dtypes(dtype):
    assert assert_reads_as_plain(cohort().astype({"site": dtype, "G": dtype}))


@pytest.mark.parametrize(
    ("dtype", "columns"),
    [
        ("float32", "X W time stage B"),
        ("Float32", "X W"),
        ("Float64", "X W B stage"),
        ("Int64", "B stage time event"),
        ("uint8", "stage event"),
        ("boolean", "B event"),
        ("double[pyarrow]", "X W stage"),
        ("int64[pyarrow]", "B time"),
        ("Sparse[float]", "X B"),
        ("category", "stage event"),
        (object, "X B stage time event"),
    ],
)
def test_number_dtypes(dtype, columns):
    assert assert_reads_as_plain(cohort().astype(dict.fromkeys(columns.split(), dtype)))


@pytest.mark.parametrize("gap", [None, pd.NA])
def test_numbers_as_objects(gap):
    data = cohort()
    data["X"] = pd.Series([gap if np.isnan(x) else decimal.Decimal(str(x)) for x in data.X], dtype=object)
    data["B"] = pd.Series([gap if np.isnan(b) else bool(b) for b in data.B], dtype=object)
    assert assert_reads_as_plain(data)


def test_the_integer_that_r_uses_for_a_gap():
    assert assert_reads_as_plain(cohort().assign(B=lambda d: d.B.fillna(-(2**31)).astype("int32")))


def test_other_libraries():
    frame = pl.from_pandas(cohort()).with_columns(
        pl.col("B").cast(pl.Boolean),
        pl.col("G").cast(pl.Categorical),
        pl.col("site").cast(pl.Enum(["z", "a", "b", "c"])),
        pl.duration(days="time").alias("time"),
    )
    for data in (frame, frame.lazy(), as_frame(frame), pa.table(cohort()), cohort().to_dict("list")):
        assert assert_reads_as_plain(data)


def test_polars_needs_no_pyarrow():
    script = """
import sys; sys.modules["pyarrow"] = None
import polars as pl
from twophase_formula._reading import read
data = pl.DataFrame(dict(y=[1, 2, 4, 3], x=[1, None, 3, 2], g=list("abba"), b=[True, None, False, True]))
reading = read("y ~ x + g + b", data)
print(reading.study.n_phase2, list(reading.phase1_frame()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "3 ['y', 'g']"


@pytest.mark.parametrize("odd", [".", "NA ", "N/A", "<LOD", "1,5", "12 mg", "#DIV/0!"])
@pytest.mark.parametrize(
    ("formula", "column"), [("y ~ X", "X"), ("y ~ log(X)", "X"), ("y ~ X", "y"), ("y ~ X | aux(W)", "W")]
)
def test_numbers_read_as_text_show_the_offending_value(odd, formula, column):
    with pytest.raises(TwoPhaseError, match=f"'{column}' holds numbers stored as text, because of {odd!r}"):
        read(formula, with_values(cohort(), column, {1: odd}))


def test_decimal_commas_get_their_cure():
    with pytest.raises(TwoPhaseError, match='decimal=","'):
        read("y ~ X + W", cohort().assign(W=lambda d: d.W.astype(str).str.replace(".", ",", regex=False)))


def test_whole_numbers_as_text_are_categories_only_if_few_and_not_silently():
    data = cohort().astype({"stage": str, "age": str})
    assert assert_reads_as_plain(data, "y ~ X + C(stage) + as.numeric(age)")
    with pytest.warns(TwoPhaseWarning, match="fitted as categories"):
        read("y ~ X + stage", data)
    with pytest.raises(TwoPhaseError, match="'age' holds numbers stored as text"):
        read("y ~ X + age", data)


@pytest.mark.parametrize("blank", ["", "  ", "\xa0"])
def test_blank_text_is_a_gap(blank):
    assert assert_reads_as_plain(cohort().assign(G=lambda d: d.G.fillna(blank)))


@pytest.mark.parametrize("code", [".", "NA ", "n/a", "nan", "NULL"])
def test_a_missing_code_does_not_become_a_level(code):
    with pytest.raises(TwoPhaseError, match=f"has {code!r} in 160 of its rows"):
        read("y ~ C(G)", cohort().assign(G=lambda d: d.G.fillna(code)))


def test_levels_that_differ_in_case_are_listed():
    with pytest.warns(TwoPhaseWarning, match="'a' / 'A'"):
        read("y ~ X + site", with_values(cohort(), "site", {1: "A", 4: "a "}))


@pytest.mark.parametrize("variant", ["é.", "Ã©", "é\u200b", '"é"'])
def test_other_near_copies_of_a_level_are_listed(variant):
    with pytest.warns(TwoPhaseWarning, match="differ only in"):
        read("y ~ X + site", with_values(cohort().replace({"site": {"a": "é"}}), "site", {1: variant}))


def test_an_unused_category_is_dropped_and_declared_order_is_kept():
    data = cohort().assign(site=lambda d: pd.Categorical(d.site, ["none", "c", "a", "other", "b"]))
    assert read("y ~ X + site", data).study.covariates.names == ("Intercept", "X", "site[T.a]", "site[T.b]")


def test_a_level_with_no_phase_two_subject_is_named():
    with pytest.raises(TwoPhaseError, match="site has no phase-II subject at level 'remote'"):
        read("y ~ X + site", with_values(cohort(), "site", {0: "remote"}))


def test_a_factor_with_one_level_does_not_vanish():
    with pytest.raises(TwoPhaseError, match="site is constant"):
        read("y ~ X + site", cohort().assign(site="a"))


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "timedelta64[s]", "duration[s][pyarrow]", object])
def test_a_timedelta_is_read_as_days(dtype):
    assert assert_reads_as_plain(
        cohort().assign(time=lambda d: pd.to_timedelta(d.time, unit="D").astype(dtype))
    )


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "duration[s][pyarrow]", object])
def test_a_missing_timedelta_is_a_gap(dtype):
    data = cohort().assign(B=lambda d: pd.to_timedelta(d.B, unit="D").astype(dtype))
    assert assert_reads_as_plain(data)


@pytest.mark.parametrize("formula", ["Surv(day, event) ~ X", "y ~ X + day"])
@pytest.mark.parametrize("store", [lambda d: d, lambda d: d.dt.date, lambda d: d.dt.tz_localize("UTC")])
def test_dates_are_refused(formula, store):
    data = cohort().assign(day=lambda d: store(pd.to_datetime(d.stage, unit="D")))
    with pytest.raises(TwoPhaseError, match="'day' holds dates"):
        read(formula, data)


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%d/%m/%Y", "%d%b%Y"])
def test_dates_as_text_are_not_levels(pattern):
    data = cohort().assign(day=lambda d: pd.to_datetime(d.stage, unit="D").dt.strftime(pattern))
    with pytest.raises(TwoPhaseError, match="'day' holds dates stored as text"):
        read("y ~ X + day", data)


def test_delayed_entry():
    data = cohort()
    study = read("Surv(age, age + time, event) ~ X + age", data).study
    assert_array_equal(study.response.entry, data.age[study.rows])
    assert_array_equal(study.response.values, (data.age + data.time)[study.rows])
    with pytest.raises(TwoPhaseError, match="not after the entry time in 2 rows"):
        read("Surv(age, age + time, event) ~ X", with_values(data, "time", {0: 0, 1: 1e-12}))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_times_that_differ_by_rounding_are_tied(unit):
    data = cohort().assign(noisy=lambda d: (d.time + 1e-12 * d.stage) * unit)
    noisy, exact = (read(f"Surv({t}, event) ~ X", data).study.response.values for t in ("noisy", "time"))
    assert_array_equal(np.unique(noisy, return_inverse=True)[1], np.unique(exact, return_inverse=True)[1])


def test_zeros_from_a_sas_transport_file():
    reading = read("event ~ B", cohort().replace({"B": {0: 5.397605346934028e-79}}))
    assert reading.study.covariates.variables[0].levels == (0, 1)
    assert_array_equal(design(reading), design(read("event ~ B", cohort())))


def test_padded_headers_and_a_byte_order_mark():
    assert assert_reads_as_plain(cohort().rename(columns={"time": "\ufefftime", "X": " X ", "W": "ï»¿W"}))


def test_column_names_need_not_be_text():
    same_numbers(read("y ~ `7`", cohort().rename(columns={"X": 7})).study, read("y ~ X", cohort()).study)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (cohort().rename(columns={"B": "X"}), "2 columns called 'X'"),
        (cohort().rename(columns={"X": "x"}), "Did you mean 'x'"),
        (pd.DataFrame({"y;X;W": ["1;2;3"]}), "sep=';'"),
        (pd.concat({"a": cohort()}, axis=1), "several rows of column names"),
        (cohort().assign(X=[[1]] * 240), "holds lists"),
        (cohort().assign(X=1j), "type complex"),
        (cohort()[:0], "no rows"),
        ("cohort.csv", "must be a pandas or polars data frame"),
    ],
)
def test_unusable_frames(data, message):
    with pytest.raises(TwoPhaseError, match=message):
        read("y ~ X", data)


def test_a_header_in_the_wrong_encoding():
    with pytest.raises(TwoPhaseError, match="wrong encoding"):
        read("y ~ X + âge", cohort().rename(columns={"age": "âge".encode().decode("latin-1")}))
