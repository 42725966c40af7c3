"""An answer depends on the fit alone: not on earlier calls, edits, threads or the caller."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

from nivus_sm import EmpiricalAccuracy, EstimateWarning, NISelectionModel
from tests.helpers import model_of


def questions(data):
    return [
        lambda r: r.vus().conf_int(kind="profile"),
        lambda r: r.tcf((0.4, 1.3), "ipw").conf_int(0.1, "profile"),
        lambda r: r.sensitivity_analysis([-3, -1, 2]).table,
        lambda r: r.compare_markers("T", "A").pvalue,
        lambda r: r.conf_int(kind="profile"),
        lambda r: r.t_test("verify:T = 1").pvalue,
        lambda r: r.get_margeff().margeff,
        lambda r: r.bootstrap(2, seed=0).vus,
        *(lambda r, size=size: r.predict(data[:size]) for size in range(1, 30)),
    ]


@pytest.fixture
def one_blas_thread():
    """A bootstrap holds BLAS to one thread for all, which can change the order of a sum."""
    with threadpool_limits(1, "blas"):
        yield


def test_threads_and_the_order_of_calls_change_nothing(data, model, one_blas_thread):
    asked = questions(data)
    in_order = model.fit()
    alone = [ask(in_order) for ask in asked]
    shared, interval = model_of(data).fit(), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(8) as pool:
            together = list(pool.map(lambda ask: ask(shared), asked[::-1]))
    finally:
        sys.setswitchinterval(interval)
    for found, wanted in zip(together, alone[::-1], strict=True):
        assert_array_equal(found, wanted)


def test_editing_what_was_handed_out_changes_no_later_answer(data):
    data = data.rename_axis("id")
    results = model_of(data).fit(cov_type="cluster", cov_kwds={"groups": data.index % 60})
    asked = [
        questions(data)[0],
        *questions(data)[4:9],
        lambda r: r.params,
        lambda r: r.tidy().iloc[:, :6],
    ]
    before = [ask(results) for ask in asked]
    fractions, vus = results.tcf((0.4, 1.3)), results.vus()
    ends, handed = fractions.conf_int(), [results.params, results.bse, results.cov_params()]
    for each in [
        *handed,
        fractions.estimate,
        vus.influence,
        results.sensitivity_analysis([0]).fitted,
    ]:
        each.iloc[:] = 0
        each.index.name = "edited"
    results.cov_kwds["groups"][:] = 0
    predicted = results.predict()
    predicted.index.name = "edited"
    with pytest.warns(EstimateWarning, match="params stays as fitted"):
        results.params *= 2
    for ask, wanted in zip(asked, before, strict=True):
        assert_array_equal(ask(results), wanted)
    assert_array_equal(fractions.conf_int(), ends)
    assert results.vus().influence.index.name == data.index.name == "id"


@pytest.mark.parametrize("name", ["loglike", "loglikeobs", "nloglikeobs", "score", "hessian"])
def test_a_subclass_with_another_likelihood_is_refused(data, name):
    changed = type("Mine", (NISelectionModel,), {name: lambda self, params: 0})
    with pytest.raises(NotImplementedError, match=f"Mine overrides {name},"):
        changed("V ~ T", "D ~ T + A", data).fit_mar()


def test_other_subclasses_fit(data, results):
    labelled = type("Mine", (NISelectionModel,), {"label": "mine"})
    assert labelled("V ~ T + A", "D ~ T + A", data).fit().llf == results.llf


@pytest.mark.slow
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (1, 2, 0)])
def test_stargazer_stars_no_fixed_parameter_in_any_import_order(order):
    steps = [
        "from stargazer.stargazer import Stargazer",
        "import nivus_sm as n; data = n.simulation.simulate(n.simulation.SCENARIO_2, 400, 0)",
        "fit = n.NISelectionModel('V ~ T', 'D ~ T + A', data).fit(fixed_lambda=-2)",
    ]
    last = "print(fit.pvalues.isna().sum(), Stargazer([fit]).render_latex().count('-2.000$^{}$'))"
    script = "\n".join([*(steps[k] for k in order), last])
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["2", "2"], done.stderr


def test_fully_verified_data_is_stored_as_plain_data(data):
    accuracy = EmpiricalAccuracy("T", "D_full", data.assign(name="SECRET"), groups=data.index % 30)
    stored = pickle.dumps(accuracy)
    assert not any(word in stored for word in (b"SECRET", b"nivus_sm.", b"pandas", b"numpy"))
    assert_array_equal(pickle.loads(stored).vus_table(), accuracy.vus_table())
    for clone in (copy.copy(accuracy), copy.deepcopy(accuracy)):
        assert np.isfinite(clone.vus(marker="A").se)
