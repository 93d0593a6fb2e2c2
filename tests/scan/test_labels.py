"""Matching subjects and genes by label, and mistakes in the call."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scan.studies import COX, SMALL_STUDY, assert_same_table, study

import twophase_formula as tp

pytestmark = SMALL_STUDY


@pytest.fixture(scope="module")
def expected():
    return tp.scan(COX, *study())


def test_order_does_not_matter(expected):
    clinical, features = study()
    shuffled = {"array": features["array"].iloc[::-1, ::-1], "gene": features["gene"].sort_index()}
    assert_same_table(tp.scan(COX, clinical.sample(frac=1, random_state=0), shuffled), expected)


def test_an_absent_subject_is_a_gap(expected):
    clinical, features = study()
    features["gene"] = features["gene"].reindex(clinical.index)
    assert_same_table(tp.scan(COX, clinical, features), expected)


@pytest.mark.parametrize("convert", [pd.DataFrame, lambda frame: pl.DataFrame(frame.to_dict("list"))])
def test_labels_in_a_column(convert, expected):
    clinical, features = study()
    features = {name: convert(frame.reset_index(names="id")) for name, frame in features.items()}
    assert_same_table(
        tp.scan(COX, convert(clinical.reset_index(names="id")), features, subject="id"), expected
    )


def test_nullable_and_sparse_columns(expected):
    clinical, features = study()
    gene = features["gene"].reindex(clinical.index).astype("Float64")
    array = features["array"].astype(pd.SparseDtype(float))
    assert_same_table(tp.scan(COX, clinical, {"gene": gene, "array": array}), expected)


def test_numbers_for_labels(expected):
    clinical, features = study()

    def numbered(frame):
        return frame.rename(index=lambda label: int(label[1:]), columns=lambda label: int(label[1:]))

    table = tp.scan(COX, clinical.reset_index(drop=True), {k: numbered(v) for k, v in features.items()})
    # A warning names rows by their labels.
    assert_same_table(
        table.set_axis(expected.index).drop(columns="warning"), expected.drop(columns="warning")
    )


def test_the_input_is_not_changed():
    clinical, features = study()
    tp.scan(COX, clinical, features)
    fresh_clinical, fresh = study()
    assert clinical.equals(fresh_clinical)
    assert all(features[name].equals(fresh[name]) for name in fresh)


def test_the_first_feature_of_the_formula_gives_the_genes(expected):
    clinical, features = study()
    features = {"array": features["array"].drop(columns="g1"), "gene": features["gene"][["g3", "g1"]]}
    with pytest.warns(tp.TwoPhaseWarning, match="1 of 2 genes could not be fitted"):
        table = tp.scan(COX, clinical, features)
    assert table["status"].to_dict() == {"g3": "ok", "g1": "This gene is not in features['array']."}
    assert table.loc["g3", "estimate"] == pytest.approx(expected.loc["g3", "estimate"])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.T, r"features\['gene'\] seems to be transposed"),
        (lambda f: pd.concat([f, f.iloc[:2]]), "subject labels are duplicated"),
        (lambda f: f.rename(columns={"g1": "g0"}), "gene labels are duplicated: 'g0'"),
        (lambda f: f.rename(index=str.upper), r"No subject of features\['gene'\] \('S"),
        (lambda f: f.reset_index(drop=True), "No subject of"),
        (lambda f: f.set_axis([None, *f.index[1:]]), "1 of the subject labels are missing"),
        (lambda f: f.add_prefix("seq_"), "remove any prefix"),
        (lambda f: f.iloc[:, :0], "is empty"),
        (lambda f: f.to_numpy(), "must be a data frame"),
        (lambda f: f["g0"], "must be a data frame"),
        (lambda f: f * np.nan, "No gene can be analysed. For 'g0': Phase II is empty"),
    ],
)
def test_a_bad_frame(spoil, message):
    clinical, features = study()
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.scan(COX, clinical, features | {"gene": spoil(features["gene"])})


def test_duplicated_clinical_labels():
    clinical, features = study()
    with pytest.raises(tp.TwoPhaseError, match="In data, subject labels are duplicated: 's0'"):
        tp.scan(COX, clinical.rename(index={"s1": "s0"}), features)


def test_subjects_that_fail_to_match_are_named():
    clinical, features = study()
    features["gene"] = features["gene"].set_axis(["typo", *features["gene"].index[1:]])
    with pytest.warns(tp.TwoPhaseWarning, match="1 of the 80 subjects .* left out: 'typo'"):
        assert (tp.scan(COX, clinical, features)["n_phase2"] == 79).all()


def test_row_numbers_of_a_subset_are_suspect():
    clinical, features = study()
    features = {name: frame.reset_index(drop=True) for name, frame in features.items()}
    with pytest.warns(tp.TwoPhaseWarning, match="row numbers for labels"):
        tp.scan(COX, clinical.reset_index(drop=True), features)


def test_row_numbers_against_identifiers_are_suspect():
    clinical, features = study()
    features = {
        name: frame.rename(index=lambda label: int(label[1:])).rename_axis("id")
        for name, frame in features.items()
    }
    with pytest.warns(tp.TwoPhaseWarning, match="indexed by 'id' and the other by row numbers"):
        tp.scan(COX, clinical.reset_index(drop=True), features)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ gene + agee | aux(array)", {}, "Did you mean 'age'"),
        ("y ~ age", {}, "uses none of the features"),
        ("y ~ gene * age | aux(array)", {}, "^Name the coefficient .* gene:age"),
        (COX, {"term": "genes"}, "^There is no term 'genes'"),
        (COX, {"term": ["gene"]}, "one coefficient"),
        (COX, {"family": "linear"}, "No gene can be analysed"),
        (COX, {"strata": "centre"}, "no column 'centre'"),
        (COX, {"subject": "id"}, "subject= names 'id'"),
        (COX, {"batch_size": 0}, "batch_size="),
        (COX, {"client": "local"}, "client= must be"),
        (COX, {"detail": True}, 'Did you mean "details"'),
    ],
)
def test_a_bad_call(formula, options, message):
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.scan(formula, *study(), **options)


def test_bad_features():
    clinical, features = study()
    with pytest.raises(tp.TwoPhaseError, match="must map names to frames"):
        tp.scan(COX, clinical, features["gene"])
    with pytest.raises(tp.TwoPhaseError, match="both a feature and a column"):
        tp.scan(COX, clinical.assign(gene=1.0), features)
    with pytest.warns(tp.TwoPhaseWarning, match="does not use the feature 'array'"):
        tp.scan("y ~ gene", clinical, features)
