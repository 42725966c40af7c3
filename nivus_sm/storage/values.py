"""Arrays, columns and labels as plain data."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import plain

State = dict[str, Any]


def pack_array(array: np.ndarray) -> State:
    """An array as its bytes."""
    return {"dtype": array.dtype.str, "shape": list(array.shape), "bytes": array.tobytes()}


def unpack_array(state: State) -> np.ndarray:
    """The inverse of `pack_array`."""
    return np.frombuffer(state["bytes"], state["dtype"]).reshape(state["shape"]).copy()


def pack_label(label: Any) -> Any:
    """A row label or a level."""
    if isinstance(label, pd.Interval):
        return {"interval": [pack_label(label.left), pack_label(label.right), label.closed]}
    if isinstance(label, pd.Timestamp):
        return {"timestamp": label.isoformat()}
    if isinstance(label, pd.Period):
        return {"period": [str(label), label.freqstr]}
    return None if label is pd.NA or label is pd.NaT else plain(label)


def unpack_label(state: Any) -> Any:
    """The inverse of `pack_label`."""
    if not isinstance(state, dict):
        return state
    if "interval" in state:
        return pd.Interval(*map(unpack_label, state["interval"]))
    return pd.Period(*state["period"]) if "period" in state else pd.Timestamp(state["timestamp"])


def pack_values(values: pd.Series | pd.Index) -> State:
    """A column."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return {
            "codes": pack_array(values.array.codes),
            "categories": pack_values(values.dtype.categories),
            "ordered": bool(values.dtype.ordered),
        }
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
        return {"array": pack_array(values.to_numpy())}
    return {"labels": list(map(pack_label, values)), "dtype": str(values.dtype)}


def unpack_values(state: State) -> Any:
    """The inverse of `pack_values`."""
    if "codes" in state:
        categories = pd.Index(unpack_values(state["categories"]))
        return pd.Categorical.from_codes(unpack_array(state["codes"]), categories, state["ordered"])
    if "array" in state:
        return unpack_array(state["array"])
    labels = pd.Index(list(map(unpack_label, state["labels"])), dtype=object, tupleize_cols=False)
    # The dtype may need another pandas or pyarrow, or have no name that they read.
    with suppress(TypeError, ValueError, ImportError, NotImplementedError):
        return labels.astype(state["dtype"])
    return labels


def unpack_index(state: State) -> pd.Index:
    """The row labels of a file in formats 1 to 5."""
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["names"][0])
    levels = list(map(unpack_values, state["levels"]))
    if state.get("nested", len(levels) > 1):
        return pd.MultiIndex.from_arrays(levels, names=state["names"])
    return pd.Index(levels[0], name=state["names"][0], dtype=levels[0].dtype, tupleize_cols=False)
