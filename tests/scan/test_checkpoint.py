"""Resuming a scan, and refusing a checkpoint of something else."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scan.studies import COX, SMALL_STUDY, assert_same_table, recorded, study
from scipy import stats
from sklearn.linear_model import Ridge

import twophase_formula as tp
from twophase_formula._batches import runner
from twophase_formula._batches.checkpoint import FORMAT, Checkpoint
from twophase_formula._scan import work

pytestmark = SMALL_STUDY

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
        ("manifest.json", json.dumps({"format": FORMAT + 1}), "Upgrade the package"),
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


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes(tmp_path, computed, version):
    """Each stored folder holds the first three genes, by estimator 1. It must never be regenerated."""
    example = Path(__file__).parent / f"checkpoint_format_{version}"
    assert json.loads(contents(example)["manifest.json"])["format"] == version
    folder = shutil.copytree(example, tmp_path / "checkpoint")
    table, (changed,) = recorded(lasting_scan, checkpoint=folder)
    assert "3 of the 6 genes" in changed
    assert computed == [3]
    with np.load(batches(example)[0]) as stored:
        np.testing.assert_array_equal(table["estimate"][:3], stored["estimate"][:, 1])
    assert table["test"].tolist() == ["wald", "", "wald"] + ["score"] * 3
    assert table["p_value"][:3].equals(table["wald_p_value"][:3])
    columns = ["original_estimate", "n_phase2", "term"]
    assert_same_table(table[columns], lasting_scan()[columns])
    assert batches(folder)[0].read_bytes() == batches(example)[0].read_bytes()
    assert json.loads(contents(folder)["manifest.json"])["format"] == FORMAT
    assert_same_table(recorded(lasting_scan, checkpoint=folder)[0], table)


def test_format_1_is_estimator_1_and_reading_it_changes_nothing(tmp_path):
    example = Path(__file__).parent / "checkpoint_format_1"
    inputs = json.loads(contents(example)["manifest.json"])["inputs"]
    folder = shutil.copytree(example, tmp_path / "checkpoint")
    assert [batch.estimator for batch in Checkpoint(folder, "scan", inputs, estimator=2).load()] == [1]
    assert contents(folder) == contents(example)


def small_job(folder, total, estimator=1, data="a", **more):
    """Each item's result is the number of the estimator that computed it."""

    def work(shared, items):
        return {name: np.array([value] * 2) for name, value in {"by": estimator, **more}.items()}

    job = runner.Job(work, None, lambda items: items, total, 2, "gene")
    checkpoint = Checkpoint(folder, "scan", {"data": data}, estimator=estimator)
    return runner.run(job, client=None, n_jobs=1, checkpoint=checkpoint, progress=False)


@pytest.mark.parametrize(
    ("before", "now", "total", "expected", "count"),
    [
        (1, 2, 6, [1, 1, 1, 1, 2, 2], "4 of the 6 genes"),
        (1, 2, 3, [1, 1, 1], "3 of the 3 genes"),
        (3, 2, 6, [3, 3, 3, 3, 2, 2], "4 of the 6 genes"),
        (2, 2, 6, [2] * 6, None),
    ],
)
def test_rows_of_another_estimator_are_kept_with_one_warning(tmp_path, before, now, total, expected, count):
    small_job(tmp_path, 4, before)
    for _ in range(2):
        result, messages = recorded(small_job, tmp_path, total, now)
        assert {name: column.tolist() for name, column in result.items()} == {"by": expected}
        assert len(messages) == (count is not None)
        for message in messages:
            assert all(part in message for part in ("default estimator changed", count, "Delete the folder"))


@pytest.mark.parametrize("old", [0, 1])
def test_columns_that_a_stored_batch_lacks_are_filled(tmp_path, old):
    small_job(tmp_path, 4)
    batches(tmp_path)[1 - old].unlink()
    result = small_job(tmp_path, 4, count=7, pair=[0.5, 1.5], note=b"new")
    stored = np.arange(4) // 2 == old
    np.testing.assert_array_equal(result["count"], np.where(stored, np.nan, 7))
    np.testing.assert_array_equal(result["pair"], np.where(stored[:, None], np.nan, [0.5, 1.5]))
    np.testing.assert_array_equal(result["note"], np.where(stored, b"", b"new"))


