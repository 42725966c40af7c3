"""Smooth functions at many positions, from their values at as few as the error allows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import spatial
from scipy.interpolate import RBFInterpolator

from nivus_sm._typing import FloatArray, IntArray

# The multiquadric's length. The functions of lambda that are interpolated bend over a few logits.
_LENGTH = 3.0


def interpolate(
    positions: FloatArray, nodes: IntArray, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Functions (columns) at every position (rows) from their `values` at some, and their errors.

    The error is the most that leaving out any one node would change, which by Rippa's formula
    needs no further solve. It is an estimate, which the true error can exceed.
    """
    size = len(nodes)
    kernel = np.sqrt(
        spatial.distance.cdist(positions, positions[nodes], "sqeuclidean") + _LENGTH**2
    )
    basis = np.c_[kernel, np.ones(len(positions))]
    inverse = np.linalg.inv(np.vstack([basis[nodes], np.r_[np.ones(size), 0]]))[:, :size]
    weights = inverse @ values
    left_out = np.abs(weights[:size] / np.diag(inverse)[:, None])
    cardinal = np.abs(basis @ inverse)
    errors = np.array([(cardinal * column).max(axis=1) for column in left_out.T]).T
    everywhere = basis @ weights
    everywhere[nodes], errors[nodes] = values, 0
    return everywhere, errors


def smoothed(positions: FloatArray, nodes: Sequence[int], values: FloatArray) -> FloatArray:
    """Rough values at every position, shape (n_functions, n_positions), from those at some.

    `positions` has shape (n_positions, n_axes), and `values` (n_functions, n_nodes).
    """
    length = np.ptp(positions, axis=0).max() / 4 or 1.0
    surface = RBFInterpolator(
        positions[list(nodes)], values.T, smoothing=1e-6, kernel="multiquadric", epsilon=1 / length
    )
    return surface(positions).T


def far_apart(positions: FloatArray, first: Sequence[int], size: int) -> list[int]:
    """The `first` rows of shape (n_positions, n_axes), then each time the furthest from those."""
    chosen = list(first)
    gaps = spatial.distance.cdist(positions, positions[chosen]).min(axis=1)
    while len(chosen) < size and gaps.any():
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(positions - positions[chosen[-1]], axis=1))
    return chosen


def filled_in(
    positions: FloatArray,
    exact: Callable[[IntArray], FloatArray],
    tolerance: Callable[[FloatArray], FloatArray],
    first: IntArray,
) -> FloatArray:
    """Functions (columns) at every position (rows), each within its `tolerance` of `exact`.

    `exact` is asked for the `first` rows, then wherever the error is too large: if need be, for
    every row. It is asked for them all if any value is not finite.
    """
    nodes = np.unique(first)
    values = exact(nodes)
    while np.isfinite(values).all() and 2 * len(nodes) < len(positions):
        everywhere, errors = interpolate(positions, nodes, values)
        excess = (errors / tolerance(everywhere)).max(axis=1)
        if excess.max() < 1:
            return everywhere
        gaps = spatial.KDTree(positions[nodes]).query(positions)[0]
        urgency = (excess >= 1) * excess * gaps
        added: list[Any] = []
        while urgency.any() and len(added) <= len(nodes) // 4:
            added.append(row := urgency.argmax())
            urgency[np.linalg.norm(positions - positions[row], axis=1) < 1.5 * gaps[row]] = 0
        nodes, values = np.r_[nodes, added], np.vstack([values, exact(np.array(added))])
    everywhere = np.empty((len(positions), values.shape[1]))
    rest = np.setdiff1d(np.arange(len(positions)), nodes)
    everywhere[nodes] = values
    if len(rest):
        everywhere[rest] = exact(rest)
    return everywhere
