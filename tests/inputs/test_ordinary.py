"""Data as people hold them give the clean result, or a message whose cure works."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from formula.cohorts import cohort, same_numbers, with_values
from inputs.wilms import COX, ESTIMATE, estimate, study, wilms
from numpy.testing import assert_allclose, assert_array_equal

import twophase_formula as tp
from twophase_formula._reading import read


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_empty_rows_are_left_out_and_counted(missing, convert):
    data = wilms().assign(remark="seen").reindex(range(-2, 4031))
    data.loc[-1, "remark"] = " "
    found = study(convert(data), missing=missing)
    assert (found.n_empty, found.n_dropped, len(found.rows)) == (5, 0, 4028)
    assert estimate(convert(data), missing=missing) == pytest.approx(ESTIMATE, abs=5e-5)


def test_a_scan_leaves_out_empty_rows_but_not_subjects_without_data():
    data = cohort().assign(id=range(240))[["id", "y", "age"]]
    genes = {"gene": cohort()[["X"]].assign(id=range(240))}
    expected = tp.scan("y ~ gene + age", data, genes, subject="id")
    assert tp.scan("y ~ gene + age", data.reindex(range(243)), genes, subject="id").equals(expected)
    with pytest.raises(tp.TwoPhaseError, match="'y' is missing in 3 rows"):
        tp.scan("y ~ gene + age", data.reindex(range(243)).assign(id=range(243)), genes, subject="id")


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("variant", ["é ", " é", "e\u0301", "\té\xa0"])
def test_padding_and_unicode_form_do_not_make_a_level(variant, dtype):
    clean = cohort().replace({"site": {"c": "é"}})
    rows = clean.index[clean.site == "é"][:9]
    data = with_values(clean, "site", dict.fromkeys(rows, variant)).astype({"site": dtype})
    found, expected = (read("y ~ X + site", d, strata="site") for d in (data, clean))
    same_numbers(found.study, expected.study)
    assert found.study.covariates.names == expected.study.covariates.names
    assert found.study.notes == (
        "In 'site', spellings that differ only in padding or Unicode form were read as one level: 'é'.",
    )
    assert expected.study.notes == ()
    assert_array_equal(found.encode({"X": [1], "site": [variant]}).design.ravel(), [1, 1, 0, 1])


def test_the_origin_of_time_is_free():
    fits = [
        tp.fit(COX, wilms().assign(edrel=lambda d, k=k: d.edrel - k), strata="rel") for k in (0, 500, 9000)
    ]
    for fit in fits[1:]:
        assert fit.original.params["unfav"] == pytest.approx(ESTIMATE, abs=5e-5)
        assert_allclose([fit.params, fit.bse], [fits[0].params, fits[0].bse], rtol=1e-9)


def test_a_negative_code_among_times_is_reported():
    with pytest.warns(tp.TwoPhaseWarning, match="negative in 2 rows, and only ever -99, -1"):
        study(with_values(wilms(), "edrel", {0: -1, 1: -99}))


def test_entry_equal_to_exit_is_dropped_on_request():
    formula, data = "Surv(entry, edrel, rel) ~ unfav + age_years", wilms().assign(entry=0)
    data.loc[:9, "entry"] = data.edrel[:10]
    with pytest.raises(tp.TwoPhaseError, match=r'in 10 rows.*missing="drop"'):
        study(data, formula)
    found = study(data, formula, missing="drop")
    assert found.n_dropped == 10
    assert found.notes == ("The entry time equals the exit time in 10 rows of those dropped.",)
    assert estimate(data, formula, missing="drop") == estimate(data[10:], formula)
    with pytest.raises(tp.TwoPhaseError, match="not after the entry time in 1 row"):
        study(with_values(data, "entry", {20: 1e5}), formula, missing="drop")


def dated():
    data = cohort()
    start = pd.Timestamp("2001-03-01") + pd.to_timedelta(data.age, unit="D")
    return data.assign(start=start, end=start + pd.to_timedelta(data.time, unit="D"))


@pytest.mark.parametrize(
    "store",
    [
        lambda d: d,
        lambda d: d.assign(start=d.start.dt.date, end=d.end.astype("datetime64[s]")),
        lambda d: d.assign(start=d.start.dt.tz_localize("UTC"), end=d.end.dt.tz_localize("UTC")),
        lambda d: d.astype({"start": "date32[pyarrow]", "end": "timestamp[us][pyarrow]"}),
        lambda d: pl.from_pandas(d).with_columns(pl.col("start").cast(pl.Date)),
    ],
)
def test_a_difference_of_dates_is_days(store):
    found = read("Surv(end - start, event) ~ X", store(dated())).study.response.values
    assert_array_equal(found, read("Surv(time, event) ~ X", cohort()).study.response.values)


def test_dates_can_be_compared_and_capped_and_serve_for_prediction():
    found = tp.fit("y ~ X + I(pmin(end, start + 30) - start) + I(end > start + 90)", dated())
    expected = tp.fit("y ~ X + pmin(time, 30) + I(time > 90)", cohort())
    new = {"X": [1.0], "start": [datetime.date(2020, 1, 1)], "end": [datetime.date(2020, 1, 8)], "time": [7]}
    assert_allclose(found.predict(new), expected.predict(new), rtol=1e-10)


@pytest.mark.parametrize("term", ["log(end)", "C(end)", "I(end - age)", "I(end + start)", "I(age - end)"])
def test_a_date_is_not_a_number(term):
    with pytest.raises(tp.TwoPhaseError, match="holds dates"):
        read(f"y ~ X + {term}", dated())


@pytest.mark.parametrize("options", [{}, {"missing": "drop"}, {"expensive": ["unfav", "batch"]}])
def test_strata_known_only_in_phase_two_get_a_cure_that_works(options):
    data = wilms().assign(batch=lambda d: (d.seqno % 3).where(d.unfav.notna()))
    with pytest.raises(tp.TwoPhaseError, match="'batch' is known only in phase II") as caught:
        study(data, f"{COX} + strata(batch)", **options)
    cure = re.search(r"covariate, (\S+),", str(caught.value))[1]
    assert estimate(data, f"{COX} + {cure}", **options) == pytest.approx(ESTIMATE, abs=0.05)


def test_sampling_strata_known_only_in_phase_two_are_not_blamed_on_gaps():
    with pytest.raises(tp.TwoPhaseError, match=r"'G' is known only in phase II.*known before it"):
        read("y ~ X", cohort(), strata="G", missing="drop")


@pytest.mark.parametrize(
    ("name", "censored", "event"),
    [
        ("status", "Living", "Dead"),
        ("status", "0:LIVING", "1:DECEASED"),
        ("status", "No relapse", "Early relapse"),
        ("status", "censored", "cancer"),
        ("status", 0, 2),
        ("CNSR", 2, 0),
    ],
)
def test_the_hint_proposes_the_event(name, censored, event):
    data = cohort().assign(**{name: lambda d: np.where(d.event, event, censored)})
    with pytest.raises(tp.TwoPhaseError, match="Say which value is the event") as caught:
        read(f"Surv(time, {name}) ~ X", data)
    cure = re.search(r"Surv\(time, .*\)", str(caught.value))[0]
    same_numbers(read(f"{cure} ~ X", data).study, read("Surv(time, event) ~ X", data).study)


@pytest.mark.parametrize("event", ["site", "stage"])
def test_the_hint_does_not_guess(event):
    with pytest.raises(tp.TwoPhaseError, match=rf"{event} == \.\.\.\)"):
        read(f"Surv(time, {event}) ~ X", cohort())


@pytest.mark.parametrize("name", ["CNSR", "os_cnsr", "is_censored"])
def test_a_censoring_flag_taken_as_the_event_is_reported(name):
    data = wilms().assign(**{name: lambda d: 1 - d.rel})
    with pytest.warns(tp.TwoPhaseWarning, match=rf"marks censoring.*{name} == 0\)"):
        study(data, f"Surv(edrel, {name}) ~ unfav")
    assert estimate(data, COX.replace(" rel)", f" {name} == 0)")) == pytest.approx(ESTIMATE, abs=5e-5)


def test_statas_missing_values_are_gaps():
    file = io.BytesIO()
    wilms()[["edrel", "rel", "unfav", "age_years"]].reindex(range(4030)).to_stata(file, write_index=False)
    data = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    assert data.unfav.dtype == object
    assert estimate(data) == pytest.approx(ESTIMATE, abs=5e-5)


def test_polars_widest_integers_are_numbers():
    data = pl.from_pandas(wilms()).with_columns(pl.col("edrel", "unfav", "rel", "seqno").cast(pl.Int128))
    assert estimate(data) == pytest.approx(ESTIMATE, abs=5e-5)
