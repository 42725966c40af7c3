"""A study's clusters and strata, read and checked."""

from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.sample.sampling import Sampling
from nivus_sm.study.columns.dtypes import as_number, distinct_values
from nivus_sm.study.columns.frames import as_series
from nivus_sm.study.records import Cohort

# Surveys number the units afresh in each stratum, and seldom have more than this in one.
_MOST_IN_STRATUM = 6


def read_sampling(cohort: Cohort, groups: Any = None, strata: Any = None) -> Sampling:
    """Any clusters and strata, from column names or from labels, one a row.

    A survey keeps its units that hold no analysed row, as the analysis of a subpopulation does.
    """
    sample = cohort.sample
    if groups is None and strata is None:
        return cohort.independent
    if groups is None and sample.repeats is not None:
        raise ValueError("Strata of rows with freq_weights need groups, the sampling units, too.")
    is_survey = strata is not None or sample.weights is not None
    given = {key: x for key, x in {"groups": groups, "strata": strata}.items() if x is not None}
    names = {key: cohort.grouping(x, key)[0] for key, x in given.items()}
    table = pd.DataFrame(
        {key: _labels(cohort, x, key, is_survey) for key, x in given.items()}
    ).dropna()
    (units, numbers), (layers, labels) = (
        pd.factorize(table[key]) if key in table else (default, [])
        for key, default in (
            ("groups", np.arange(len(table))),
            ("strata", np.zeros(len(table), int)),
        )
    )
    clusters, distinct = pd.factorize(units.astype(np.int64) * (layers.max() + 1) + layers)
    layers, clusters = distinct % (layers.max() + 1), clusters[: sample.n]
    if strata is not None and (lone := np.flatnonzero(np.bincount(layers) == 1)).size:
        raise ValueError(
            f"The stratum {names['strata']} = {listing(labels[k] for k in lone)} has only one "
            "sampling unit, which gives it no variance. Merge it with a similar stratum."
        )
    name = names.get("groups", "groups")
    if not clusters.any():
        raise ValueError(f"{name!r} has only one cluster. Cluster-robust errors need many.")
    layered = strata is not None or len(distinct) > clusters.max() + 1
    sampling = Sampling(clusters, sample.repeats, sample.weights, layers if layered else None)
    is_few = groups is not None and len(numbers) <= _MOST_IN_STRATUM
    if is_few and is_survey and strata is None and all(as_number(x) in range(7) for x in numbers):
        warn(
            f"{name!r} has only {counted(len(distinct), 'cluster')}, so the intervals are wide. "
            "Are these units numbered within strata? If so, give the strata too.",
            EstimateWarning,
        )
    return sampling


def _labels(cohort: Cohort, given: Any, unnamed: str, with_dropped: bool) -> pd.Series:
    """The labels of the analysed rows, and then of the others as far as they are known."""
    series, kept = cohort.lookup(given, unnamed)[0], cohort.rows.kept
    if with_dropped and cohort.rows.n_dropped:
        whole = None
        if not isinstance(given, str):
            whole = as_series(given, unnamed)
        elif cohort.source is not None:
            whole = cohort.source.column(given)
        if whole is not None and len(whole) == len(kept):
            # Only a Series of the same frame in another order is not in the rows' own.
            shuffled = isinstance(given, pd.Series) and not whole.index[kept].equals(series.index)
            kept = whole.index.isin(series.index) if shuffled else kept
            series = pd.concat([series.astype(object), whole[~kept].astype(object)])
    codes, values, _ = distinct_values(series)
    return pd.Series(np.array([*values, None], dtype=object)[codes])
