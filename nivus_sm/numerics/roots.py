"""The root of a function that is nearest to a starting point."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray

Bracket = Sequence[float]


def nearest_root(
    gaps: Callable[[float], FloatArray], rings: Iterable[Iterable[Bracket]], start: float
) -> float | None:
    """Where one of some `gaps` is 0: in the first ring of brackets that has a root, the nearest."""
    at = cache(lambda x: np.clip(np.ravel(gaps(x)), -1e9, 1e9))
    for ring in rings:
        roots = [
            optimize.brentq(lambda x, k=k: at(x)[k], first, second, xtol=1e-10)
            for first, second in ring
            for k in np.flatnonzero(at(first) * at(second) <= 0)
        ]
        if roots:
            return min(roots, key=lambda x: abs(x - start))
    return None
