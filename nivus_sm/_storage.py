"""Models and fits as plain data, with a format version.

A pickle names only ``nivus_sm.NISelectionModel`` and ``nivus_sm.NISelectionResults``. The rest is
dicts, lists, strings, numbers and bytes, so it opens whatever becomes of the package's inner
classes, of numpy's or of pandas'. Parameters and designs are stored in the user's units.

To change the layout: raise `FORMAT`, convert older states in `opened`, and add a test fixture.
"""

from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import plain
from nivus_sm.inference.covariance import Covariance
from nivus_sm.likelihood.derivatives import Likelihood
from nivus_sm.likelihood.fit import Fit
from nivus_sm.likelihood.newton import Assumptions, Objective
from nivus_sm.study.designs import Design
from nivus_sm.study.frames import Rows
from nivus_sm.study.markers import Marker
from nivus_sm.study.namespace import Namespace
from nivus_sm.study.records import Study

FORMAT = 1
State = dict[str, Any]


def opened(state: State) -> State:
    """A stored state in the current format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This file has format {state['format']}, from a later release of nivus_sm than this "
            f"one, which reads up to format {FORMAT}. Upgrade nivus_sm to open it."
        )
    return state


def pack_study(study: Study) -> State:
    """The columns in use, the row labels and the designs; nothing else of the user's frame."""
    marker, shared = study.marker, study.verification is study.disease
    return {
        "format": FORMAT,
        "formulas": list(study.formulas),
        "classes": list(study.classes),
        "class_name": study.class_name,
        "outcome": _pack_array(study.outcome),
        "marker": {
            "name": marker.name,
            "values": _pack_array(marker.values),
            "direction": marker.direction,
            "levels": None if marker.levels is None else list(map(_pack_label, marker.levels)),
        },
        "kept": _pack_array(study.rows.kept),
        "index": _pack_index(study.rows.index),
        "columns": {name: _pack_values(values) for name, values in study.columns.items()},
        "verification": None if shared else _pack_design(study.verification),
        "disease": _pack_design(study.disease),
        "namespace": study.namespace.pack(len(study.outcome)),
        "notes": list(study.notes),
    }


def unpack_study(state: State) -> Study:
    """The inverse of `pack_study`."""
    marker, disease = state["marker"], _unpack_design(state["disease"])
    levels = marker["levels"] and tuple(map(_unpack_label, marker["levels"]))
    return Study(
        outcome=_unpack_array(state["outcome"]),
        classes=tuple(state["classes"]),
        class_name=state["class_name"],
        marker=Marker(marker["name"], _unpack_array(marker["values"]), marker["direction"], levels),
        rows=Rows(_unpack_array(state["kept"]), _unpack_index(state["index"])),
        columns=pd.DataFrame({name: _unpack_values(v) for name, v in state["columns"].items()}),
        source=None,
        formulas=tuple(state["formulas"]),
        verification=_unpack_design(state["verification"]) if state["verification"] else disease,
        disease=disease,
        namespace=Namespace(packed=state["namespace"]),
        notes=tuple(state["notes"]),
    )


def pack_fit(study: Study, fit: Fit, covariance: Covariance) -> State:
    """Where the search ended, and how the covariance is worked out. Clusters are bare numbers."""
    return {
        "format": FORMAT,
        "params": (study.to_user @ fit.params).tolist(),
        "rivals": [(study.to_user @ rival.params).tolist() for rival in fit.rivals],
        "fixed_lambda": fit.assumptions.fixed.tolist(),
        "lambda_prior_sd": fit.assumptions.prior_sd,
        "stationary": fit.stationary,
        "iterations": fit.iterations,
        "cov_type": covariance.kind,
        "clusters": None if covariance.clusters is None else _pack_array(covariance.clusters),
        "use_correction": covariance.corrected,
    }


def unpack_fit(study: Study, state: State) -> tuple[Fit, Covariance]:
    """The inverse of `pack_fit`, with no new search."""
    assumptions = Assumptions(np.array(state["fixed_lambda"]), state["lambda_prior_sd"])
    objective = Objective(Likelihood(study.sample), assumptions)
    rivals = tuple(Fit.at(objective, study.to_standard @ params) for params in state["rivals"])
    params = study.to_standard @ state["params"]
    clusters = state["clusters"] and _unpack_array(state["clusters"])
    return (
        Fit.at(objective, params, state["stationary"], state["iterations"], rivals),
        Covariance(state["cov_type"], clusters, state["use_correction"]),
    )


def _pack_array(array: np.ndarray) -> State:
    return {"dtype": array.dtype.str, "shape": list(array.shape), "bytes": array.tobytes()}


def _unpack_array(state: State) -> np.ndarray:
    return np.frombuffer(state["bytes"], state["dtype"]).reshape(state["shape"]).copy()


def _pack_design(design: Design) -> State:
    return {
        "names": list(design.names),
        "terms": design.terms,
        "variables": list(design.variables),
        "matrix": _pack_array(design.matrix),
    }


def _unpack_design(state: State) -> Design:
    matrix = _unpack_array(state["matrix"])
    return Design(tuple(state["names"]), state["terms"], tuple(state["variables"]), matrix)


def _pack_label(label: Any) -> Any:
    if isinstance(label, pd.Interval):
        return {"interval": [_pack_label(label.left), _pack_label(label.right), label.closed]}
    if isinstance(label, pd.Timestamp):
        return {"timestamp": label.isoformat()}
    if isinstance(label, pd.Period):
        return {"period": [str(label), label.freqstr]}
    return None if label is pd.NA or label is pd.NaT else plain(label)


def _unpack_label(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    if "interval" in state:
        return pd.Interval(*map(_unpack_label, state["interval"]))
    return pd.Period(*state["period"]) if "period" in state else pd.Timestamp(state["timestamp"])


def _pack_values(values: pd.Series | pd.Index) -> State:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return {
            "codes": _pack_array(values.array.codes),
            "categories": _pack_values(values.dtype.categories),
            "ordered": bool(values.dtype.ordered),
        }
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
        return {"array": _pack_array(values.to_numpy())}
    return {"labels": list(map(_pack_label, values)), "dtype": str(values.dtype)}


def _unpack_values(state: State) -> Any:
    if "codes" in state:
        categories = pd.Index(_unpack_values(state["categories"]))
        return pd.Categorical.from_codes(
            _unpack_array(state["codes"]), categories, state["ordered"]
        )
    if "array" in state:
        return _unpack_array(state["array"])
    labels = pd.Index(list(map(_unpack_label, state["labels"])), dtype=object, tupleize_cols=False)
    try:
        return labels.astype(state["dtype"])
    except (TypeError, ValueError, ImportError):
        # The dtype needs a pandas or a pyarrow that is not installed; the labels are the same.
        return labels


def _pack_index(index: pd.Index) -> State:
    names = list(map(_pack_label, index.names))
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return {"names": names, "levels": list(map(_pack_values, levels))}


def _unpack_index(state: State) -> pd.Index:
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["names"][0])
    levels = list(map(_unpack_values, state["levels"]))
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=state["names"])
    return pd.Index(levels[0], name=state["names"][0], dtype=levels[0].dtype, tupleize_cols=False)
