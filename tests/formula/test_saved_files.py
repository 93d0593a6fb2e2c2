"""A sample of the Wilms data, saved as people save files, gives the clean fit or names the cause."""

import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twophase_formula as tp

FORMULA = "Surv(edrel, rel) ~ histology + C(stage) + âge | aux(local)"


@pytest.fixture(scope="module")
def sample():
    data = tp.datasets.load_nwtco()[::5]
    return data[["edrel", "rel", "stage"]].assign(
        histology=data.unfav.map({0: "favorable", 1: "très défavorable"}),
        local=data.unfav_local.map({0: "no", 1: "yes"}),
        âge=data.age_years.round(2),
    )


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def fit(content, missing="raise", **options):
    data = pd.read_csv(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)
    return tp.fit(FORMULA, data, strata="rel", missing=missing).params.to_numpy()


@pytest.mark.parametrize(
    ("save", "options"),
    [
        pytest.param(lambda d: csv(d).encode("utf-8-sig"), {}, id="byte-order mark"),
        pytest.param(lambda d: csv(d).encode("utf-16"), {"encoding": "utf-16"}, id="UTF-16"),
        pytest.param(lambda d: csv(d).encode("cp1252"), {"encoding": "cp1252"}, id="code page"),
        pytest.param(lambda d: csv(d).replace("â", "a\u0302"), {}, id="decomposed accent"),
        pytest.param(lambda d: csv(d).replace("\n", "\r\n\r\n"), {}, id="blank lines"),
        pytest.param(lambda d: csv(d).replace(",", " , "), {}, id="padded"),
        pytest.param(lambda d: csv(d, quoting=1), {}, id="all quoted"),
        pytest.param(lambda d: csv(d), {"keep_default_na": False}, id="gaps kept as empty text"),
        pytest.param(lambda d: csv(d).replace("favorable", "FAVORABLE"), {}, id="recased throughout"),
        pytest.param(lambda d: csv(d, sep=";", decimal=","), {"sep": ";", "decimal": ","}, id="European"),
        pytest.param(lambda d: csv(d) + ",,,,,\n" * 4, {}, id="empty rows"),
        pytest.param(lambda d: csv(d) + ",,,,,\n" * 4, {"missing": "drop"}, id="empty rows dropped"),
    ],
)
def test_clean_result(sample, save, options):
    assert_allclose(fit(save(sample), **options), tp.fit(FORMULA, sample, strata="rel").params, rtol=1e-10)


@pytest.mark.parametrize(
    ("save", "options", "message"),
    [
        (lambda d: csv(d), {"encoding": "latin-1"}, "wrong encoding"),
        (lambda d: csv(d, sep=";"), {}, "sep=';'"),
        (lambda d: csv(d, sep=";", decimal=","), {}, "sep=';'"),
        (lambda d: csv(d, sep=";", decimal=","), {"sep": ";"}, 'decimal=","'),
        (lambda d: csv(d, sep="\t"), {}, r"sep='\\t'"),
        (lambda d: csv(d, na_rep="."), {}, "'histology'.*'.'.*code for a missing value"),
        (lambda d: csv(d, na_rep="NA").replace(",", ", "), {}, "' NA'.*code for a missing value"),
        (lambda d: csv(d.rename(columns=str.upper)), {}, "Did you mean 'EDREL'"),
        (lambda d: "Wilms tumor study,,,,,\n" + csv(d), {}, "skiprows="),
        (lambda d: csv(d) + csv(d), {}, "numbers stored as text, because of 'edrel'"),
    ],
)
def test_error_names_the_cause(sample, save, options, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        fit(save(sample), **options)


def test_a_few_recased_values_are_reported(sample):
    with pytest.warns(tp.TwoPhaseWarning, match="'yes' / 'Yes '"):
        fit(csv(sample).replace("yes", "Yes ", 30))
