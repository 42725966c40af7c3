"""Long arrays, a block at a time."""

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from nivus_sm._typing import FloatArray

# Subjects handled at a time, so that temporaries stay in the processor's cache.
BLOCK = 16384
# Subjects times parameter vectors in one step. More would spill out of the fastest cache.
_BATCH_CELLS = 8192


def spans(n: int, size: int = BLOCK) -> Iterator[slice]:
    """Consecutive slices that cover `n` items."""
    return (slice(start, start + size) for start in range(0, n, size))


def weighted_sums(values: FloatArray, weights: FloatArray) -> FloatArray:
    """`values @ weights`. In long arrays, waking BLAS's threads costs more than it saves."""
    return values @ weights if values.size < 8192 else np.einsum("...i,i->...", values, weights)


def dot(first: FloatArray, second: FloatArray) -> float:
    """The inner product of two vectors."""
    return float(weighted_sums(first, second))


# Up to this many pairs of design columns, their products are cheaper than weighted copies.
_MOST_PRODUCTS = 150


class CrossProduct:
    """Sums over subjects of a weight times the outer product of two design rows.

    `uses` is the number of rows of weights to come, if they are few.
    """

    def __init__(self, left: FloatArray, right: FloatArray, uses: float = np.inf) -> None:
        self.left, self.right = left, right
        self.products = None
        if len(left) * len(right) <= _MOST_PRODUCTS and len(right) < uses:
            self.products = (left[:, None] * right).reshape(len(left) * len(right), -1).T

    def __call__(self, weights: FloatArray) -> FloatArray:
        """The sums for each row of weights."""
        flat = weights.reshape(-1, weights.shape[-1])
        if self.products is None:
            sums = np.array([(self.left * row) @ self.right.T for row in flat])
        else:
            sums = flat @ self.products
        return sums.reshape(*weights.shape[:-1], len(self.left), len(self.right))


Block = TypeVar("Block")


class Blocks(Generic[Block]):
    """What `make(rows, uses)` prepares for each block of `n` subjects. A lone one is kept."""

    def __init__(self, make: Callable[[slice, float], Block], n: int) -> None:
        self._make, self._n = make, n
        self._kept = [make(rows, np.inf) for rows in spans(n)] if n <= BLOCK else None

    def batches(self, size: int) -> Iterator[tuple[Block, slice]]:
        """Each block with each piece of a batch of `size` parameter vectors."""
        blocks = self._kept or (self._make(rows, size) for rows in spans(self._n))
        for block in blocks:
            for some in spans(size, max(1, _BATCH_CELLS // self._n)):
                yield block, some
