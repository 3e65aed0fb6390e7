"""One seed gives one result, whoever does the work."""

import concurrent.futures
import multiprocessing
import os
import signal
import threading

import cases
import pytest
from distributed import Client, LocalCluster

import autounc as au


def figures(result):
    return result.value, result.u, result.interval(), result.interval(kind="shortest")


def test_threads():
    expected = figures(au.monte_carlo(*cases.mass()))
    for workers in (1, 3):
        with concurrent.futures.ThreadPoolExecutor(workers) as pool:
            assert figures(au.monte_carlo(*cases.mass(), executor=pool)) == expected


@pytest.mark.slow
def test_processes(monkeypatch):
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(2, context) as pool:
        for options in ({}, {"sampler": "sobol", "trials": 5000}):
            there = au.monte_carlo(*cases.mass(), executor=pool, **options)
            assert (there.samples == au.monte_carlo(*cases.mass(), **options).samples).all()
        # A worker imports `cases` afresh, and so would miss this change.
        monkeypatch.setattr(cases, "ROOT3", 2.0)
        with pytest.raises(au.ModelError, match="another value on a worker"):
            au.monte_carlo(cases.reads_a_global, {"x": au.Normal(1, 1)}, executor=pool)
        lock = threading.Lock()
        with pytest.raises(au.ModelError, match="cannot be sent to workers"):
            au.monte_carlo(lambda x: x + lock.locked(), {"x": au.Normal(1, 1)}, executor=pool)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_a_forking_pool_is_refused_before_it_hangs():
    pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(au.InputError, match="spawn"):
        au.monte_carlo(*cases.mass(), executor=pool)


@pytest.mark.slow
def test_dask_cluster_even_when_a_worker_is_lost():
    options = {"trials": 10**7, "keep_samples": False}
    expected = figures(au.monte_carlo(*cases.mass(), **options))
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client:
        assert figures(au.monte_carlo(*cases.mass(), executor=client, **options)) == expected
        victims = [min(client.run(os.getpid).values())]

        def lose_a_worker(done, total):
            if victims and done > total // 4:
                os.kill(victims.pop(), signal.SIGTERM)

        result = au.monte_carlo(*cases.mass(), executor=client, progress=lose_a_worker, **options)
        assert not victims
        assert figures(result) == expected
