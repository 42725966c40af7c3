"""Data and models that many tests start from."""

import os
import warnings
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nivus_sm import NISelectionModel, NIVUSWarning
from nivus_sm.simulation import SCENARIO_2, simulate

DATA = Path(__file__).parent / "data"
ROOT = DATA.parent.parent
TWO_CLASSES = replace(SCENARIO_2, lambdas=(-2,), disease=((1, -2, -2.5),))
METHODS = ("fi", "msi", "ipw", "pdr", "fi_alt", "naive")


# Seeds whose samples show each case. Hiding none of a class need not put the maximum at infinity.
FIRST_ALWAYS, LAST_ALWAYS = ((0, 0.16, 0.66), 2), ((0.6, 0.3, 0), 1)
RIVAL_SEED = 19


def model_of(data, terms="T + A", **options):
    return NISelectionModel(f"V ~ {terms}", f"D ~ {terms}", data, **options)


def checks(results):
    return results.diagnose().table.set_index("check")


def reference_data(name):
    if name == "simulated.csv":
        return pd.read_csv(DATA / name)
    folder = os.environ.get("NIVUS_REFERENCE_DATA")
    if not folder:
        pytest.skip(f"{name} may not be redistributed; set NIVUS_REFERENCE_DATA to its folder")
    return pd.read_csv(Path(folder) / name)


def hidden(rates, seed, n=900):
    """Scenario 2 with each class hidden at its own rate."""
    data = simulate(SCENARIO_2, n, seed=seed)
    chance = np.take(rates, data["D_full"] - 1)
    data["V"] = (np.random.default_rng([seed, 1]).random(n) >= chance).astype(int)
    return data.assign(D=data["D_full"].where(data["V"] == 1))


def ordinal(data):
    """The marker cut into four grades."""
    return data.assign(T=np.digitize(data["T"], [0.2, 0.7, 1.2]) + 1)


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NIVUSWarning)
        yield


def assert_same_fit(found, wanted, rtol=1e-6):
    np.testing.assert_allclose(found.llf, wanted.llf, rtol=1e-10)
    np.testing.assert_allclose(found.vus_table(), wanted.vus_table(), rtol=rtol)
