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
