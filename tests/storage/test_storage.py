import copy
import io
import os
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.naive_bayes import GaussianNB

import nivus_sm
from nivus_sm import EmpiricalAccuracy, NISelectionModel, NISelectionResults, probably_between
from nivus_sm.storage import layout
from tests.helpers import DATA, LAST_ALWAYS, d_dimer, hidden, model_of, quietly, with_instrument


def elaborate(data):
    """The fit in format_1.pkl, which uses every part of the format."""
    knots = np.array([0.5])
    data = data.assign(
        D=data["D"].map({1: "benign", 2: "early", 3: "late"}),
        A=data["A"].mask(data.index < 3),
        site=np.resize(["north", "south"], 600),
        band=pd.cut(data.index % 10, [-1, 4, 9]),
        ward=data.index % 50,
    ).set_axis(
        pd.MultiIndex.from_arrays(
            [np.resize(["x", "y"], 600), pd.date_range("2020", periods=600)], names=["arm", "day"]
        )
    )
    model = NISelectionModel(
        "V ~ T + np.tanh(A) + site",
        "D ~ bs(T, knots=knots, degree=1) + center(A) + band",
        data,
        classes=["benign", "early", "late"],
        missing="drop",
    )
    assert knots.size
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "ward"}}
    return data, model.fit(lambda_prior_sd=2.5, flexible=False, **clusters)


@pytest.fixture(scope="module")
def elaborated():
    return elaborate(pd.read_csv(DATA / "simulated.csv"))


def assert_whole(found, wanted, data):
    assert isinstance(found, NISelectionResults) and str(found.summary()) == str(wanted.summary())
    assert found.mle_settings == wanted.mle_settings
    for view in (
        lambda r: [(x.estimate, x.se) for x in map(r.vus, ("fi", "msi", "ipw", "pdr"))],
        lambda r: r.vus().conf_int(kind="profile"),
        lambda r: r.predict(data[:20], "disease_if_unverified"),
        lambda r: r.bootstrap(2, seed=0).vus,
        lambda r: r.model.fit_mar().params,
    ):
        assert_allclose(view(found), view(wanted), rtol=1e-5)
    assert_allclose(found.vus().conf_int(), wanted.vus().conf_int(), atol=1e-4)


def reloaded(results):
    return pickle.loads(pickle.dumps(results))


@pytest.mark.parametrize("route", ["sm.load", "deepcopy", "twice"])
def test_round_trips(elaborated, tmp_path, route):
    data, results = elaborated
    results.predict(data)
    results.save(tmp_path / "fit.pkl")
    found = {
        "sm.load": lambda: sm.load(str(tmp_path / "fit.pkl")),
        "deepcopy": lambda: copy.deepcopy(results),
        "twice": lambda: reloaded(NISelectionResults.load(tmp_path / "fit.pkl")),
    }[route]()
    assert_whole(found, results, data)


def test_format_1_still_opens(elaborated):
    data, results = elaborated
    assert_whole(found := NISelectionResults.load(DATA / "format_1.pkl"), results, data)
    assert list(found.predict().index) == list(results.predict().index)


def newer_parts(data):
    """The objects in format_2.pkl, which use all that format 2 added."""
    data = data.assign(
        w=1 + data.index % 3,
        psu=data.index % 40,
        region=data.index % 4,
        p=0.4 + 0.2 * (data["T"] > 1),
    )
    survey = {"groups": "psu", "strata": "region"}
    weighted = NISelectionModel("V ~ T", "D ~ T + A", data, sampling_weights="w")
    counted = model_of(data, freq_weights="w")
    return [
        elaborate(data)[1],
        weighted.fit(coef_prior_sd=5, lambda_prior_sd=2.5, cov_kwds=survey, flexible=False),
        weighted.fit_robust(instruments=["A"], lambda_range=(-4, 4), cov_kwds=survey),
        counted.fit_robust(prevalence=[0.55, 0.32, 0.13], prevalence_n=900, flexible=True),
        counted.fit_robust(lambda_range=(-2, 0)),
        counted.fit_robust(probabilities="p"),
        EmpiricalAccuracy("T", "D_full", data, freq_weights="w"),
    ]


