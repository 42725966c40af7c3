"""The population's mean of a loss, and the ratio of two such means.

A loss says what each subject would add in each class. Its mean is linear in the class weights, and
every share, the net benefit and the Brier score are of this form. See docs/method.md, "Measures of
a predicted risk".
"""

from collections.abc import Sequence

import numpy as np

from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Measured, Part
from nivus_sm.accuracy.scales import POSITIVE, UNBOUNDED
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker


def expectation(losses: np.ndarray, weights: ClassWeights, per: np.ndarray | int = 1) -> Measured:
    """The weighted sum of some losses, over that of `per`: by default, their mean.

    Both broadcast to shape (n_classes, n_rows).
    """
    totals = weights.totals
    total = (totals * per).sum()
    if total == 0:
        return Measured(np.nan, np.zeros_like(totals))
    value = (totals * losses).sum() / total
    gradient = losses * (1 / total) - per * (value / total)
    return Measured(float(value), np.broadcast_to(gradient, totals.shape))


def mean_loss(weights: ClassWeights, *by_class: Marker) -> Measured:
    """The same of a column of losses for each class."""
    return expectation(np.array([each.values for each in by_class]), weights)


def expected_loss(by_class: Sequence[Marker]) -> Measure:
    """The mean of a user's loss. One that is nowhere negative is taken to be so for everybody."""
    scale = POSITIVE if min(each.values.min() for each in by_class) >= 0 else UNBOUNDED
    name = "expected value"
    part = Part(name, name, mean_loss, tuple(by_class), scale, by_class=False, proven=True)
    return Measure(name, (part,), is_one_number=True)
