import io
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from threading import Event

import joblib
import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

from nivus_sm import ConvergenceWarning, empirical_vus
from nivus_sm.inference.bootstrap import replicates
from nivus_sm.inference.bootstrap.replicates import run_replicates
from tests.helpers import model_of, quietly


@pytest.mark.parametrize("options", [{}, {"fixed_lambda": 0}, {"lambda_prior_sd": 1}])
def test_a_replicate_is_a_whole_analysis_of_resampled_rows(model, data, options):
    found = model.fit(**options).bootstrap(4, seed=4)
    for replicate, seed in enumerate(np.random.SeedSequence(4).spawn(4)):
        with quietly():
            again = model_of(data.iloc[np.random.default_rng(seed).integers(600, size=600)]).fit(
                **options
            )
        assert_allclose(
            found.vus.loc[replicate], [again.vus(x).estimate for x in found.vus], atol=1e-5
        )
        assert_allclose(found.params.iloc[replicate, 3:], again.params[3:], atol=1e-4)


def test_spread_and_intervals(results):
    found = results.bootstrap(80, seed=0)
    assert found.n_failed == 0 and list(found.vus) == ["fi", "msi", "ipw", "pdr"]
    assert_allclose(found.vus.std()[:2], results.vus_table(kind="wald")["se"][:2], rtol=0.25)
    assert_allclose(found.conf_int(0.2), found.vus.quantile([0.1, 0.9]).T)
    ends = found.conf_int(which="params")
    assert ((ends["lower"] < results.params) & (results.params < ends["upper"])).all()
    assert not hasattr(found, "auc")


@pytest.mark.parametrize("backend", [pytest.param("loky", marks=pytest.mark.slow), "threading"])
def test_a_seed_gives_the_same_numbers_whatever_n_jobs(results, backend):
    with joblib.parallel_config(backend=backend):
        parallel = results.bootstrap(9, seed=1, n_jobs=2)
    pd.testing.assert_frame_equal(parallel.vus, results.bootstrap(9, seed=1).vus, check_exact=True)
    assert not parallel.vus.equals(results.bootstrap(9, seed=2).vus)


def blas_threads(rng=None):
    time.sleep(0 if rng is None else rng.random() / 100)
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def test_threads_keep_one_blas_thread_and_leave_the_limit_as_it_was():
    with threadpoolctl.threadpool_limits(2, "blas"), joblib.parallel_config(backend="threading"):
        before = blas_threads()
        assert all(seen <= {1} for seen in run_replicates(blas_threads, 30, 0, 3, "test"))
        assert blas_threads() == before


@pytest.mark.parametrize("limited", [False, True])
def test_overlapping_bootstraps_leave_blas_its_threads(limited):
    first_in, second_in = Event(), Event()

    def first(rng):
        first_in.set()
        second_in.wait()

    def second(rng):
        second_in.set()
        first_run.result()
        return blas_threads()

    limit = threadpoolctl.threadpool_limits(2, "blas") if limited else nullcontext()
    with limit, ThreadPoolExecutor(1) as pool:
        before = blas_threads()
        first_run = pool.submit(run_replicates, first, 1, 0, 1, "test")
        first_in.wait()
        assert run_replicates(second, 1, 0, 1, "test")[0] <= {1}
        assert blas_threads() == before


def test_another_thread_can_limit_blas_after_a_bootstrap():
    def limited():
        with threadpoolctl.threadpool_limits(1, "blas"):
            return blas_threads()

    run_replicates(blas_threads, 1, 0, 1, "test")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() <= {1}


def test_failures_are_counted_in_the_open(data):
    data = data.drop(data.index[data["D"] == 3][2:])
    with quietly():
        results = model_of(data).fit_mar()
    with pytest.warns(
        ConvergenceWarning, match=r"of 60 bootstrap replicates failed: a class had no verified"
    ):
        found = results.bootstrap(60, seed=0)
    assert len(found.vus) == 60 and found.n_failed == found.vus["fi"].isna().sum() > 0
    assert f"{found.n_failed} failed" in repr(found) and found.conf_int().notna().all(axis=None)


def test_full_data(data):
    estimate = empirical_vus(data["T"], data["D_full"])
    assert estimate.bootstrap(400, seed=0).vus["full"].std() == pytest.approx(estimate.se, rel=0.12)


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_is_for_terminals(results, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(replicates, "SECONDS_BEFORE_BAR", 0)
    results.bootstrap(3, seed=0)
    assert ("3/3" in stream.getvalue()) == terminal


@pytest.mark.parametrize("options", [{"nrep": 0}, {"n_jobs": 0}, {"seed": -1}, {"methods": []}])
def test_bad_arguments(results, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        results.bootstrap(**options)
