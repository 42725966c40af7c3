"""How much of its linear pull on the disease equation one more verified subject would keep.

A subject with an outlying value pulls the fit until their own class is likely, and no further. With
h their leverage, they move the logit eta of that class by the delta that solves
delta = h (1 - expit(eta + delta)). See docs/method.md, "The beta interval".
"""

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray

# Up to this leverage, one Newton step from no move is within a thousandth of the root.
_SLIGHT = 0.2
_STEPS = 6


def damping(design: FloatArray, chances: FloatArray, covariance: FloatArray) -> FloatArray:
    """Delta over the linear step h (1 - expit(eta)), for each subject if verified in each class.

    Parameters
    ----------
    design : ndarray, shape (n_terms, n_rows)
    chances : ndarray, shape (n_classes, n_rows)
        The fitted class probabilities. The result has this shape too.
    covariance : ndarray
        That of the disease coefficients, one class after another.
    """
    with np.errstate(under="ignore"):
        chances = chances.clip(1e-300, 1 - 1e-12)
        leverage = _variances(design, chances, covariance)
        shares = 1 / (1 + leverage * chances * (1 - chances))
        if (far := leverage > _SLIGHT).any():
            own, linear = chances[far], leverage[far] * (1 - chances[far])
            shares[far] = _move(leverage[far], special.logit(own)) / linear
    return shares


def _variances(design: FloatArray, chances: FloatArray, covariance: FloatArray) -> FloatArray:
    """Those of the logits of each class against the rest."""
    others, width = len(chances) - 1, len(design)
    blocks = covariance.reshape(others, width, others, width).swapaxes(1, 2)
    of_logits = np.einsum("jkin,in->jkn", blocks @ design, design)
    gradients = np.eye(others + 1, others)[..., None] - chances[:-1]
    gradients /= 1 - chances[:, None]
    return np.einsum("cjn,jkn,ckn->cn", gradients, of_logits, gradients)


def _move(leverage: FloatArray, logits: FloatArray) -> FloatArray:
    """The root, by Newton's method on log(delta) + log(1 + exp(eta + delta)) = log(h).

    In log(delta) that is convex, so the steps fall steadily from an upper bound.
    """
    target = np.log(leverage)
    move = np.minimum(leverage, np.maximum(target - logits, 1))
    for _ in range(_STEPS):
        excess = np.log(move) + np.logaddexp(0, logits + move) - target
        move *= np.exp(-excess / (1 + move * special.expit(logits + move)))
    return move
