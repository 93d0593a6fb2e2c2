"""The generators, the runner, and a small version of the paper's tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import twophase_formula as tp
from twophase_formula.simulation import Scenario, paper_scenarios, run

PAPER = pd.read_csv(Path(__file__).parents[2] / "evidence" / "paper_tables.csv")
SMALL = Scenario("linear", "single", n=200, n_phase2=60)


@pytest.mark.parametrize(
    "scenario", [s for s in paper_scenarios() if s.sampling == "MCAR" and s.family == "cox"], ids=str
)
def test_generators_have_the_stated_constants(scenario):
    data = replace(scenario, n=200_000, n_phase2=200_000)(0)
    assert data["D"].mean() == pytest.approx(0.5, abs=0.01)
    assert data["X"].corr(data["Xstar"]) == pytest.approx(scenario.rho, abs=0.01)
    if scenario.setting != "single":
        assert data["X"].corr(data["Z"]) == pytest.approx(0.7, abs=0.01)
    points, weights = scenario.known.distribution(data)
    assert np.polyfit((points * weights).sum(1) / weights.sum(1), data["X"], 1) == pytest.approx(
        [1, 0], abs=0.02
    )


@pytest.mark.parametrize("family", ["linear", "logistic", "cox"])
def test_outcome_dependent_sampling_takes_140_and_60(family):
    assert Scenario(family, sampling="MAR")(0).groupby("stratum")["X"].count().tolist() == [60, 140]


@pytest.mark.parametrize(
    "scenario",
    [Scenario("linear", "I", 0.7, "MAR"), Scenario("logistic", "II", 0.3), Scenario("cox", "I", 0.7)],
    ids=str,
)
def test_a_small_version_of_the_papers_tables(scenario):
    table = run(scenario, replicates=300, seed=0, n_jobs=1)
    names = {"original": "Original", "default": "Default", "linear": "Linear", "joint": "Default+Linear"}
    cells = table.assign(method=table["estimator"].map(names), **vars(scenario))
    cells = cells.merge(
        PAPER, on=["family", "setting", "rho", "sampling", "method", "term"], suffixes=("", "_paper")
    )
    assert len(cells) == 8
    assert (cells["ssd"] < 1.12 * cells["ssd_paper"] + 2 * cells["ssd_mce"]).all()
    assert (cells["bias"].abs() < 0.25 * cells["ssd"] + 2 * cells["bias_mce"]).all()
    assert_allclose(cells["coverage"], 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / 300))


def test_the_runner_summarises_what_fit_reports():
    table = run(SMALL, replicates=20, seed=4, n_jobs=1).set_index("estimator").loc["joint"]
    fits = [tp.fit(SMALL.formula, SMALL(np.random.default_rng([4, k]))) for k in range(20)]
    rows = pd.concat([fit.tidy() for fit in fits])
    assert table["bias"] == pytest.approx(rows["estimate"].mean() - 0.5)
    assert table["bias_mce"] == pytest.approx(rows["estimate"].sem())
    assert table["ese"] == pytest.approx(rows["std_error"].mean())
    assert table["coverage"] == rows.eval("conf_low <= 0.5 <= conf_high").mean()
    original = np.var([fit.original.params["X"] for fit in fits], ddof=1)
    assert table["relative_efficiency"] == pytest.approx(original / rows["estimate"].var())


def test_processes_and_own_generators_give_the_same_table():
    serial = run(SMALL, replicates=60, n_jobs=1)
    assert run(lambda rng: SMALL(rng), SMALL.formula, {"X": 0.5}, replicates=60, n_jobs=2).equals(serial)


def test_a_run_resumes_and_refuses_other_options(tmp_path):
    drawn = []

    def generator(rng):
        drawn.append(1)
        return SMALL(rng)

    arguments, options = (generator, SMALL.formula, SMALL.truth), {"n_jobs": 1, "checkpoint": tmp_path}
    run(*arguments, replicates=20, **options)
    drawn.clear()
    assert run(*arguments, replicates=30, **options).equals(run(SMALL, replicates=30, n_jobs=1))
    assert len(drawn) == 10 + 1  # one cohort identifies the generator
    with pytest.raises(tp.TwoPhaseError, match="other options"):
        run(*arguments, replicates=30, small_sample=False, **options)


def test_failed_replicates_are_counted():
    def generator(rng):
        return SMALL(rng).assign(**{"Y": 1.0} if rng.random() < 0.3 else {})

    with pytest.warns(tp.TwoPhaseWarning, match="of 30 replicates failed.*constant"):
        table = run(generator, SMALL.formula, SMALL.truth, replicates=30, n_jobs=1)
    assert table.eval("replicates + failed == 30 and failed > 0").all()
    with pytest.raises(tp.TwoPhaseError, match="truth= names 'W'"):
        run(SMALL, truth={"W": 1}, replicates=2)
