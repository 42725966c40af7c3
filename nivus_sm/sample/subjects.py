"""The arrays that the mathematics works on.

Subjects run along the last axis of every array in the package, and classes or design
columns along the first, so that each row is contiguous in memory.

See docs/method.md, "The model".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.numerics.whitening import without_constant

UNVERIFIED = -1


class Layout(NamedTuple):
    """Where lambda, the verification and the disease coefficients lie among the parameters."""

    lambdas: slice
    verification: slice
    disease: slice


class AlikeRows(NamedTuple):
    """Sets of rows that are alike.

    Attributes
    ----------
    rows, repeats : ndarray, shape (n_sets,)
        One row of each set, and the number of subjects in the set.
    sets : ndarray, shape (n_rows,)
        The set that each row is in.
    """

    rows: IntArray
    repeats: FloatArray
    sets: IntArray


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
        How much each row counts: its number of subjects, times any sampling weight.
    odds : ndarray, optional
        Each subject's odds against verification, if the study's design fixed them.
    weights : ndarray, optional
        The sampling weight of each subject in a row, with mean 1 in the original sample.
    groups, n_groups : optional
        Each subject's group, counted from 0, if each of the groups has its own lambdas.
    never : ndarray, optional
        Who had no chance of verification.
    pool : ndarray, optional
        If there was a follow-up, the stratum of each subject who could have been drawn, counted
        from 1, and 0 for everybody else.
    share_groups : ndarray, shape (n_rows,), optional
        For each of the `never` verified, which of the groups with a stated share diseased is
        theirs.
    """

    verification: FloatArray
    disease: FloatArray
    outcome: IntArray
    n_classes: int
    counts: FloatArray | None = None
    odds: FloatArray | None = None
    weights: FloatArray | None = None
    groups: IntArray | None = None
    n_groups: int = 1
    never: BoolArray | None = None
    pool: IntArray | None = None
    share_groups: IntArray | None = None

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.outcome)

    @cached_property
    def size(self) -> float:
        """The total of the counts."""
        return self.n if self.counts is None else float(self.counts.sum())

    @property
    def n_lambdas(self) -> int:
        """The number of lambdas: one for each class but the last, in one group after another."""
        return self.n_groups * (self.n_classes - 1)

    @property
    def n_params(self) -> int:
        """The length of the parameter vector."""
        return self.n_lambdas + len(self.verification) + (self.n_classes - 1) * len(self.disease)

    @cached_property
    def layout(self) -> Layout:
        """Where each kind of parameter lies."""
        first = self.n_lambdas
        second = first + len(self.verification)
        return Layout(slice(0, first), slice(first, second), slice(second, self.n_params))

    @cached_property
    def verified(self) -> BoolArray:
        """The flag V, shape (n_rows,)."""
        return self.outcome != UNVERIFIED

    @cached_property
    def indicators(self) -> BoolArray:
        """V times the indicator of each class, shape (n_classes, n_rows)."""
        return self.outcome == np.arange(self.n_classes)[:, None]

    @cached_property
    def outcomes(self) -> FloatArray:
        """The `indicators`, then 1 - V, shape (n_classes + 1, n_rows). Numbers multiply faster."""
        codes = np.array([*range(self.n_classes), UNVERIFIED], dtype=self.outcome.dtype)
        return (self.outcome == codes[:, None]).astype(float)

    @cached_property
    def verified_by_class(self) -> IntArray:
        """The number of verified subjects in each class, shape (n_classes,)."""
        if self.repeats is None:
            return self.indicators.sum(axis=1)
        return np.rint(self.indicators @ self.repeats).astype(np.int64)

    @cached_property
    def repeats(self) -> FloatArray | None:
        """The number of subjects in each row, shape (n_rows,), unless that is 1."""
        if self.weights is None or self.counts is None:
            return self.counts
        return None if self.counts is self.weights else np.round(self.counts / self.weights, 9)

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return self.n if self.repeats is None else round(self.repeats.sum())

    @cached_property
    def constant(self) -> FloatArray:
        """The verification coefficients that come closest to adding 1 to every predictor.

        Its shape is (n_terms,).
        """
        weighted = self.weigh(self.verification)
        return np.linalg.lstsq(weighted @ self.verification.T, weighted.sum(axis=1), rcond=None)[0]

    @cached_property
    def without_constants(self) -> FloatArray:
        """The projection on the coefficients that a penalty shrinks, shape (n_params, n_params)."""
        disease = [without_constant(self.disease)] * (self.n_classes - 1)
        lambdas = np.zeros((self.n_lambdas, self.n_lambdas))
        return linalg.block_diag(lambdas, without_constant(self.verification), *disease)

    def weigh(self, values: np.ndarray) -> FloatArray:
        """Each row's values, shape (..., n_rows), times its count."""
        return values if self.counts is None else values * self.counts

    def by_lambda(self, values: np.ndarray) -> FloatArray:
        """Values of shape (n_classes - 1, n_rows) as (n_lambdas, n_rows), 0 outside each group."""
        if self.groups is None:
            return values
        return np.vstack([values * (self.groups == g) for g in range(self.n_groups)])

    def take(self, rows: slice | IntArray, counts: FloatArray | None = None) -> Sample:
        """Some `rows`, perhaps with new `counts`, both of shape (n_taken,). A slice is a view."""
        if isinstance(rows, slice) and rows.indices(self.n) == (0, self.n, 1) and counts is None:
            return self

        def pick(design: FloatArray) -> FloatArray:
            return design[:, rows] if isinstance(rows, slice) else design.take(rows, axis=1)

        verification = pick(self.verification)
        disease = verification if self.disease is self.verification else pick(self.disease)
        optional: Any = self.odds, self.weights, self.groups, self.never, self.pool
        odds, weights, groups, never, pool = (None if x is None else x[rows] for x in optional)
        if counts is None and self.counts is not None:
            counts = weights if self.counts is self.weights else self.counts[rows]
        known = self.outcome[rows], self.n_classes, counts, odds, weights, groups, self.n_groups
        share_groups = None if self.share_groups is None else self.share_groups[rows]
        return Sample(verification, disease, *known, never, pool, share_groups)

    def repeated(self, repeats: FloatArray | None) -> Sample:
        """The same rows with this many subjects in each, shape (n_rows,). None is one."""
        if repeats is None or self.weights is None:
            return replace(self, counts=self.weights if repeats is None else repeats)
        return replace(self, counts=repeats * self.weights)

    def odds_of_draw(self) -> FloatArray:
        """Each subject's odds against the follow-up, shape (n_rows,); infinite if it drew none."""
        assert self.pool is not None
        repeats = np.ones(self.n) if self.repeats is None else self.repeats
        drawn, left = (np.bincount(self.pool, repeats * x) for x in (self.verified, ~self.verified))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.pool > 0, (left / drawn)[self.pool], 0.0)

    def merged(self, values: Sequence[np.ndarray | None]) -> AlikeRows:
        """The sets of subjects alike in outcome, weight and `values`, each of shape (n_rows,)."""
        return distinct_rows([self.outcome, self.weights, *values], self.repeats)


def distinct_rows(columns: Sequence[np.ndarray | None], repeats: FloatArray | None) -> AlikeRows:
    """The sets of rows that are alike in all the `columns`, each of shape (n_rows,)."""
    sets: Any = 0
    size = 1
    for codes, distinct in (pd.factorize(x) for x in columns if x is not None):
        if size * len(distinct) > 2**62:
            sets, size = pd.factorize(sets)[0], len(codes)
        sets, size = sets * len(distinct) + codes, size * len(distinct)
    sets, distinct = pd.factorize(sets)
    rows = np.empty(len(distinct), dtype=np.intp)
    rows[sets] = np.arange(len(sets))
    return AlikeRows(rows, np.bincount(sets, repeats).astype(float), sets)


def rank_shares(values: FloatArray, counts: FloatArray | None) -> FloatArray:
    """Each subject's mid-rank among all subjects, as a share between 0 and 1.

    All three have shape (n_rows,).
    """
    _, group = np.unique(values, return_inverse=True)
    sizes = np.bincount(group, counts)
    return ((np.cumsum(sizes) - sizes / 2) / sizes.sum())[group]
