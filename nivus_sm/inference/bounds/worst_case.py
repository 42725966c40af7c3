"""The least and the greatest value of a measure, if each unverified subject may be of any class.

These are Manski's bounds, which assume nothing. See docs/method.md, "Bounds".
"""

from functools import partial

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.clusters import degrees
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import FULL_DATA, OpenWeights
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.inference.bounds.between import bound_quantile, standard_errors_apart
from nivus_sm.inference.bounds.extremes import ExtremeSearch, combined, is_bounded_in_pieces
from nivus_sm.inference.intervals.beta import BetaLimits, BetaReading
from nivus_sm.numerics.progress import progress
from nivus_sm.sample.reference import Reference
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample


@progress("worst case")
def worst_case(
    sample: Sample, sampling: Sampling, measure: Measure, alpha: float | None = None
) -> FloatArray:
    """The least and the greatest value of each part, shape (n_parts, 2).

    With `alpha` they allow for sampling error, as Imbens and Manski's do.
    """
    completed = partial(VerifiedFit, sample, sampling)
    any_class = np.eye(sample.n_classes)
    search = ExtremeSearch(
        OpenWeights(sample, sample.outcomes[:-1], ~sample.verified, any_class, completed)
    )

    def bounds(part: Part) -> FloatArray:
        if is_bounded_in_pieces(part):
            return combined(part, *map(bounds, part.operands))
        extremes, alone = search.of(part), Measure("", (part,))
        if alpha is None or np.isnan(extremes.values).any():
            return extremes.values
        fits = (completed(extreme.completion) for extreme in extremes)
        readings = [BetaLimits().read(fit, alone, [FULL_DATA])[0] for fit in fits]
        reference = Reference(degrees(part, sample, sampling) or np.inf)
        return _widened(extremes.values, alone, readings, reference, alpha)

    return np.array(list(map(bounds, measure.parts)))


def _widened(
    ends: FloatArray,
    measure: Measure,
    readings: list[BetaReading],
    reference: Reference,
    alpha: float,
) -> FloatArray:
    two_sided = np.full(2, reference.quantile(alpha))
    arms = BetaLimits().arms(measure, readings, two_sided, np.zeros(2)).of_part(0)
    distance = float(ends[1]) - float(ends[0])
    apart = standard_errors_apart(distance, max(arms.down[0], arms.up[1]))
    z = bound_quantile(apart, alpha, reference)
    (lower, _), (_, upper) = BetaLimits().table(measure, readings, np.array([z]))[0]
    return np.array([np.minimum(lower, ends[0]), np.maximum(upper, ends[1])])
