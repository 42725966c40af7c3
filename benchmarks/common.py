"""What the validation studies share: seeded samples on any joblib backend, and their tables."""

import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, parallel_config

from nivus_sm import NIVUSWarning


def show(rows):
    """Print dicts as a Markdown table."""
    for position, row in enumerate(rows):
        if position == 0:
            print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)


def percent(hits):
    return f"{100 * np.mean(hits):.1f}"


def holds(lower, upper, truth):
    return (lower <= truth) & (truth <= upper)


def replicated(analyse, key, nrep):
    """Call `analyse` with `nrep` seeds, which depend on `key` and the replicate alone."""

    def one(replicate):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NIVUSWarning)
            return analyse(np.random.SeedSequence([*key, replicate]))

    return np.array(Parallel(n_jobs=-1)(delayed(one)(k) for k in range(nrep)))


@contextmanager
def on_cluster(address):
    """Send every replicate to a Dask cluster, whose workers need nivus_sm but not these scripts."""
    from distributed import Client

    for module in list(sys.modules.values()):
        if Path(getattr(module, "__file__", None) or "").parent == Path(__file__).parent:
            cloudpickle.register_pickle_by_value(module)
    with Client(address), parallel_config(backend="dask"):
        yield
