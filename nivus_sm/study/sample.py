"""The arrays that the mathematics works on.

Subjects run along the last axis of every array in the package, and classes or design
columns along the first, so that each row is contiguous in memory.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntArray

UNVERIFIED = -1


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
        How many subjects each row stands for.
    """

    verification: FloatArray
    disease: FloatArray
    outcome: IntArray
    n_classes: int
    counts: FloatArray | None = None

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.outcome)

    @cached_property
    def size(self) -> float:
        """The number of subjects."""
        return self.n if self.counts is None else float(self.counts.sum())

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

    def weigh(self, values: np.ndarray) -> FloatArray:
        """Each row's values times its count."""
        return values if self.counts is None else values * self.counts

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