def failing(code):
    """Tests may run as root, whom permissions do not stop."""

    def fail(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("hard_links", [True, False])
def test_of_two_jobs_that_start_together_one_is_refused(tmp_path, monkeypatch, hard_links):
    # Both have found the folder empty before either publishes its manifest.
    barrier = threading.Barrier(2, timeout=30)
    monkeypatch.setattr(os, "fsync", lambda file: barrier.wait())
    if not hard_links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    with ThreadPoolExecutor(2) as pool:
        starts = {data: pool.submit(Checkpoint, tmp_path, "scan", {"data": data}) for data in "ab"}
    (winner,) = (data for data, start in starts.items() if start.exception() is None)
    assert isinstance(starts["b" if winner == "a" else "a"].exception(), tp.TwoPhaseError)
    assert [json.loads(text)["inputs"] for text in contents(tmp_path).values()] == [{"data": winner}]


def test_bootstraps_that_start_together_share_one_seed(tmp_path):
    first = tp.scan(COX, *study(2), checkpoint=tmp_path, **BOOTSTRAP)
    for path in batches(tmp_path):
        path.unlink()  # as the second finds the folder while the first is at work
    assert tp.scan(COX, *study(2), checkpoint=tmp_path, **BOOTSTRAP).attrs["seed"] == first.attrs["seed"]


def test_a_batch_from_a_job_whose_folder_was_replaced_is_refused(tmp_path):
    folder = tmp_path / "checkpoint"
    running = Checkpoint(folder, "scan", {"data": "other"})
    shutil.rmtree(folder)
    small_job(folder, 2)
    running.save(slice(2, 4), {"by": np.zeros(2)})
    with pytest.raises(tp.TwoPhaseError, match=r"00000004\.npz was made from other data"):
        small_job(folder, 4)


@pytest.mark.parametrize("code", [errno.EACCES, errno.EIO, errno.EMFILE])
def test_a_batch_that_cannot_be_read_just_now_is_kept(tmp_path, monkeypatch, code):
    small_job(tmp_path, 4)
    before = contents(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", failing(code))
        with pytest.raises(tp.TwoPhaseError, match=f"cannot be read.*{os.strerror(code)}"):
            small_job(tmp_path, 4)
    assert contents(tmp_path) == before


def test_an_intact_batch_that_numpy_refuses_is_kept(tmp_path):
    small_job(tmp_path, 2)
    np.savez(batches(tmp_path)[0], by=np.array([None, None]))
    with pytest.raises(tp.TwoPhaseError, match="intact but cannot be read"):
        small_job(tmp_path, 2)
    assert len(batches(tmp_path)) == 1


def test_a_changed_number_is_damage(tmp_path):
    small_job(tmp_path, 2, value=0.25)
    (path,) = batches(tmp_path)
    path.write_bytes(path.read_bytes().replace(np.float64(0.25).tobytes(), np.float64(0.5).tobytes()))
    with pytest.warns(tp.TwoPhaseWarning, match="damaged"):
        assert small_job(tmp_path, 2, value=0.25)["value"].tolist() == [0.25, 0.25]


@pytest.mark.parametrize("code", [errno.EROFS, errno.ENOSPC])
def test_a_folder_that_cannot_be_written_keeps_its_work(tmp_path, monkeypatch, code):
    small_job(tmp_path / "old", 4)
    before = contents(tmp_path / "old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(code))
        assert len(small_job(tmp_path / "old", 4)["by"]) == 4
        for name in ("old", "new"):
            with pytest.raises(tp.TwoPhaseError, match=f"{os.strerror(code)}. Any finished batches are kept"):
                small_job(tmp_path / name, 6)
    assert contents(tmp_path / "old") == before
    assert [len(small_job(tmp_path / name, 6)["by"]) for name in ("old", "new")] == [6, 6]


def test_what_the_system_puts_in_a_folder_is_ignored(tmp_path):
    litter = {"desktop.ini", "Thumbs.db", ".DS_Store", "._00000000-00000002.npz", "lost+found"}
    for name in litter:
        (tmp_path / name).touch()
    assert small_job(tmp_path, 2)["by"].tolist() == [1, 1]
    assert litter < contents(tmp_path).keys()
