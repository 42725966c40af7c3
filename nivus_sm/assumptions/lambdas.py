"""Stated values and ranges of lambda, and the groups that have their own, read and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing, real
from nivus_sm._typing import FloatArray
from nivus_sm.numerics.whitening import residual
from nivus_sm.sample.marker import Marker
from nivus_sm.study.arguments.odds import LARGEST_LAMBDA, warn_if_odds
from nivus_sm.study.arguments.parameters import by_class, read_fixed_lambda
from nivus_sm.study.columns.labels import by_label, label_key
from nivus_sm.study.records import Study, lambda_names

# The most lambdas that a range may leave open, and the most groups with lambdas of their own.
_MOST_OPEN, _MOST_GROUPS = 6, 50


def read_groups(study: Study, given: Any) -> Marker:
    """The groups that `lambda_by` names."""
    if not isinstance(given, str) or given not in study.verification.variables:
        raise ValueError(
            f"lambda_by={given if isinstance(given, str) else '...'!r} must name a column of the "
            f"verification formula ({listing(study.verification.variables, 12)}), so that each "
            "group also has its own chance of verification. Add the column to that formula."
        )
    groups = study.groups(given, "lambda_by")
    if not 2 <= (size := len(groups.levels or ())) <= _MOST_GROUPS:
        raise ValueError(
            f"lambda_by={given!r} has {counted(size, 'value')}, each of which would have its own "
            "lambda. Cut a measurement into a few bands, and add them to the verification formula."
        )
    members = (1.0 * (groups.values == k) for k in range(size))
    if any(np.abs(residual(study.sample.verification, x)).max() > 1e-6 for x in members):
        raise ValueError(
            f"The verification formula must give each value of {given!r} its own chance, for it "
            f"to have its own lambda. Write C({given}) there."
        )
    return groups


def by_group(study: Study, groups: Marker, fixed: Any, ranges: Any) -> FloatArray:
    """The bounds of each group's lambdas. A dict is by group, unless it is a range's by class."""
    given, read = (ranges, read_range) if fixed is None else (fixed, read_fixed)
    labels, each = groups.levels or (), [given] * len(groups.levels or ())
    if isinstance(given, Mapping | pd.Series):
        if (values := by_label(given, labels)) is not None:
            each = values
        elif fixed is not None or by_label(given, study.classes[:-1]) is None:
            raise ValueError(
                f"With lambda_by={groups.name!r}, the dict needs an entry for each of its values, "
                f"{listing(labels, 12)}, but it has {listing(given.keys(), 12)}."
            )
        elif set(map(label_key, given.keys())) & set(map(label_key, labels)):
            raise ValueError(
                f"The key {listing(given.keys())} of lambda_range is both a class and a value of "
                f"{groups.name!r}. To give ranges by group, give one for each of "
                f"{listing(labels, 12)}; for the same in all, give just the pair."
            )
    bounds = np.hstack([read(study, value) for value in each])
    return few_open(bounds)


def few_open(bounds: FloatArray) -> FloatArray:
    """The bounds, unless they leave too many lambdas open to search."""
    if (opened := (bounds[0] < bounds[1]).sum()) > _MOST_OPEN:
        raise ValueError(
            f"lambda_by leaves {opened} lambdas open, and at most six can be searched. Merge "
            "groups or classes, or give some groups one value, such as the range (0, 0)."
        )
    return bounds


def read_fixed(study: Study, given: Any) -> FloatArray:
    """`fixed_lambda` as bounds, shape (2, n_classes - 1)."""
    fixed = read_fixed_lambda(study, given)
    if np.isnan(fixed).any():
        left_out = listing(np.array(lambda_names(study.classes))[np.isnan(fixed)])
        raise ValueError(
            f"fixed_lambda leaves out {left_out}, which fit_robust() cannot estimate. Give every "
            "lambda, or use lambda_range."
        )
    bounds = within_reach("fixed_lambda", np.array([fixed, fixed]))
    warn_if_odds("fixed_lambda", bounds)
    return bounds


def read_range(study: Study, given: Any) -> FloatArray:
    """`lambda_range` as bounds, shape (2, n_classes - 1)."""
    labels = study.classes[:-1]
    is_dict = isinstance(given, Mapping)
    pairs = by_class(study.classes, given, "lambda_range") if is_dict else [given] * len(labels)
    for label, pair in zip(labels, pairs, strict=True):
        ends = list(pair) if np.iterable(pair) and not isinstance(pair, str) else []
        if len(ends) != 2 or any(map(np.ndim, ends)):
            raise ValueError(
                "lambda_range must be one pair (low, high), or a dict with such a pair for each of "
                f"{listing(labels)}. For {label!r} it has {pair!r}."
            )
    bounds = np.array([[real("Each end of lambda_range", end) for end in pair] for pair in pairs]).T
    if (bounds[0] > bounds[1]).any():
        raise ValueError(f"lambda_range={given!r} is out of order. Give the lower end first.")
    warn_if_odds("lambda_range", within_reach("lambda_range", bounds))
    return bounds


def within_reach(argument: str, bounds: FloatArray) -> FloatArray:
    """The bounds, unless they are too large to compute with."""
    if np.abs(bounds).max() > LARGEST_LAMBDA:
        raise ValueError(
            f"{argument} reaches a lambda of {bounds.flat[np.abs(bounds).argmax()]:g}, but that is "
            "a log odds ratio, for which 10 is already as good as infinite. Stay within "
            f"{LARGEST_LAMBDA:g} of 0, and give an odds ratio as odds_if_diseased."
        )
    return bounds
