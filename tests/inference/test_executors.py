"""Results are the same whoever does the work, and finished work survives."""

import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import rdfit
from rdfit.present.cli.shared import Workers
from rdfit.results.inference import bootstrap
from rdfit.support import pools

STUDIES = rdfit.Study.grid(periods=5, releases=[40, 80])
TRUTH = {"phi": 0.8, "p": 0.5, "transients": 0.3, "n": 60, "seed": 1}


def everything(birds, fit, executor):
    ranking = rdfit.compare(rdfit.CJS.grid(phi=["~1", "~time"]), birds, executor=executor)
    draws = fit.bootstrap(300, seed=1, executor=executor).draws("phi")
    return ranking.table, ranking.best.estimates("phi"), draws, rdfit.power(STUDIES, "3.SR", executor=executor, **TRUTH)


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))]
)
@pytest.mark.slow
def test_pools_change_nothing(birds, bird_fit, pool):
    alone = everything(birds, bird_fit, None)
    with pool(2) as executor:
        assert_same(alone, everything(birds, bird_fit, executor))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_a_forking_pool_is_refused(bird_fit):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(rdfit.ModelError, match="spawn"),
    ):
        bird_fit.bootstrap(10, executor=pool)


@pytest.mark.slow
def test_dask_survives_a_killed_worker(birds, bird_fit, tmp_path):
    from distributed import Client, LocalCluster

    marker = str(tmp_path / "killed")

    def fatal_once(data):
        if not os.path.exists(marker):
            Path(marker).touch()
            time.sleep(0.2)
            os._exit(1)
        return rdfit.diagnostics.ucare(data)["3.SR"]

    alone = everything(birds, bird_fit, None)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        assert_same(alone, everything(birds, bird_fit, client))
        assert_same(alone[-1:], [rdfit.power(STUDIES, fatal_once, executor=client, **TRUTH)])
    assert os.path.exists(marker)


def test_ctrl_c_keeps_finished_work_and_a_checkpoint_resumes(bird_fit, tmp_path, monkeypatch):
    whole, real, calls = bird_fit.bootstrap(600, seed=1).draws("phi"), bootstrap._block, []

    def interrupted(task, **options):
        calls.append(task[0])
        if len(calls) == 2:
            raise KeyboardInterrupt
        return real(task, **options)

    monkeypatch.setattr(bootstrap, "_block", interrupted)
    with pytest.warns(rdfit.RdfitWarning, match="interrupted"):
        assert bird_fit.bootstrap(600, seed=1, checkpoint=tmp_path).draws("phi").equals(whole[:256])
    assert bird_fit.bootstrap(600, seed=1, checkpoint=tmp_path).draws("phi").equals(whole)
    assert calls == [0, 1, 1, 2]
    with pytest.raises(rdfit.RdfitError, match="different study"):
        bird_fit.bootstrap(600, seed=2, checkpoint=tmp_path)


def test_a_checkpoint_knows_a_function_by_its_answers(tmp_path):
    def run(component):
        return rdfit.power(STUDIES, lambda data: rdfit.diagnostics.ucare(data)[component], checkpoint=tmp_path, **TRUTH)

    assert run("3.SR").equals(run("3.SR"))
    with pytest.raises(rdfit.RdfitError, match="different test"):
        run("2.CT")


def test_a_killed_process_is_explained():
    from rdfit.support.tasks import run_tasks

    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(rdfit.RdfitError, match="worker process died after 0 of 1"),
    ):
        run_tasks(os._exit, [1], "Work", executor=pool)


def test_a_function_that_workers_cannot_import_is_explained(monkeypatch):
    def from_a_notebook(data):
        return rdfit.diagnostics.ucare(data)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(rdfit.ModelError, match="cannot be sent"):
            rdfit.power(STUDIES, from_a_notebook, executor=pool, **TRUTH)
        from_a_notebook.__module__, from_a_notebook.__qualname__ = "__main__", "from_a_notebook"
        monkeypatch.setattr(sys.modules["__main__"], "from_a_notebook", from_a_notebook, raising=False)
        with pytest.raises(rdfit.RdfitError, match="cannot import .*from_a_notebook"):
            rdfit.power(STUDIES, from_a_notebook, executor=pool, **TRUTH)


def test_dask_without_workers_or_its_scheduler_is_explained(monkeypatch):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster.scheduler_address, timeout=2) as client:
        monkeypatch.setattr(pools, "PATIENCE", 0.5)
        with pytest.raises(rdfit.RdfitError, match="no workers"):
            rdfit.power(STUDIES, "3.SR", executor=client, **TRUTH)
        monkeypatch.setattr(pools, "PATIENCE", 60)
        threading.Timer(1.5, cluster.close).start()
        for _ in ("while waiting", "before starting"):
            with pytest.raises(rdfit.RdfitError, match="scheduler was lost"):
                rdfit.power(STUDIES, "3.SR", executor=client, **TRUTH)


def test_windows_takes_at_most_61_jobs(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(rdfit.RdfitError, match="61"), Workers(jobs=62).executor():
        pass