def test_format_2_still_opens(data, elaborated):
    stored = pickle.loads((DATA / "format_2.pkl").read_bytes())
    with quietly():
        made = newer_parts(data)
        assert_whole(stored[0], made[0], elaborated[0])
        # Its cubics took the place of the typed terms, and it keeps what release 0.5.0 read.
        curved, _ = stored.pop(3), made.pop(3)
        for each in (curved.vus(), reloaded(curved).vus()):
            assert (each.estimate, each.se) == pytest.approx((0.36096724, 0.03020077))
        for found, wanted in zip(stored, made, strict=True):
            assert type(found) is type(wanted)
            assert_allclose(found.vus().conf_int(), wanted.vus().conf_int(), atol=1e-4)
            if hasattr(wanted, "params"):
                assert_allclose(found.bse, wanted.bse, rtol=1e-3)


def newest_parts(data):
    """The objects in format_3.pkl, which use all that format 3 added."""
    data = data.assign(g=data["T"] > 1, w=1 + data.index % 3, A=data["A"].mask(data.index < 3))
    data = data.assign(audit=(data["V"] == 1) & (data.index % 9 == 0))
    model = partial(model_of, missing="drop")(
        data.set_axis(pd.MultiIndex.from_arrays([data.index])), "T + A + g", freq_weights="w"
    )
    return [
        model.fit_robust(lambda_range={False: (-2, 0), True: (0, 0)}, lambda_by="g"),
        model.fit_robust(follow_up="audit", follow_up_by="g"),
    ]


def test_format_3_still_opens(data):
    stored = pickle.loads((DATA / "format_3.pkl").read_bytes())
    with quietly():
        made = newest_parts(data)
    for found, wanted in zip(stored, made, strict=True):
        # Format 3 has the strata of a follow-up, but not their name.
        assert found.assumption == wanted.assumption.replace("strata of g", "strata")
        assert found.predict().index.equals(wanted.predict().index)
        assert str(found.model.describe().tables[0]) == str(wanted.model.describe().tables[0])
        assert_allclose(found.vus_table(), wanted.vus_table(), atol=1e-4)
        assert_allclose(found.bse, wanted.bse, rtol=1e-3)


def format_4_objects(data):
    """The objects in format_4.pkl, which use all that format 4 added."""
    never = data["T"] < 0
    model = NISelectionModel("~ T + A", "D ~ T + A", data.assign(D=data["D"].mask(never)))
    risks = {2: (0.1, 0.3), 3: (0, 0.1)}
    whole, drawn = model_of(data), (data["V"] == 1) & (data.index % 6 == 0)
    return {
        "never verified": model.fit_robust(fixed_lambda=-1, never_verified=never),
        "risk": model.fit_robust(fixed_lambda=0, never_verified=never, never_verified_risk=risks),
        "prior": whole.fit_robust(odds_if_diseased=probably_between(1.5, 6)),
        "follow-up": whole.fit_robust(follow_up=drawn),
        "learners": whole.fit_robust(fixed_lambda=0, learners=GaussianNB()),
    }


def test_format_4_still_opens(data):
    stored = pickle.loads((DATA / "format_4.pkl").read_bytes())
    with quietly():
        for name, fresh in format_4_objects(data).items():
            assert stored[name].assumption == fresh.assumption
            np.testing.assert_allclose(stored[name].vus_table(), fresh.vus_table(), rtol=1e-6)


