"""On a real cluster of worker processes, bound to loopback."""

import os
from dataclasses import dataclass
from pathlib import Path

import joblib
import pandas as pd
import pytest
import threadpoolctl
from distributed import Client, LocalCluster

from nivus_sm.inference.bootstrap.replicates import run_replicates
from nivus_sm.inference.bootstrap.resampling import Resampling
from nivus_sm.simulation import SCENARIO_2, monte_carlo

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_numbers_equal_the_serial_ones(client, results):
    with joblib.parallel_config(backend="dask"):
        bootstrap, experiment = (
            results.bootstrap(40, seed=1),
            monte_carlo(SCENARIO_2, 250, 4, seed=1, n_jobs=-1),
        )
    pd.testing.assert_frame_equal(
        bootstrap.vus, results.bootstrap(40, seed=1).vus, check_exact=True
    )
    pd.testing.assert_frame_equal(
        experiment.replicates, monte_carlo(SCENARIO_2, 250, 4, seed=1).replicates, check_exact=True
    )


def test_the_data_is_sent_once(client, results, monkeypatch):
    sent = []
    monkeypatch.setattr(
        Resampling, "__getstate__", lambda self: sent.append(1) or vars(self), raising=False
    )
    with joblib.parallel_config(backend="dask"):
        results.bootstrap(64, seed=1)
    assert len(sent) == 1


def test_a_cluster_that_shrinks_to_one_worker_as_the_run_starts(client, results, monkeypatch):
    sizes = iter([2])
    monkeypatch.setattr(client, "ncores", lambda: {"all": next(sizes, 1)})
    with joblib.parallel_config(backend="dask"):
        found = results.bootstrap(4, seed=1)
    assert found.vus.equals(results.bootstrap(4, seed=1).vus)


@dataclass
class DiesOnce:
    """Ends the worker's process at one replicate, the first time that it is run."""

    fatal: float
    witness: Path

    def __call__(self, rng):
        value = rng.random()
        if value == self.fatal and not self.witness.exists():
            self.witness.touch()
            os._exit(1)
        pools = threadpoolctl.threadpool_info()
        return value, os.getpid(), max(p["num_threads"] for p in pools if p["user_api"] == "blas")


def test_a_lost_worker_loses_no_replicate(client, tmp_path):
    serial, _, serial_threads = zip(
        *run_replicates(DiesOnce(-1, tmp_path), 60, 0, 1, ""), strict=True
    )
    task = DiesOnce(serial[25], tmp_path / "died")
    with joblib.parallel_config(backend="dask"):
        values, processes, threads = zip(*run_replicates(task, 60, 0, 1, ""), strict=True)
    assert task.witness.exists() and values == serial
    assert os.getpid() not in processes and set(threads + serial_threads) == {1}
