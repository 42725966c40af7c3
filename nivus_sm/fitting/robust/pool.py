"""The class probabilities of those who could have been drawn for a follow-up.

Those who were verified in the usual way may be quite unlike them. So their model only gives the
offset of a multinomial logit on the drawn, with a free intercept for each stratum and a ridge on
the slopes. Strata with few drawn share one intercept. See docs/method.md, "The follow-up".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.numerics.newton import Derivatives, climb
from nivus_sm.numerics.whitening import without_constant
from nivus_sm.sample.subjects import Sample

# The precision of the prior on the standardised slopes.
_RIDGE = 1.0
# An intercept that is fitted to fewer subjects than this copies them to their whole stratum.
FEWEST_DRAWN = 5


class PoolModel(NamedTuple):
    """The probabilities, shape (n_classes, n_rows), and the leverages of the drawn, (n_rows,)."""

    chances: FloatArray
    leverage: FloatArray


class _Moved:
    """The penalised log-likelihood of the drawn, in the intercepts and the slopes of each class."""

    def __init__(self, drawn: Sample, offsets: FloatArray, ridge: FloatArray) -> None:
        self.drawn, self.offsets = drawn, offsets
        self.precision = np.kron(np.eye(drawn.n_classes - 1), ridge)
        self.free: IntArray = np.arange(len(self.precision))

    def __call__(self, params: FloatArray) -> Derivatives:
        drawn, design = self.drawn, self.drawn.disease
        chances = _chances(params[0], design, self.offsets)
        value = drawn.weigh(np.log((chances * drawn.indicators).sum(axis=0) + 1e-300)).sum()
        score = drawn.weigh(drawn.indicators - chances)[:-1] @ design.T
        blocks = [[drawn.weigh(design * x) @ design.T for x in row] for row in _spread(chances)]
        total = Derivatives(np.array([value]), score.reshape(1, -1), np.block(blocks)[None])
        return total.penalised(params, self.precision)


def pool_model(sample: Sample, usual: FloatArray) -> PoolModel:
    """Move the `usual` model's logits, shape (n_classes, n_rows), to fit the draw."""
    assert sample.pool is not None
    in_pool = sample.pool > 0
    strata, codes = np.unique(_shared_strata(sample)[in_pool], return_inverse=True)
    pool = sample.take(np.flatnonzero(in_pool))
    members = codes == np.arange(len(strata))[:, None]
    design = np.vstack([members, pool.disease])
    # A class of which the draw found none in a stratum gets none there.
    is_found = (pool.indicators[:, None] & members).any(axis=2)
    offsets = usual[:, in_pool] - usual[:, in_pool].mean(axis=1, keepdims=True)
    offsets = np.where(is_found[:, codes], offsets, -np.inf)
    rows = np.flatnonzero(pool.verified)
    drawn = replace(pool, disease=design).take(rows)
    ridge = linalg.block_diag(
        np.zeros((len(strata),) * 2), _RIDGE * without_constant(sample.disease)
    )
    objective = _Moved(drawn, offsets[:, rows], ridge)
    ascent = climb(objective, np.zeros((1, len(objective.free))))
    chances, leverage = np.full(usual.shape, 1 / sample.n_classes), np.zeros(sample.n)
    chances[:, in_pool] = fitted = _chances(ascent.params[0], design, offsets)
    # The trace of each subject's block of the hat matrix, for each of its free dimensions.
    inverse = linalg.pinvh(ascent.information[0], rtol=1e-10)
    inverse = inverse.reshape(2 * (sample.n_classes - 1, len(design)))
    reach = np.einsum("in,kilj,jn->kln", drawn.disease, inverse, drawn.disease, optimize=True)
    traces = np.einsum("kln,kln->n", reach, _spread(fitted[:, rows]))
    traces /= np.maximum(is_found.sum(axis=0) - 1, 1)[codes[rows]]
    leverage[np.flatnonzero(in_pool)[rows]] = traces * (
        1 if drawn.weights is None else drawn.weights
    )
    return PoolModel(chances, leverage)


def drawn_by_stratum(sample: Sample) -> FloatArray:
    """How many were drawn, shape (n_strata + 1,); none in stratum 0, which is outside the pool."""
    assert sample.pool is not None
    drawn = sample.verified & (sample.pool > 0)
    return (
        np.bincount(sample.pool, drawn * (1.0 if sample.repeats is None else sample.repeats)) * 1.0
    )


def _shared_strata(sample: Sample) -> IntArray:
    """Each row's stratum, with the smallest draws joined until they have enough between them."""
    sizes = drawn_by_stratum(sample)
    rising = [k for k in np.argsort(sizes, kind="stable") if sizes[k]]
    n_small = int(np.sum(sizes[rising] < FEWEST_DRAWN))
    n_joined = max(n_small, int(np.searchsorted(np.cumsum(sizes[rising]), FEWEST_DRAWN)) + 1)
    shared = np.arange(len(sizes))
    shared[rising[:n_joined]] = rising[0]
    return shared[sample.pool]


def _chances(params: FloatArray, design: FloatArray, offsets: FloatArray) -> FloatArray:
    logits = offsets.copy()
    logits[:-1] += params.reshape(len(offsets) - 1, -1) @ design
    with np.errstate(under="ignore"):
        return special.softmax(logits, axis=0)


def _spread(chances: FloatArray) -> FloatArray:
    """Each subject's covariance of the class indicators, but for the last class."""
    some = chances[:-1]
    return some[:, None] * (np.eye(len(some))[..., None] - some)
