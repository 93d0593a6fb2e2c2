"""The same results on threads, on processes and on a Dask cluster."""

import os
import subprocess
import sys
import threading
import time
import weakref

import numpy as np
import pytest
import threadpoolctl
from scan.studies import COX, SMALL_STUDY, assert_same_table, recorded, study

import twophase_formula as tp
from twophase_formula._batches import cores, runner, threads
from twophase_formula._batches.checkpoint import Checkpoint

pytestmark = SMALL_STUDY


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def run(job, client=None, n_jobs=None):
    return runner.run(job, client=client, n_jobs=n_jobs, checkpoint=None, progress=False)


def test_threads_give_identical_numbers():
    one, several = (tp.scan(COX, *study(12), n_jobs=n_jobs, batch_size=3) for n_jobs in (1, 3))
    assert one.equals(several)


def test_a_long_job_goes_to_processes_and_a_short_one_does_not():
    def where(shared, items):
        time.sleep(shared if os.getpid() == here else 0)
        return {"process": np.full(1, os.getpid())}

    here = os.getpid()
    for pause, count, processes in ((0.1, 1000, 2), (0.0, 4, 1)):
        job = runner.Job(where, pause, lambda items: items, count, 1, "item", cores.MOSTLY_PYTHON)
        assert len(set(run(job, n_jobs=2)["process"])) == processes


@pytest.fixture
def all_in_a_process(monkeypatch):
    """This process's own thread takes no task."""
    drain = cores._Crew.drain
    monkeypatch.setattr(cores, "_WORTH_PROCESSES", -1.0)
    monkeypatch.setattr(
        cores._Crew, "drain", lambda crew, call, until=None: call is crew.work or drain(crew, call, until)
    )


@pytest.mark.usefixtures("all_in_a_process")
def test_processes_give_the_same_scan_and_bootstrap():
    call = ("y ~ high(gene) | aux(array)", *study(6))
    options = {"functions": {"high": lambda x: x > 1}, "batch_size": 2}
    assert_same_table(tp.scan(*call, n_jobs=2, **options), tp.scan(*call, n_jobs=1, **options))
    scenario = tp.simulation.Scenario("linear", "single", 0.7)
    several_batches = {"method": "bootstrap", "n_boot": 500, "seed": 1}
    one, two = (tp.fit(scenario.formula, scenario(0), n_jobs=k, **several_batches) for k in (1, 2))
    assert one.tidy().equals(two.tidy())


USERS_SCRIPT = """
import multiprocessing, os, threading
import joblib, numpy as np, threadpoolctl
import twophase_formula as tp

def state():
    return dict(os.environ), threading.enumerate(), multiprocessing.get_start_method(allow_none=True)

def simulate(slope):
    def cohort(rng):
        print("drawing")
        x = rng.normal(size=60)
        return {"y": slope * x + rng.normal(size=60), "x": np.where(np.arange(60) < 40, x, np.nan)}
    return tp.simulation.run(lambda rng: cohort(rng), "y ~ x", {"x": slope}, replicates=51, n_jobs=2)

print("started")
before = state()
assert simulate(1.0)["replicates"].iloc[0] == 51
assert state() == before
assert joblib.Parallel(2)(joblib.delayed(abs)(k) for k in (-1, -2)) == [1, 2]
"""


