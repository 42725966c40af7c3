"""The class fractions that thresholds chosen on this sample would have in new subjects.

Thresholds that the other folds chose assign each subject. The share of such assignments to each
class is then a fixed number for each subject. See docs/method.md, "Thresholds chosen on the same
data".
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nivus_sm._typing import FloatArray, Label
from nivus_sm.accuracy.expectation import expectation
from nivus_sm.accuracy.fractions import class_fraction, milder_shares
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Measured, Part
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import ClassWeights, Fit
from nivus_sm.inference.bootstrap.cuts import ThresholdRule
from nivus_sm.numerics.progress import progress, tick
from nivus_sm.sample.folds import subjects_by_fold
from nivus_sm.sample.marker import Marker

REPEATS = 5
# This share of the optimism counts as a further standard error. It is a fit to real populations.
_DOUBTED = 0.5


@progress("validation")
def assigned_out_of_fold(
    fit: Fit, marker: Marker, rule: ThresholdRule, n_folds: int, seed: int
) -> FloatArray:
    """The share of each row's assignments that were to each class, shape (n_classes, n_rows)."""
    sample, weights, ranking = fit.sample, rule.weights(fit, marker), marker.ranking
    rng, cuts = np.random.default_rng(seed), marker.cuts
    assignments, rows = np.zeros(weights.values.shape), np.arange(sample.n)
    for _ in range(REPEATS):
        by_fold = subjects_by_fold(sample, fit.sampling.clusters, n_folds, rng)
        everybody = by_fold.sum(axis=0)
        for held_out in by_fold:
            others = everybody - held_out
            training = weights._replace(counts=others)
            if min(*(sample.indicators @ others), *training.totals.sum(axis=1)) <= 0:
                raise Refusal.saying(
                    "One fold holds next to all of a class, so the thresholds cannot be validated. "
                    "Merge the class with a neighbour."
                )
            # A threshold is a value that the other folds have, or else beyond them all.
            is_seen = ranking.totals(others[ranking.order]) > 0
            seen = np.flatnonzero(np.append(is_seen, True))
            chosen = seen[rule.positions(milder_shares(marker, training)[:, seen])]
            assignments[marker.assigned(cuts[chosen]).values.astype(np.intp), rows] += held_out
            tick()
    return assignments / assignments.sum(axis=0)


def validated_fractions(
    marker: Marker, cuts: FloatArray, shares: FloatArray, classes: Sequence[Label]
) -> Measure:
    """Each class's mean share of right assignments.

    `cuts`, shape (n_classes - 1,), are the whole sample's, and `shares` is (n_classes, n_rows).
    """
    columns = marker.assigned(cuts), *(Marker(marker.name, each) for each in shares)
    parts = (
        Part(
            label,
            f"True fraction of class {label}",
            partial(_validated, k),
            columns,
            of_class=k,
            proven=True,
            estimand=class_fraction,
        )
        for k, label in enumerate(classes)
    )
    name = "validated class fractions"
    return Measure(name, tuple(parts), (marker,), (cuts,), indexed_by="class")


def _validated(k: int, weights: ClassWeights, assigned: Marker, *shares: Marker) -> Measured:
    validated, gaps = [], []
    for j, share in enumerate(shares):
        in_class = np.arange(len(shares))[:, None] == j
        validated.append(expectation(in_class * share.values, weights, per=in_class))
        gaps.append(class_fraction(j, j, weights, assigned).value - validated[j].value)
    optimism = np.nan_to_num(gaps).mean()
    # The rest of a class's gap is from folds that chose other thresholds, and counts in full.
    doubt = _DOUBTED * optimism + np.nan_to_num(gaps[k] - optimism)
    return validated[k]._replace(doubt=float(doubt))
