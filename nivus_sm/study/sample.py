"""The arrays that the mathematics works on.

Subjects run along the last axis of every array in the package, and classes or design
columns along the first, so that each row is contiguous in memory.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntArray

UNVERIFIED = -1
# Subjects handled at a time, so that temporaries stay in the processor's cache.
BLOCK = 16384


def spans(n: int, size: int = BLOCK) -> Iterator[slice]:
    """Consecutive slices that cover `n` items."""
    return (slice(start, start + size) for start in range(0, n, size))


def dot(first: FloatArray, second: FloatArray) -> float:
    """The inner product of long vectors, where waking BLAS's threads costs more than it saves."""
    return float(np.einsum("i,i->", first, second))


def triangular_factor(design: FloatArray) -> FloatArray:
    """The square R of a QR decomposition of ``design.T``, with no copy of the whole design."""
    width, n = design.shape
    with np.errstate(all="ignore"):
        gram = np.zeros((width, width)) + sum(
            design[:, rows] @ design[:, rows].T for rows in spans(n)
        )
        cosines = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    # Cholesky is several times faster, but squares the condition number.
    if np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > 1e-4:
        return np.linalg.cholesky(gram).T
    factor = np.zeros((width, width))
    for rows in spans(n, max(BLOCK // 4, 4 * width)):
        factor = np.asarray(np.linalg.qr(np.hstack([factor.T, design[:, rows]]).T, mode="r"))
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)[:, None]


def whiten(design: FloatArray, factor: FloatArray) -> FloatArray:
    """The design in the basis where its columns are orthogonal, given its triangular factor."""
    result, inverse = np.empty_like(design), np.linalg.inv(factor).T
    for rows in spans(design.shape[1]):
        np.matmul(inverse, design[:, rows], out=result[:, rows])
    return result


def standardised(design: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A design with orthogonal columns of mean square 1, and the factor that undoes it."""
    factor = triangular_factor(design) / np.sqrt(design.shape[1])
    return whiten(design, factor), factor


@dataclass(frozen=True, eq=False)
class Sample:
    """Designs and outcomes, free of labels and formulas.

    Attributes
    ----------
    verification, disease : ndarray
        The designs z and x, a column a subject. Fits use standardised designs, which makes
        every tolerance and every result independent of the covariates' units and origins.
    outcome : ndarray
        The class, counted from 0, or `UNVERIFIED`.
    n_classes : int
        The number of classes.
    counts : ndarray, optional
        How many times each subject enters the likelihood.
    """

    verification: FloatArray
    disease: FloatArray
    outcome: IntArray
    n_classes: int
    counts: FloatArray | None = None

    @property
    def n(self) -> int:
        """The number of subjects."""
        return len(self.outcome)

    @property
    def n_params(self) -> int:
        """The length of the parameter vector."""
        return len(self.verification) + (self.n_classes - 1) * (1 + len(self.disease))

    @cached_property
    def layout(self) -> tuple[slice, slice, slice]:
        """Where lambda, the verification and the disease coefficients lie among the parameters."""
        first = self.n_classes - 1
        second = first + len(self.verification)
        return slice(0, first), slice(first, second), slice(second, self.n_params)

    @cached_property
    def verified(self) -> BoolArray:
        """The flag V."""
        return self.outcome != UNVERIFIED

    @cached_property
    def indicators(self) -> BoolArray:
        """V times the indicator of each class, a row a class."""
        return self.outcome == np.arange(self.n_classes)[:, None]

    @cached_property
    def verified_by_class(self) -> IntArray:
        """The number of verified subjects in each class."""
        return self.indicators.sum(axis=1)

    @cached_property
    def constant(self) -> FloatArray:
        """The verification coefficients that come closest to adding 1 to every predictor."""
        gram = self.verification @ self.verification.T
        return np.linalg.lstsq(gram, self.verification.sum(axis=1), rcond=None)[0]

    def take(self, rows: slice | IntArray, counts: FloatArray | None = None) -> Sample:
        """Some of the subjects; a slice copies nothing."""
        if isinstance(rows, slice) and rows.indices(self.n) == (0, self.n, 1) and counts is None:
            return self

        def pick(design: FloatArray) -> FloatArray:
            return design[:, rows] if isinstance(rows, slice) else design.take(rows, axis=1)

        verification = pick(self.verification)
        disease = verification if self.disease is self.verification else pick(self.disease)
        if counts is None and self.counts is not None:
            counts = self.counts[rows]
        return Sample(verification, disease, self.outcome[rows], self.n_classes, counts)
