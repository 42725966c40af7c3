"""Where to look next, by quadratic models of some costly functions of one or two variables."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from nivus_sm._typing import FloatArray

# The models are searched on a grid of this many points a side, which then shrinks around the best.
_SIDE, _ZOOMS = 15, (1, 1 / 4, 1 / 20)


def best_move(
    moves: FloatArray,
    values: FloatArray,
    merit: Callable[[FloatArray], FloatArray],
    radius: float,
    allowed: Callable[[FloatArray], FloatArray],
) -> tuple[FloatArray, float]:
    """The move within `radius` whose modelled values have the greatest `merit`, and that merit.

    `values` has a row for each function, and a column for where the search stands and then for
    each of the `moves` (rows) from there. `allowed` brings moves back within any bounds.
    """
    usable = np.isfinite(values[:, 1:]).all(axis=0)
    moves, changes = moves[usable], (values[:, 1:][:, usable] - values[:, :1]).T
    # A quadratic errs by the cube of the distance.
    weights = (np.linalg.norm(moves, axis=1, keepdims=True) + 0.05) ** -3
    coefficients = np.linalg.lstsq(weights * _terms(moves), weights * changes, rcond=1e-8)[0]
    best = np.zeros(moves.shape[1])
    for zoom in _ZOOMS:
        tried = allowed((best + radius * zoom * _grid(len(best))).clip(-radius, radius))
        merits = np.fmax(merit(values[:, :1] + (_terms(tried) @ coefficients).T), -np.inf)
        best = tried[merits.argmax()]
    return best, float(merits.max())


def _terms(moves: FloatArray) -> FloatArray:
    return np.hstack([moves, moves**2, moves[:, :-1] * moves[:, 1:]])


@cache
def _grid(size: int) -> FloatArray:
    return np.array(list(product(np.linspace(-1, 1, _SIDE), repeat=size)))
