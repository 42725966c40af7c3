"""What a file may hold, and where it may be written."""

import datetime
import io
import os
import pickle
import tempfile
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from nivus_sm import NISelectionModel, NISelectionResults
from tests.helpers import model_of


class Register:
    """A library's table, of a kind that nobody thought to list."""

    def __init__(self, frame):
        self.text = " ".join(frame["name"][:3])


@pytest.mark.parametrize(
    "kind",
    [
        lambda x: pl.DataFrame(x.to_dict("list")),
        lambda x: pa.table(x.to_dict("list")),
        lambda x: x["name"],
        lambda x: x.to_records(),
        lambda x: x.to_numpy()[:5],
        lambda x: x.to_dict("list"),
        lambda x: x.to_dict("records"),
        lambda x: x.to_csv(),
        Register,
    ],
)
def test_no_table_goes_along_with_a_function(data, kind):
    controls = kind(data.assign(name="SECRET")[data["D"] == 1])

    def centred(values):
        return values - (controls is not None)

    assert b"SECRET" not in pickle.dumps(
        NISelectionModel("V ~ T", "D ~ T + centred(A)", data).fit_mar()
    )


def test_plain_code_is_stored_and_the_rest_left_out(data):
    def stored():
        knots, info = np.array([0.0, 1.0]), patsy.dmatrix("bs(A, df=3) - 1", data).design_info

        class Bend:
            def __call__(self, values):
                return np.interp(values, knots, [0, 2])

        def basis(values):
            return np.asarray(patsy.build_design_matrices([info], {"A": values})[0])

        bend = Bend()
        assert bend and basis
        first = NISelectionModel("V ~ T", "D ~ T + bend(A)", data).fit_mar()
        second = NISelectionModel("V ~ T", "D ~ T + basis(A)", data).fit_mar()
        return pickle.dumps(first), pickle.dumps(second)

    kept, left = map(pickle.loads, stored())
    assert_allclose(kept.predict(data), kept.predict())
    with pytest.raises(ValueError, match="Define or import 'basis'"):
        left.predict(data)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(pd.array(list(map(Decimal, range(600))), pd.ArrowDtype(pa.decimal128(9, 0)))),
        pd.Index([uuid.UUID(int=k) for k in range(600)]),
        pd.Index([datetime.date(2020, 1, 1) + datetime.timedelta(k) for k in range(600)]),
        pd.Index([(k, "a") for k in range(600)], tupleize_cols=False),
        pd.interval_range(0, 600),
        pd.timedelta_range(0, periods=600),
        pd.MultiIndex.from_arrays([np.arange(600) * 2]),
    ],
)
def test_whatever_is_saved_still_matches_a_series_of_the_same_frame(data, index):
    found = pickle.loads(pickle.dumps(model_of(data.set_axis(index)).fit_mar()))
    assert list(found.predict().index) == list(range(600))
    assert found.vus("ipw", marker=data["A"].set_axis(index)).estimate > 0.5
    with pytest.raises(ValueError, match="keeps no row labels"):
        found.vus(marker=data["A"].set_axis(index)[::-1])


def test_any_legal_path(results, tmp_path):
    path = tmp_path / ("\u809d" * 82 + ".pkl")
    results.save(path)
    with tempfile.TemporaryFile(dir=tmp_path) as stream:
        results.save(f"/dev/fd/{stream.fileno()}")
        assert NISelectionResults.load(io.BytesIO(stream.read())).llf == pytest.approx(results.llf)
    assert os.listdir(tmp_path) == [path.name]


def test_a_replaced_file_keeps_its_group(results, tmp_path):
    path = tmp_path / "fit.pkl"
    results.save(path)
    others = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {path.stat().st_gid}
    if not others:
        pytest.skip("this user has only one group")
    os.chown(path, -1, min(others))
    results.save(path)
    assert path.stat().st_gid == min(others)
