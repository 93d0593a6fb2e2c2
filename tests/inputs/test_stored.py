"""What was stored before a rule of reading changed."""

import json
import pickle
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest
from inputs.stored import FITS, NEW, cohort, scan
from numpy.testing import assert_allclose

import twophase_formula as tp
from twophase_formula._scan import work

SAVED = Path(__file__).with_name("saved")


@pytest.mark.parametrize("name", FITS)
def test_a_stored_fit_predicts_from_the_model_that_it_fitted(name):
    stored = pickle.loads((SAVED / f"{name}.pickle").read_bytes())
    expected = json.loads((SAVED / "predictions.json").read_text())[name]
    with pytest.warns(tp.TwoPhaseWarning) if name == "padding" else nullcontext():
        assert_allclose(stored.predict(NEW)["estimate"], expected, rtol=1e-10)
    fit = tp.fit(FITS[name], cohort(), working="linear")
    assert fit.predict(NEW)["estimate"].tolist() != pytest.approx(expected)
    assert pickle.loads(pickle.dumps(fit)).predict(NEW).equals(fit.predict(NEW))


@pytest.mark.filterwarnings("ignore:The default estimator changed")
def test_a_checkpoint_resumes_only_if_its_model_was_right(tmp_path, monkeypatch):
    same, other = (shutil.copytree(SAVED / name, tmp_path / name) for name in ("same-model", "other-model"))
    with pytest.raises(tp.TwoPhaseError, match="made from other options"):
        scan("y ~ x + old - 1", checkpoint=other)
    expected = scan("y ~ x + old"), scan("y ~ x + old - 1", checkpoint=tmp_path / "new")
    monkeypatch.setattr(work, "fit_batch", pytest.fail)
    resumed = scan("y ~ x + old", checkpoint=same), scan("y ~ x + old - 1", checkpoint=tmp_path / "new")
    for table, fresh in zip(resumed, expected, strict=True):
        assert_allclose(table["original_estimate"], fresh["original_estimate"])
