"""Intervals where a test result and a class have no verified subject in common.

An estimate then sits at the end of its scale with a standard error of 0. Half a subject is put
in each empty cell, as Haldane and Gart did, and the interval is taken from that fit.
"""

from dataclasses import replace

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import Unfittable
from nivus_sm.inference.analysis import Analysis

# A marker with more values than this has no table of counts.
_MOST_RESULTS = 12
# An estimate this near to the end of its scale, or with so small an error, is stuck there.
_STUCK = 1e-6


def with_filled_cells(
    analysis: Analysis, measure: Measure, values: FloatArray, se: FloatArray
) -> tuple[Analysis, Measure, BoolArray] | None:
    """The fit and the measure with empty cells filled, and the parts that need it, if any do."""
    fit, marker = analysis.fit, next(iter(measure.markers), None)
    if marker is None:
        return None
    sample, ends = fit.sample, np.array([part.scale for part in measure.parts]).T
    graded = len(marker.ranking.starts) <= min(_MOST_RESULTS, sample.n_subjects / 2)
    inside = (values > ends[0] + _STUCK) & (values < ends[1] - _STUCK) & (se > _STUCK * 1e-2)
    needed = (~inside | (marker.is_binary and sample.n_classes == 2)) & ~np.isnan(values)
    if not needed.any() or not (graded or (measure.usual_interval and measure.cuts is not None)):
        return None
    cuts = marker.cuts[1:-1] if measure.cuts is None else measure.cuts
    severity = marker.sign * marker.values
    results = np.searchsorted(marker.sign * cuts, severity, side="right")
    models, classes = [], []
    for result in np.unique(results[sample.verified]):
        rows = np.flatnonzero(sample.verified & (results == result))
        for k in np.setdiff1d(np.arange(sample.n_classes), sample.outcome[rows]):
            # The half subject is like the verified one who is nearest to that class.
            models.append(
                rows[
                    severity[rows].argmax()
                    if k > sample.outcome[rows].max()
                    else severity[rows].argmin()
                ]
            )
            classes.append(k)
    if not models:
        return None
    rows = np.r_[np.arange(sample.n), models]
    repeats = np.r_[
        np.ones(sample.n) if sample.repeats is None else sample.repeats, [0.5] * len(models)
    ]
    filled = replace(sample.take(rows), outcome=np.r_[sample.outcome, classes]).repeated(repeats)
    try:
        refit = fit.resampler()(filled, fit.sampling.take(rows, repeats))
    except Unfittable:
        return None
    return replace(analysis, fit=refit), measure.take(rows), needed