def format_5_objects():
    """The objects in format_5.pkl, which use all that format 5 added."""
    data, terms = d_dimer(1200), "ddimer + age + C(sex)"
    model = NISelectionModel("~ ddimer + age", "D ~ ddimer + age", data)
    lacking = data.mask(np.outer(data.index % 7 == 0, data.columns.isin(["age", "sex"])))
    filled = NISelectionModel(f"~ {terms}", f"D ~ {terms}", lacking, missing="indicator")
    by_doctor = data.assign(doctor=data.index % 4)
    by_doctor["D"] = data["ill"].where(data.index // 4 % 5 <= by_doctor["doctor"] + data["ill"])
    excluding = NISelectionModel("~ ddimer + C(doctor)", "D ~ ddimer", by_doctor)
    observed = data["ill"].map({0: "well", 1: "ill"}).where(data["D"].isna() & (data["sex"] == 1))
    shares = {"second_reference": observed, "share_diseased": {"well": (0, 0.02), "ill": 1}}
    with quietly():
        return {
            "added": model.fit_robust(fixed_lambda=0),
            "curves": model.fit_mar(flexible=True),
            "filled": filled.fit_robust(fixed_lambda=0),
            "exclusion": excluding.fit_robust(excluded="doctor"),
            "second reference": model.fit_robust(fixed_lambda=0, **shares),
        }


def test_format_5_still_opens():
    stored = pickle.loads((DATA / "format_5.pkl").read_bytes())
    assert stored["added"].added_terms == ("ddimer >= 500", "rank(ddimer)")
    # Their cubics took the place of the typed terms, and they keep what release 0.5.0 gave.
    released = {
        "curves": ("msi", 0.88003695, 0.02493704, 0.13793474),
        "exclusion": ("dr", 0.86719582, 0.01534124, 0.13635290),
    }
    for name, (method, *wanted) in released.items():
        for fit in (stored[name], reloaded(stored[name])):
            auc, risk = fit.auc(method), fit.predict(d_dimer(5).assign(doctor=2)).iloc[0, 1]
            assert [auc.estimate, auc.se, risk] == pytest.approx(wanted)
    for name, fresh in format_5_objects().items():
        if name in released:
            continue
        assert_allclose(stored[name].params, fresh.params, rtol=1e-5)
        assert_allclose(*(x.auc_table(kind="beta") for x in (stored[name], fresh)), rtol=1e-6)
        assert stored[name].auc().methods_text() == fresh.auc().methods_text()
        new = None if name == "second reference" else d_dimer(5).assign(doctor=2)
        assert_allclose(stored[name].predict(new), fresh.predict(new), rtol=1e-5)


def format_6_objects():
    data = with_instrument(300, seed=4, lambdas=(-1,))
    model = NISelectionModel("~ T", "D ~ T + W", data)
    return {
        "own odds": model.fit_robust(odds_if_diseased=(1, 4)),
        "instruments": model.fit_robust(instruments=["W"]),
        "prevalence": model.fit_robust(prevalence=0.45),
        "likelihood": model.fit(),
    }


def test_format_6_still_opens():
    stored = pickle.loads((DATA / "format_6.pkl").read_bytes())
    with quietly():
        for name, fresh in format_6_objects().items():
            assert_allclose(stored[name].params, fresh.params, rtol=1e-5)
            assert_allclose(stored[name].auc().conf_int(), fresh.auc().conf_int(), rtol=1e-4)


def test_a_robust_fit_opens_with_no_equation_solved(monkeypatch):
    with quietly():
        fit = format_6_objects()["instruments"]
    wanted, saved = fit.params, pickle.dumps(fit)
    monkeypatch.delattr("nivus_sm.fitting.robust.equations.climb")
    opened = pickle.loads(saved)
    assert_allclose(opened.params, wanted, rtol=1e-12)
    assert nivus_sm.__version__.encode() in saved


def test_a_fit_at_the_boundary():
    data = hidden(*LAST_ALWAYS)
    with quietly():
        results = model_of(data).fit()
    assert_whole(reloaded(results), results, data)


def test_a_file_names_only_the_two_public_classes(data):
    names = []

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            names.append(f"{module}.{name}")
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(elaborate(data)[1]))).load()
    assert sorted(names) == ["nivus_sm.NISelectionModel", "nivus_sm.NISelectionResults"]


