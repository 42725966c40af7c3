"""Labels, scores and features as one frame with its two formulas."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted
from nivus_sm.study.columns.frames import Frame, as_series, is_table
from nivus_sm.study.formulas.terms import FromArrays, as_term


class Assembled(NamedTuple):
    """The columns by name, the verification and the disease formula, and the marker's name."""

    data: dict[str, pd.Series]
    formulas: tuple[str, str]
    marker: str


def read_arrays(disease: Any, marker: Any, covariates: Any) -> Assembled:
    """Match them by position. The rows keep the labels of the first that has any."""
    if np.ndim(marker) == 2 and np.shape(marker)[1] == 2:
        raise ValueError("marker has two columns. Give the disease's, as predict_proba(X)[:, 1].")
    labels, scores = as_series(disease, "disease"), as_series(marker, "marker")
    features = _features(covariates)
    for what, values in [("marker", scores), *(("covariates", x) for x in features.values())]:
        if len(values) != len(labels):
            raise ValueError(
                f"{what} has {counted(len(values), 'row')}, and disease has {len(labels):,}. Give "
                "every subject a row in each, with NaN in disease where the class was not seen."
            )
    marker_name = _name(scores, "marker", features)
    features.pop(marker_name, None)
    if labels.name in features:
        raise ValueError(f"covariates has the class itself, {labels.name!r}. Drop that column.")
    class_name = _name(labels, "disease", dict.fromkeys([marker_name, *features]))
    columns = {class_name: labels, marker_name: scores, **features}
    index = _index(disease, marker, covariates, n_rows=len(labels))
    terms = " + ".join(map(as_term, [marker_name, *features]))
    formulas = f"~ {terms}", FromArrays(f"{as_term(class_name)} ~ {terms}")
    return Assembled(
        {name: x.set_axis(index) for name, x in columns.items()}, formulas, marker_name
    )


def _features(covariates: Any) -> dict[str, pd.Series]:
    if covariates is None:
        return {}
    if hasattr(covariates, "toarray"):
        raise TypeError("covariates is sparse. Give a few dense columns, with .toarray().")
    if isinstance(covariates, pd.DataFrame):
        covariates = covariates.rename(columns=lambda x: x if isinstance(x, str) else f"x{x}")
    if is_table(covariates):
        frame = Frame(covariates, "covariates")
        return {name: frame.column(name) for name in frame.columns}
    if np.ndim(covariates) == 1:
        series = as_series(covariates, "covariates")
        return {_name(series, "x0", {}): series}
    if (array := np.asanyarray(covariates)).ndim != 2:
        raise ValueError(f"covariates has shape {array.shape}. Give a row a subject.")
    return {f"x{k}": pd.Series(column) for k, column in enumerate(array.T)}


def _name(series: pd.Series, unnamed: str, taken: Mapping[str, Any]) -> str:
    """A column's own name, unless another column with other values has it."""
    name = series.name if isinstance(series.name, str) and series.name else unnamed
    while name in taken and not np.array_equal(taken[name], series):
        name = unnamed if name != unnamed and not name.startswith(f"{unnamed}_") else f"{name}_"
    return name


def _index(*given: Any, n_rows: int) -> pd.Index:
    indexes = [x.index for x in given if isinstance(x, pd.Series | pd.DataFrame)]
    first = indexes[0] if indexes else pd.RangeIndex(n_rows)
    if any(not other.equals(first) and other.isin(first).all() for other in indexes):
        raise ValueError(
            "disease, marker and covariates have the same index in different orders, so they may "
            "match by label or by position. Put them in one order with .loc, or pass .to_numpy() "
            "if the positions are right."
        )
    return first
