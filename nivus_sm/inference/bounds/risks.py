"""The class weights of the never verified, if all of them have the same risk.

That is the risk of the classes that a measure counts as the disease, which are by default all but
the mildest. Classes share it, and the rest, as they do at the centre of the bounds. See
docs/method.md, "The never verified".
"""

from collections.abc import Sequence

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.fitting.protocol import OpenWeights

RISKS = (0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1)


def class_risks(weights: OpenWeights, risk: float, diseased: Sequence[int] = ()) -> FloatArray:
    """A subject's class weights at one risk, shape (n_classes,)."""
    centre, is_ill = weights.corners.mean(axis=0), _is_ill(weights, diseased)
    shares = np.zeros(len(centre))
    for classes, total in ((is_ill, risk), (~is_ill, 1 - risk)):
        own = centre[classes] if centre[classes].any() else np.ones(classes.sum())
        shares[classes] = total * own / own.sum()
    return shares


def stated_risks(weights: OpenWeights, group: int = 0, diseased: Sequence[int] = ()) -> FloatArray:
    """The least risk, that at the centre and the greatest, shape (3,); or a group's shares."""
    if weights.shares is not None:
        return _with_middle(weights.shares.bounds)[:, group]
    risks = weights.corners @ _is_ill(weights, diseased)
    return np.array([risks.min(), risks.mean(), risks.max()])


def _is_ill(weights: OpenWeights, diseased: Sequence[int]) -> BoolArray:
    classes = np.arange(weights.sample.n_classes)
    return np.isin(classes, diseased or classes[1:])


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
