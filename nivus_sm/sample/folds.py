"""Folds for cross-validation, stratified by class and verification.

The units are shuffled, sorted by stratum and dealt out in turn, so that every fold is like the
whole. A cluster is one unit. See docs/method.md, "Learners" and "Thresholds chosen on the same
data".
"""

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.sample.subjects import Sample

# Numpy deals fewer subjects than this. So many need no dealing to fall evenly.
_MOST_DEALT = 10**9


def _folds_of_rows(
    sample: Sample, clusters: IntArray | None, n_folds: int, rng: np.random.Generator
) -> IntArray:
    """Each row's fold, shape (n_rows,). A row stays whole, and so do any `clusters`."""
    _, units = np.unique(np.arange(sample.n) if clusters is None else clusters, return_inverse=True)
    # A cluster's stratum is the rarest outcome that it has.
    rarity = -np.bincount(sample.outcome + 1)[sample.outcome + 1] * (sample.n_classes + 1)
    strata = np.full(units.max() + 1, -np.inf)
    np.maximum.at(strata, units, rarity + sample.outcome + 1)
    folds = np.empty(len(strata), dtype=np.intp)
    folds[_dealing_order(strata, rng)] = np.arange(len(strata)) % n_folds
    return folds[units]


def subjects_by_fold(
    sample: Sample, clusters: IntArray | None, n_folds: int, rng: np.random.Generator
) -> FloatArray:
    """The subjects of each row in each fold, shape (n_folds, n_rows). Only clusters stay whole."""
    repeats = np.ones(sample.n) if sample.repeats is None else sample.repeats
    each_fold = np.arange(n_folds)[:, None]
    if clusters is not None or sample.repeats is None:
        return (_folds_of_rows(sample, clusters, n_folds, rng) == each_fold) * repeats
    counts, room = np.zeros((n_folds, sample.n)), np.arange(n_folds)
    for outcome in np.unique(sample.outcome):
        rows = np.flatnonzero(sample.outcome == outcome)
        left = repeats[rows].astype(np.int64)
        for fold, n_left in zip(rng.permutation(room), room[::-1] + 1, strict=True):
            if left.sum() < _MOST_DEALT:
                drawn = rng.multivariate_hypergeometric(left, left.sum() // n_left)
            else:
                drawn = rng.binomial(left, 1 / n_left)
            counts[fold, rows], left = drawn, left - drawn
    return counts


def _dealing_order(strata: FloatArray, rng: np.random.Generator) -> IntArray:
    shuffled = rng.permutation(len(strata))
    return shuffled[np.argsort(strata[shuffled], kind="stable")]
