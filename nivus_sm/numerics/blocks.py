"""Long arrays, a block at a time."""

from collections.abc import Iterator

import numpy as np

from nivus_sm._typing import FloatArray

# Subjects handled at a time, so that temporaries stay in the processor's cache.
BLOCK = 16384


def spans(n: int, size: int = BLOCK) -> Iterator[slice]:
    """Consecutive slices that cover `n` items."""
    return (slice(start, start + size) for start in range(0, n, size))


def dot(first: FloatArray, second: FloatArray) -> float:
    """The inner product of long vectors, where waking BLAS's threads costs more than it saves."""
    return float(np.einsum("i,i->", first, second))


# Up to this many pairs of design columns, their products are cheaper than weighted copies.
_MOST_PRODUCTS = 64


class CrossProduct:
    """Sums over subjects of a weight times the outer product of two design rows."""

    def __init__(self, left: FloatArray, right: FloatArray) -> None:
        self.left, self.right = left, right
        self.products = None
        if len(left) * len(right) <= _MOST_PRODUCTS:
            self.products = (left[:, None] * right).reshape(-1, left.shape[1]).T

    def __call__(self, weights: FloatArray) -> FloatArray:
        """The sums for each row of weights."""
        flat = weights.reshape(-1, weights.shape[-1])
        if self.products is None:
            sums = np.array([(self.left * row) @ self.right.T for row in flat])
        else:
            sums = flat @ self.products
        return sums.reshape(*weights.shape[:-1], len(self.left), len(self.right))