def test_only_the_columns_in_use_are_stored(data):
    data["name"], data["clinic"] = (
        "SECRET-" + data.index.astype(str),
        np.resize([f"SECRET-{k}" for k in range(30)], 600),
    )

    def centred(x):
        return x - data["A"].mean()

    results = NISelectionModel("V ~ T + A", "D ~ T + centred(A)", data).fit(
        cov_type="cluster", cov_kwds={"groups": "clinic"}
    )
    stored = pickle.dumps(results)
    assert b"SECRET" not in stored and b"D_full" not in stored
    # The function could not be stored, so it is taken from here.
    assert_allclose(pickle.loads(stored).predict(data[:3]), results.predict()[:3])
    assert centred is not None
    with pytest.raises(ValueError, match="a saved fit keeps no others"):
        pickle.loads(stored).vus("ipw", marker="D_full")
    assert copy.deepcopy(results).vus("ipw", marker="D_full").estimate == pytest.approx(1)


def test_a_function_that_is_gone_or_changed_blocks_only_new_data(data):
    def stored_fit():
        def shift(x):
            return x - data["A"].mean()

        return pickle.dumps(NISelectionModel("V ~ T", "D ~ T + shift(A)", data).fit_mar()), shift

    stored = stored_fit()[0]
    assert np.isfinite(pickle.loads(stored).vus().se) and len(pickle.loads(stored).predict()) == 600
    with pytest.raises(ValueError, match="Define or import 'shift'"):
        pickle.loads(stored).predict(data)

    def with_another(shift):
        return pickle.loads(stored).predict(data)

    with pytest.raises(ValueError, match="has changed since the fit"):
        with_another(np.exp)


@pytest.mark.slow
def test_a_new_process_with_the_callers_own_function(data, tmp_path):
    def soften(x):
        return np.tanh(x)

    results = NISelectionModel(
        "V ~ T + A", "D ~ cr(T, df=3, constraints='center') + soften(A)", data
    ).fit_mar()
    results.save(tmp_path / "fit.pkl")
    script = (
        "import pickle; r = pickle.load(open('fit.pkl', 'rb'));"
        "print(r.vus().se, *r.predict({'T': [0.68], 'A': [0.788]}).iloc[0])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert_allclose(
        [float(word) for word in done.stdout.split()],
        [results.vus().se, *results.predict().iloc[0]],
    )
    assert soften is not None


def test_files_that_cannot_be_opened(results, monkeypatch, tmp_path):
    monkeypatch.setattr(layout, "FORMAT", 99)
    stored = pickle.dumps(results)
    monkeypatch.undo()
    for content, kind, message in [
        (stored, ValueError, "format 99.*Upgrade"),
        (stored[:500], ValueError, "damaged"),
        (pickle.dumps([]), TypeError, "holds a list"),
    ]:
        with pytest.raises(kind, match=message):
            NISelectionResults.load(io.BytesIO(content))
    with pytest.raises(NotImplementedError, match="tidy"):
        results.save(tmp_path / "fit.pkl", remove_data=True)


def test_a_failed_save_keeps_the_old_file(results, binary, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.pkl"
    results.save(path)
    path.chmod(0o600)
    with monkeypatch.context() as patched, pytest.raises(OSError, match="No space.*fit.pkl"):
        patched.setattr(os, "fsync", full_disk)
        binary.save(path)
    assert NISelectionResults.load(path).llf == pytest.approx(results.llf)
    (tmp_path / "link").symlink_to(path)
    binary.save(tmp_path / "link")
    assert NISelectionResults.load(path).llf == pytest.approx(binary.llf)
    assert path.stat().st_mode & 0o777 == 0o600 and len(list(tmp_path.iterdir())) == 2


@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7))
def test_a_damaged_file_never_gives_other_numbers(results, place, bit):
    damaged = bytearray(pickle.dumps(results))
    damaged[int(place * len(damaged))] ^= 1 << bit
    try:
        found = NISelectionResults.load(io.BytesIO(damaged))
    except ValueError as error:
        assert "damaged" in str(error)
    else:
        assert_allclose(found.vus_table(), results.vus_table())


def test_fully_verified_data_stores_only_its_columns(data):
    assert b"SECRET" not in pickle.dumps(
        EmpiricalAccuracy("T", "D_full", data.assign(name="SECRET"))
    )
