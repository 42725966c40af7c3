"""Parameter values as users give them: whole vectors, fixed lambdas, and grids of lambda."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, positive, real
from nivus_sm._typing import FloatArray, Label
from nivus_sm.study.columns.labels import label_key
from nivus_sm.study.records import Study, lambda_names

_MOST_POINTS = 20_000


def read_params(study: Study, params: Any, argument: str = "params") -> FloatArray:
    """A whole parameter vector; a Series labelled with names goes by them."""
    names = study.param_names
    if isinstance(params, pd.Series) and params.index.isin(names).any():
        missing = [name for name in names if name not in params.index]
        if missing or len(params) != len(names):
            wrong = missing or [name for name in params.index if name not in names]
            raise ValueError(
                f"{argument} is not labelled like this model's parameters: see {listing(wrong)}."
            )
        params = params[names]
    values = np.asarray(params, dtype=float)
    if values.shape != (len(names),):
        raise ValueError(
            f"{argument} must hold {len(names)} numbers ({listing(names, 3)}), but has shape "
            f"{values.shape}."
        )
    if not np.isfinite(values).all():
        infinite = listing(np.array(names)[~np.isfinite(values)])
        raise ValueError(f"{argument} must be finite, but is not for {infinite}.")
    return values


def read_fixed_lambda(study: Study, given: Any) -> FloatArray:
    """Each lambda's fixed value, or NaN where it is to be estimated."""
    count = len(study.classes) - 1
    if isinstance(given, Mapping | pd.Series):
        values = by_class(study.classes, given, "fixed_lambda")
    else:
        values = list(given) if np.ndim(given) else [given] * count
    if len(values) != count:
        raise ValueError(
            f"fixed_lambda={given!r} must be one number, or one for each of "
            f"{listing(study.param_names[:count])}."
        )
    return np.array([np.nan if value is None else real("fixed_lambda", value) for value in values])


def read_lambda_grid(classes: Sequence[Label], names: list[str], given: Any) -> FloatArray:
    """Values of the lambdas that have these `names`, a row a point."""
    if isinstance(given, pd.DataFrame):
        given = given[names] if set(names) <= set(given.columns) else given
    elif isinstance(given, Mapping):
        in_groups = len(names) >= len(classes)
        axes: Any = (
            list(map(given.get, names)) if in_groups else by_class(classes, given, "lambdas")
        )
        given = [] if any(x is None for x in axes) else list(product(*map(np.atleast_1d, axes)))
    try:
        points = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim < 2 and len(names) > 2 and points.size ** len(names) > _MOST_POINTS:
        raise ValueError(
            f"Every combination of {points.size} values for {len(names)} lambdas is "
            f"{points.size ** len(names):,} fits. Give fewer values, or a list of points."
        )
    if points.ndim < 2:
        points = np.array(list(product(points.ravel(), repeat=len(names))))
    if not points.size or points.shape[1:] != (len(names),) or not np.isfinite(points).all():
        raise ValueError(
            f"lambdas must give finite values of {listing(names)}: a list of values to try for "
            "each, a dict of such lists by class, or a list of points with one value for each."
        )
    return points


def read_importance(classes: Sequence[Label], weights: Any) -> FloatArray:
    """How much each class matters, with mean 1."""
    given = [1.0] * len(classes) if weights is None else weights
    if isinstance(given, Mapping | pd.Series):
        given = [given[label] for label in classes] if set(given.keys()) == set(classes) else []
    if np.shape(given) != (len(classes),):
        raise ValueError(
            f"weights={weights!r} must give one number for each of {listing(classes)}."
        )
    values = np.array([positive("Each of weights", weight) for weight in given])
    return values / values.mean()


def read_specificities(given: Any) -> tuple[float, float]:
    """A range of specificity. pROC's users give its ends in falling order, which means the same."""
    ends = sorted(real("Each end of specificity", end) for end in given) if np.ndim(given) else []
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 1:
        raise ValueError(
            f"specificity={given!r} must be a range between 0 and 1, such as (0.9, 1) for 90% to "
            "100%."
        )
    return ends[0], ends[1]


def by_class(classes: Sequence[Label], given: Any, argument: str) -> list[Any]:
    """Values keyed by class label or parameter name, in order, with None for those left out."""
    labels = classes[:-1]
    positions = {label_key(label): k for k, label in enumerate(labels)}
    positions |= {label_key(name): k for k, name in enumerate(lambda_names(classes))}
    values: list[Any] = [None] * len(labels)
    for key, value in given.items():
        if label_key(key) not in positions:
            raise ValueError(
                f"{argument} has the key {key!r}. Use {listing(labels)}; the last class, "
                f"{classes[-1]!r}, is the reference and has no lambda."
            )
        values[positions[label_key(key)]] = value
    return values


def read_disease(classes: Sequence[Any], given: Any) -> tuple[int, ...]:
    """The places of the classes that count as the disease; none if that is the second of two."""
    keys = list(map(label_key, classes))
    wanted = set(map(label_key, given if np.ndim(given) else [given]))
    if not wanted or not wanted < set(keys):
        raise ValueError(
            f"disease={given!r} must name some of the classes {listing(classes, 8)}, and not all "
            "of them."
        )
    places = tuple(k for k, key in enumerate(keys) if key in wanted)
    return () if places == (1,) and len(keys) == 2 else places
