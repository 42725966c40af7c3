"""Seeded replicates through joblib, with the same numbers on any backend.

Joblib is imported on first use, to keep the package quick to import.

See docs/method.md, "The bootstrap".
"""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from nivus_sm._arguments import whole
from nivus_sm._typing import Seed
from nivus_sm.numerics.progress import SECONDS_BEFORE_BAR, is_watched, progress

Result = TypeVar("Result")
Task = Callable[[np.random.Generator], Result]

# Enough pieces to balance the load and move the progress bar, few enough to keep overhead small.
_PIECES_PER_WORKER = 16


def run_replicates(
    task: Task[Result], nrep: int, seed: Seed, n_jobs: int, label: str
) -> list[Result]:
    """Run `task` `nrep` times. Replicate i's random numbers depend on `seed` and i alone."""
    import joblib

    nrep = whole("nrep", nrep, 1)
    if whole("n_jobs", n_jobs, -sys.maxsize) == 0:
        raise ValueError("n_jobs must not be 0. Use 1 for no parallelism, or -1 for every core.")
    root = _root(seed)
    backend, _ = joblib.parallel.get_active_backend()
    workers = backend.effective_n_jobs(n_jobs)
    size = -(-nrep // (_PIECES_PER_WORKER * workers))
    pieces = [range(start, min(start + size, nrep)) for start in range(0, nrep, size)]
    parallel = joblib.Parallel(
        n_jobs, batch_size=1, return_as="generator" if backend.supports_return_generator else "list"
    )
    results: list[Result] = []
    with (
        tqdm(total=nrep, desc=label, delay=SECONDS_BEFORE_BAR, disable=not is_watched()) as bar,
        # Joblib's threads share this limit, and its processes set their own.
        threadpool_limits(1, "blas"),
        _shipped(task, getattr(backend, "client", None) if workers > 1 else None) as shipped,
    ):
        for part in parallel(joblib.delayed(_run_piece)(shipped, root, piece) for piece in pieces):
            results += part
            bar.update(len(part))
    return results


def _root(seed: Seed) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    return np.random.SeedSequence(None if seed is None else whole("seed", seed, 0))


@contextmanager
def _shipped(task: Task[Result], client: Any) -> Iterator[Any]:
    """The task, or on a Dask cluster a reference to the one copy that is sent there.

    Scattered data dies with the worker that holds it. The result of a Dask task does not, as
    the scheduler can compute it again.
    """
    if client is None:
        yield task
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        future = client.submit(pickle.loads, pickle.dumps(task), pure=False)
    try:
        yield future
    finally:
        future.release()


def _run_piece(task: Any, root: np.random.SeedSequence, piece: range) -> list[Any]:
    # If the cluster has just shrunk to one worker, joblib runs this here, with the Dask future.
    task = task if callable(task) else task.result()
    seeds = (np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, i)) for i in piece)
    # Workers then do not compete for cores, and sums add up in one order everywhere.
    with threadpool_limits(1, "blas"), progress(None):
        return [task(np.random.default_rng(seed)) for seed in seeds]
