"""What the validation studies share: seeded samples on any joblib backend, and their tables."""

import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

from nivus_sm import NIVUSWarning
from nivus_sm.simulation import monte_carlo

# The lists that collect what every replicate gives; see `recording`.
_RECORDS = []


def show(rows):
    """Print dicts as a Markdown table, as they come, and give its lines."""
    lines = []
    for row in rows:
        heading = [] if lines else ["| " + " | ".join(row) + " |", "|---" * len(row) + "|"]
        new = [*heading, "| " + " | ".join(map(str, row.values())) + " |"]
        print(*new, sep="\n", flush=True)
        lines += new
    return lines


def percent(hits):
    return f"{100 * np.mean(hits):.1f}"


def holds(lower, upper, truth):
    return (lower <= truth) & (truth <= upper)


def covers_and_width(lower, upper, truth):
    """The coverage and the median width of some intervals, as one cell."""
    return f"{percent(holds(lower, upper, truth))}, {np.nanmedian(upper - lower):.3f}"


def replicated(analyse, key, nrep, samples=None):
    """Call `analyse` with `nrep` seeds, which depend on `key` and the replicate alone.

    Each of any `samples` goes before its seed.
    """

    def one(replicate, *sample):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NIVUSWarning)
            return analyse(*sample, np.random.SeedSequence([*key, replicate]))

    tasks = zip(range(nrep)) if samples is None else enumerate(samples)
    tasks = tqdm(tasks, total=nrep, delay=2, leave=False, disable=None)
    return _recorded(np.array(Parallel(n_jobs=-1)(delayed(one)(*task) for task in tasks)))


def experiment(*arguments, **options):
    """`monte_carlo` on every core."""
    found = monte_carlo(*arguments, n_jobs=-1, **options)
    _recorded(found.replicates.select_dtypes("number").to_numpy())
    return found


@contextmanager
def recording():
    """A list that gains the outcomes of all the replicates that are made meanwhile."""
    _RECORDS.append([])
    try:
        yield _RECORDS[-1]
    finally:
        _RECORDS.pop()


def _recorded(outcomes):
    for record in _RECORDS:
        record.append(outcomes)
    return outcomes


def ship_scripts():
    """Send these scripts' code with each task, so that a worker needs nivus_sm and no more."""
    for module in list(sys.modules.values()):
        if (
            Path(getattr(module, "__file__", None) or "").parent == Path(__file__).parent
            and module.__name__ != "__main__"
        ):
            cloudpickle.register_pickle_by_value(module)


@contextmanager
def on_cluster(address):
    """Send every replicate to a Dask cluster."""
    from distributed import Client

    with Client(address), parallel_config(backend="dask"):
        yield
