"""Resuming a scan, and refusing a checkpoint of something else."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scan.studies import COX, assert_same_table, study
from scipy import stats
from sklearn.linear_model import Ridge

import twophase_formula as tp
from twophase_formula._scan import work

STORED = Path(__file__).parent / "checkpoint_format_1"
BOOTSTRAP = {"method": "bootstrap", "n_boot": 20, "penalty": 0, "working": "default"}


@pytest.fixture
def computed(monkeypatch):
    """The sizes of the batches that were computed."""
    sizes, fit_batch = [], work.fit_batch

    def counted(template, batch):
        sizes.append(len(batch))
        return fit_batch(template, batch)

    monkeypatch.setattr(work, "fit_batch", counted)
    return sizes


def batches(folder):
    return sorted(folder.glob("*.npz"))


def test_only_the_missing_batches_are_computed(tmp_path, computed):
    clinical, features = study(12)
    expected = tp.scan(COX, clinical, features, details=True, alpha=0.1)
    tp.scan(COX, clinical, features, checkpoint=tmp_path, batch_size=3, n_jobs=1)
    batches(tmp_path)[1].unlink()
    computed.clear()
    features["gene"] = features["gene"].sort_index()
    changes = {"batch_size": 2, "n_jobs": 2, "details": True, "alpha": 0.1}
    for _ in range(2):
        table = tp.scan(COX, clinical.assign(unused=1), features, checkpoint=tmp_path, **changes)
        assert_same_table(table, expected)
        assert sum(computed) == 3


STALLING_SCAN = f"""
import sys, time
import twophase_formula as tp
from scan.studies import study
from twophase_formula._batches.checkpoint import Checkpoint

save = Checkpoint.save
def stall_in_the_third_write(self, items, result):
    if items.start == 8:
        self._write("00000008-00000012.npz", lambda file: (file.write(b"PK"), file.flush(), time.sleep(120)))
    save(self, items, result)