def test_the_users_process_is_left_as_it_was(tmp_path):
    """The script has no `if __name__` guard, and its generator is a closure that prints."""
    (tmp_path / "script.py").write_text(USERS_SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("started") == 1


def test_overlapping_jobs_restore_the_users_blas_threads():
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        before = counts()
        first, second = threads.single_threaded_blas(), threads.single_threaded_blas()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert 1 in counts()
        assert counts() == before


@pytest.mark.parametrize(
    ("failure", "error", "message"),
    [
        (lambda: 1 / 0, ZeroDivisionError, "In a worker process"),
        (lambda: os._exit(1), tp.TwoPhaseError, "stopped unexpectedly"),
    ],
)
@pytest.mark.usefixtures("all_in_a_process")
def test_a_failure_in_one_process_stops_the_others(failure, error, message):
    def work(shared, items):
        return time.sleep(100) if items.start else failure()

    start = time.monotonic()
    with pytest.raises(error, match=message):
        run(runner.Job(work, None, lambda items: items, 3, 1, "item", cores.MOSTLY_PYTHON), n_jobs=3)
    assert time.monotonic() - start < 60


def test_work_that_cannot_be_sent_is_done_here():
    def work(lock, items):
        time.sleep(0.1)
        return {"item": np.array([items.start])}

    job = runner.Job(work, threading.Lock(), lambda items: items, 30, 1, "item", cores.MOSTLY_PYTHON)
    with pytest.warns(tp.TwoPhaseWarning, match="could not be sent to other processes"):
        assert run(job, n_jobs=2)["item"].tolist() == list(range(30))


def test_few_batches_are_held_at_once():
    payloads, alive = [], []

    def payload(items):
        values = np.arange(items.start, items.stop)
        payloads.append(weakref.ref(values))
        alive.append(sum(reference() is not None for reference in payloads))
        return values

    def double(shared, values):
        time.sleep(0.002)
        return {"double": 2 * values}

    result = run(runner.Job(double, None, payload, 100, 2, "item", cores.THREADS_ONLY), n_jobs=2)
    assert result["double"].tolist() == list(range(0, 200, 2))
    assert max(alive) <= 6


def test_dask_gives_the_same_table_and_warning(client, tmp_path):
    clinical, features = study(20)
    features["gene"]["g3"] = 1.0
    features["gene"]["g4"] = np.where(features["gene"]["g4"] > 1, "high", "low")
    call = ("Surv(time, event) ~ gene + half(age) | aux(array)", clinical, features)
    options = {"functions": {"half": lambda x: x / 2}, "details": True, "batch_size": 4}
    expected, messages = recorded(tp.scan, *call, **options)
    for _ in range(2):
        table, remote_messages = recorded(tp.scan, *call, client=client, checkpoint=tmp_path, **options)
        assert_same_table(table, expected)
        assert remote_messages == messages


def test_shared_data_are_sent_once_and_every_worker_works(client):
    sent = []

    class Shared:
        def __reduce__(self):
            sent.append(1)
            return dict, ()

    def where(shared, items):
        time.sleep(0.05)
        return {"process": np.full(items.stop - items.start, os.getpid())}

    run(runner.Job(where, Shared(), lambda items: items, 1, 1, "item", cores.THREADS_ONLY), client)
    for_one_batch = len(sent)
    result = run(runner.Job(where, Shared(), lambda items: items, 40, 1, "item", cores.THREADS_ONLY), client)
    assert len(sent) == 2 * for_one_batch
    assert len(set(result["process"])) == 2


@pytest.mark.parametrize("on_cluster", [False, True])
def test_an_unexpected_error_stops_the_job(on_cluster, request):
    job = runner.Job(
        lambda shared, items: 1 / 0, None, lambda items: items, 20, 1, "item", cores.THREADS_ONLY
    )
    with pytest.raises(ZeroDivisionError):
        run(job, request.getfixturevalue("client") if on_cluster else None, n_jobs=2)


def test_simulations_run_on_dask(client):
    def cohort(rng):
        x = rng.normal(size=120)
        y, surrogate = x + rng.normal(size=(2, 120))
        # Some replicates select on the outcome, and so warn.
        measured = y > 0 if rng.random() < 0.5 else np.arange(120) < 60
        return {"y": y, "surrogate": surrogate, "x": np.where(measured, x, np.nan)}

    call = (cohort, "y ~ x | aux(surrogate)", {"x": 1.0})
    expected = tp.simulation.run(*call, replicates=110, n_jobs=1)
    assert 0 < expected["warned"].iloc[0] < 110
    assert_same_table(tp.simulation.run(*call, replicates=110, client=client), expected)


@pytest.mark.parametrize("victims", [1, 2])
def test_killed_workers_do_not_change_the_table(client, tmp_path, monkeypatch, victims):
    client.wait_for_workers(2, timeout=60)
    processes = client.run(os.getpid)
    save, killed = Checkpoint.save, []

    def kill_after_the_first_batch(self, items, result):
        save(self, items, result)
        if not killed:
            holders = next(who for key, who in client.who_has().items() if key.startswith("shared-"))
            killed.extend(sorted(processes, key=lambda address: address not in holders)[:victims])
            for address in killed:
                os.kill(processes[address], 9)

    monkeypatch.setattr(Checkpoint, "save", kill_after_the_first_batch)
    table = tp.scan(COX, *study(60), client=client, checkpoint=tmp_path, batch_size=2)
    assert_same_table(table, tp.scan(COX, *study(60)))
    assert len(killed) == victims
    assert set(killed).isdisjoint(client.nthreads())


def test_a_screen_on_a_cluster(client):
    arguments, options = (COX, *study(9)), {"screen": 0.3, "batch_size": 3}
    table = recorded(tp.scan, *arguments, client=client, **options)[0]
    assert set(table["status"]) == {"ok", "screened out"}
    assert_same_table(table, recorded(tp.scan, *arguments, n_jobs=1, **options)[0])
