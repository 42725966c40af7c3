"""The clusters that a part rests on: their degrees of freedom, and how unequal they are.

A large cluster pulls the estimate towards itself, so its own influence is too small, and a few such
clusters are all that the variance has to go on. With h a cluster's share and H the sum of their
squares, its influence is divided by 1 - h, and there are 1 / H - 1 degrees of freedom. See
docs/method.md, "Weights, clusters and surveys".
"""

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.parts import Part
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample

# Clusters are unequal if they count as fewer than this many equal ones, and this share of their own
# number.
_FEW, _UNEQUAL = 30, 0.8
# A class has shares of its own if they differ from everybody's at this level.
_LEVEL = 0.001


def degrees(part: Part, sample: Sample, sampling: Sampling) -> float:
    """The degrees of freedom of a part's variance; 0 if it lies in one cluster."""
    if sampling.df is None:
        return np.inf
    subgroups = (each.rows for each in part.components if not each.operands)
    df = min(sampling.df if rows is None else sampling.df_within(rows) or 0 for rows in subgroups)
    if unequal := unequal_shares(part, sample, sampling):
        return min(df, max(equivalent_number(unequal) - 1, 1))
    return df


def unequal_shares(part: Part, sample: Sample, sampling: Sampling) -> list[FloatArray]:
    """The clusters' shares, shape (n_clusters,), in each piece of a part where they are unequal."""
    if sampling.clusters is None or (sampling.strata is not None and sampling.strata.any()):
        return []
    pieces = (each for each in part.components if not each.operands)
    shares = (x for piece in pieces for x in _shares(piece, sample, sampling.clusters))
    return [x for x in shares if 1 < 1 / (x @ x) < min(_FEW, _UNEQUAL * np.count_nonzero(x))]


def equivalent_number(shares: list[FloatArray]) -> float:
    """How many equal clusters the most unequal of some shares, shape (n_clusters,), count as."""
    return float(min(1 / (each @ each) for each in shares))


def leverage_factors(part: Part, sample: Sample, sampling: Sampling) -> FloatArray | None:
    """What each subject's influence is multiplied by, shape (n_rows,), if clusters are unequal."""
    if not (unequal := unequal_shares(part, sample, sampling)):
        return None
    # This takes the place of the factor for the number of clusters, to which it comes if they are
    # equal.
    usual = 1 - 1 / (sampling.n_clusters or np.inf)
    by_cluster = np.sqrt((1 - 1 / equivalent_number(unequal)) * usual) / (1 - np.max(unequal, 0))
    return by_cluster[sampling.clusters]


def _shares(part: Part, sample: Sample, clusters: IntArray) -> list[FloatArray]:
    """Those of the part's subjects; or of each class that it needs, where that lies otherwise."""
    rows = slice(None) if part.rows is None else part.rows
    size, clusters = clusters.max() + 1, clusters[rows]
    counts = sample.weigh(np.ones(sample.n))[rows]
    totals = np.bincount(clusters, counts, size)
    if not totals.any():
        return []
    everybody = totals / totals.sum()
    classes = range(sample.n_classes * part.by_class) if part.of_class is None else [part.of_class]
    shares: list[FloatArray] = []
    for k in classes:
        own = np.bincount(clusters, counts * sample.indicators[k, rows], size)
        held = own > 0
        deviance = 2 * own[held] @ np.log(own[held] / (everybody[held] * own.sum()))
        is_apart = special.chdtrc(np.count_nonzero(totals) - 1, max(deviance, 0)) < _LEVEL
        shares.append(own / own.sum() if is_apart else everybody)
    return shares or [everybody]
