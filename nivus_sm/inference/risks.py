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
    severe = weights.corners.mean(axis=0)[1:]
    severe = severe if severe.any() else np.ones(len(severe))
    return np.r_[1 - risk, risk * severe / severe.sum()]


def stated_risks(weights: OpenWeights, group: int = 0) -> FloatArray:
    """The least risk, that at the centre and the greatest, shape (3,); or a group's shares."""
    if weights.shares is not None:
        return _with_middle(weights.shares.bounds)[:, group]
    mildest = weights.corners[:, 0]
    return 1 - np.array([mildest.max(), mildest.mean(), mildest.min()])


def even_completions(weights: OpenWeights, with_ends: bool = False) -> list[FloatArray]:
    """Class weights that give a whole group one risk; they broadcast to shape (n_classes, n_rows).

    They are at the round risks within the stated ones, so wider bounds have all that narrower ones
    have; or at the least, the middle and the greatest of any stated shares.
    """
    if weights.shares is not None:
        by_row = _with_middle(weights.shares.bounds)[:, weights.sample.share_groups]
        return [np.array([1 - risks, risks]) for risks in by_row]
    low, _, high = stated = stated_risks(weights).round(12)
    risks = {*(x for x in RISKS if low <= x <= high), *(stated if with_ends else ())}
    return [class_risks(weights, risk)[:, None] for risk in sorted(risks)]


def _with_middle(bounds: FloatArray) -> FloatArray:
    return np.array([bounds[0], bounds.mean(axis=0), bounds[1]])
