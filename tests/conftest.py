import gc
import json

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import DATA, TWO_CLASSES, model_of

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # What is imported by now lives on, so the garbage collector need not go through it again.
    gc.freeze()


@pytest.fixture
def data():
    return pd.read_csv(DATA / "simulated.csv")


@pytest.fixture(scope="session")
def model():
    return model_of(pd.read_csv(DATA / "simulated.csv"))


@pytest.fixture(scope="session")
def results(model):
    return model.fit()


@pytest.fixture(scope="session")
def binary_data():
    return simulate(TWO_CLASSES, 800, seed=5)


@pytest.fixture(scope="session")
def binary(binary_data):
    return model_of(binary_data).fit()


@pytest.fixture(scope="session")
def expected():
    return json.loads((DATA / "expected.json").read_text())


@pytest.fixture(scope="session")
def rounded_study():
    return simulate(SCENARIO_2, 150, seed=3).round({"T": 1})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
