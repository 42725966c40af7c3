"""The class weights of the never verified, if all of them have the same risk.

That is the risk of not being in the mildest class. The other classes share it as they do at the
centre of its bounds. See docs/method.md, "The never verified".
"""

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.protocol import OpenWeights

RISKS = (0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1)


def class_risks(weights: OpenWeights, risk: float) -> FloatArray:
    """A subject's class weights at one risk, shape (n_classes,)."""
    severe = weights.centre[1:, 0]
    severe = severe if severe.any() else np.ones(len(severe))
    return np.r_[1 - risk, risk * severe / severe.sum()]


def stated_risks(weights: OpenWeights) -> FloatArray:
    """The least risk, that at the centre and the greatest, shape (3,)."""
    mildest = weights.corners[:, 0]
    return 1 - np.array([mildest.max(), mildest.mean(), mildest.min()])


def round_risks(weights: OpenWeights) -> list[float]:
    """The round risks within the stated ones. Wider bounds have all that narrower ones have."""
    low, _, high = stated_risks(weights).round(12)
    return [risk for risk in RISKS if low <= risk <= high]