Checkpoint.save = stall_in_the_third_write
tp.scan({COX!r}, *study(20), checkpoint=sys.argv[1], batch_size=4, n_jobs=1)
"""


def test_a_scan_killed_while_writing_resumes(tmp_path, computed):
    command = [sys.executable, "-c", STALLING_SCAN, str(tmp_path)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[1]) as process:
        try:
            while not (len(batches(tmp_path)) == 2 and list(tmp_path.glob(".*.partial"))):
                assert process.poll() is None
                time.sleep(0.02)
        finally:
            process.kill()
    table = tp.scan(COX, *study(20), checkpoint=tmp_path)
    assert sum(computed) == 12
    assert_same_table(table, tp.scan(COX, *study(20)))


def test_a_damaged_batch_is_computed_again(tmp_path):
    expected = tp.scan(COX, *study(), checkpoint=tmp_path, batch_size=2)
    path = batches(tmp_path)[1]
    path.write_bytes(path.read_bytes()[:500])
    with pytest.warns(tp.TwoPhaseWarning, match="damaged"):
        assert_same_table(tp.scan(COX, *study(), checkpoint=tmp_path), expected)


def test_a_bootstrap_without_a_seed_keeps_the_one_it_drew(tmp_path):
    first = tp.scan(COX, *study(3), checkpoint=tmp_path, batch_size=1, **BOOTSTRAP)
    batches(tmp_path)[0].unlink()
    assert_same_table(tp.scan(COX, *study(3), checkpoint=tmp_path, **BOOTSTRAP), first)
    assert_same_table(tp.scan(COX, *study(3), seed=first.attrs["seed"], **BOOTSTRAP), first)


def known(sd):
    return tp.Known(lambda d: stats.norm(d["array"], sd))


def power(exponent):
    return {"formula": "y ~ f(gene) | aux(array)", "functions": {"f": lambda x: x**exponent}}


@pytest.mark.parametrize(
    ("options", "others"),
    [
        (dict, {"formula": "Surv(time, event) ~ gene | aux(array + age)"}),
        (dict, {"term": "age"}),
        (dict, {"ties": "breslow"}),
        (dict, {"strata": "event"}),
        (dict, {"small_sample": False}),
        (dict, {"combine": "sequential"}),
        (lambda: {"working": tp.Spline(3)}, {"working": tp.Spline(4)}),
        (lambda: {"working": known(0.3)}, {"working": known(0.4)}),
        (lambda: {"working": tp.Learner(Ridge())}, {"working": tp.Learner(Ridge(5.0))}),
        (lambda: {"working": tp.Learner(Ridge())}, {"seed": 1}),
        (lambda: BOOTSTRAP | {"seed": 1}, {"seed": 2}),
        (lambda: power(2), power(3)),
    ],
)
def test_other_options_are_refused(tmp_path, options, others):
    clinical, features = study(2)
    call = {"formula": COX, "data": clinical, "features": features, "checkpoint": tmp_path}
    assert tp.scan(**call | options()).equals(tp.scan(**call | options()))
    with pytest.raises(tp.TwoPhaseError, match="made from other options"):
        tp.scan(**call | options() | others)


def test_other_data_are_refused(tmp_path):
    clinical, features = study()
    formula = "y ~ gene + site | aux(array)"
    tp.scan(formula, clinical, features, checkpoint=tmp_path)
    nudged = features["array"].copy()
    nudged.iloc[-1, -1] += 1e-9
    for data, frames, what in (
        (clinical.assign(y=-clinical["y"]), {}, "data"),
        (clinical.assign(site=pd.Categorical(clinical["site"], ["b", "a"])), {}, "data"),
        (clinical, {"array": nudged}, "features"),
        (clinical, {"gene": features["gene"].iloc[:, ::-1]}, "features"),
        (clinical, {"gene": features["gene"].set_axis(features["gene"].index[::-1])}, "features"),
    ):
        with pytest.raises(tp.TwoPhaseError, match=f"made from other {what}\\."):
            tp.scan(formula, data, features | frames, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "", "holds other files"),
        ("manifest.json", "[]", "holds other files"),
        ("manifest.json", "{", "cannot be used"),
        ("manifest.json", json.dumps({"format": 2}), "Upgrade the package"),
        ("manifest.json", json.dumps({"format": 1, "kind": "simulation", "inputs": {}}), "a simulation"),
    ],
)
def test_other_folders_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(tp.TwoPhaseError, match=message):
        tp.scan(COX, *study(), checkpoint=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def lasting_scan(**options):
    """Whole-number arithmetic, because NumPy's random streams may change between releases."""
    i, j = np.ogrid[:90, :6]
    expression = (i * i * (j + 3) + 7 * i + j) % 31 / 8
    array = pd.DataFrame(expression + (i * (2 * j + 5)) % 13 / 8, columns=list("abcdef"))
    i = i.ravel()
    clinical = pd.DataFrame(
        {"time": i * 37 % 41 + 1, "event": i % 7 > 1, "site": np.array(["x", "y", "z"])[i % 3]}
    )
    gene = pd.DataFrame(expression, columns=array.columns).assign(b=1.0).iloc[1::2]
    formula = "Surv(time, event) ~ half(gene) + site | aux(array)"
    with pytest.warns(tp.TwoPhaseWarning, match="1 of 6 genes could not be fitted: 'b'"):
        return tp.scan(
            formula,
            clinical,
            {"gene": gene, "array": array},
            strata="event",
            working=["default", tp.Spline(3)],
            functions={"half": lambda x: x / 2},
            details=True,
            **options,
        )


def test_a_checkpoint_of_format_1_resumes(tmp_path, computed):
    """The stored folder holds the first three genes. It must never be regenerated."""
    table = lasting_scan(checkpoint=shutil.copytree(STORED, tmp_path / "checkpoint"))
    assert computed == [3]
    with np.load(batches(STORED)[0]) as stored:
        np.testing.assert_array_equal(table["estimate"][:3], stored["estimate"][:, 1])
    columns = ["original_estimate", "n_phase2", "term"]
    assert_same_table(table[columns], lasting_scan()[columns])
