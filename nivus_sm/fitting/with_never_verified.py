"""A fit of those who could be verified, joined by those who could not.

No model tells anything of the never verified. Their class weights are their stated risks, or lie
anywhere between two bounds, and their influence is their own weight in an estimate and no more.
See docs/method.md, "The never verified".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.fitting.protocol import (
    NAIVE,
    ClassWeights,
    Fit,
    HypotheticalInfluence,
    Influence,
    OpenOdds,
    OpenWeights,
    Point,
    Refitter,
    Resampler,
    central_weights,
)
from nivus_sm.sample.companions import NeverVerified, Shares
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True, eq=False)
class NeverVerifiedFit:
    """The `Fit` of everybody, from that of the `others`.

    Attributes
    ----------
    corners : ndarray, shape (n_corners, n_classes)
        The extremes of a never verified subject's class weights.
    is_stated : bool
        Whether the user stated them.
    shares : Shares, optional
        Any bounds on the share of some groups of them that is diseased.
    completion : ndarray, shape (n_classes, n_never), optional
        Their weights, if those are settled. Otherwise they are at the middle of their bounds.
    """

    others: Fit
    sample: Sample
    sampling: Sampling
    corners: FloatArray
    is_stated: bool
    shares: Shares | None = None
    completion: FloatArray | None = None

    merged = None

    @classmethod
    def of(
        cls, others: Fit, everybody: Sample, sampling: Sampling, never: NeverVerified
    ) -> NeverVerifiedFit:
        """Join them. Everybody's rows take the others' designs, so that a resample has those."""
        inner, could = others.sample, ~never.mask
        by_row: dict[str, Any] = {
            name: _scattered(values, could)
            for name in ("verification", "disease", "odds", "groups", "pool")
            if (values := getattr(inner, name)) is not None
        }
        sample = replace(
            everybody,
            **by_row,
            n_groups=inner.n_groups,
            never=never.mask,
            share_groups=never.groups,
        )
        corners = np.eye(sample.n_classes) if never.risks is None else _corners(never.risks)
        return cls(others, sample, sampling, corners, never.risks is not None, never.shares)

    @property
    def usual_methods(self) -> tuple[str, ...]:
        return self.others.usual_methods

    @property
    def methods(self) -> Mapping[str | None, str]:
        return self.others.methods

    @property
    def is_plug_in(self) -> bool:
        return self.others.is_plug_in

    @property
    def params(self) -> FloatArray:
        return self.others.params

    @property
    def if_unverified(self) -> FloatArray:
        return self._joined(self.others.if_unverified)

    @cached_property
    def refitter(self) -> Refitter:
        return _Refitter(self.others.refitter, self._around)

    @cached_property
    def open_refitter(self) -> Refitter:
        return _Refitter(self.others.open_refitter, self._around)

    def limits(self, contrasts: FloatArray) -> FloatArray:
        return self.others.limits(contrasts)

    def imputes(self, method: str) -> bool:
        return self.others.imputes(method)

    def weights(self, method: str) -> ClassWeights:
        if method == NAIVE:
            return ClassWeights.of(self.sample, self.sample.outcomes[:-1], exact=False)
        values = self._joined(self._weights_of_others(method))
        return ClassWeights.of(self.sample, values)

    def open_weights(self, method: str) -> OpenWeights | None:
        if method == NAIVE or self.completion is not None:
            return None
        known = _scattered(self._weights_of_others(method), self._could)
        bounds = self.corners, self._completed, self.is_stated, self.shares, self._restated
        return OpenWeights(self.sample, known, ~self._could, *bounds)

    @property
    def open_odds(self) -> OpenOdds | None:
        if (odds := self.others.open_odds) is None:
            return None

        def weights() -> OpenWeights:
            inner, could = odds.weights(), self._could
            return OpenWeights(
                self.sample,
                self._joined(inner.known),
                _scattered(inner.is_open, could),
                _scattered(inner.corners, could),
                lambda completion: self._around(inner.completed(completion[:, could])),
            )

        return OpenOdds(odds.box, lambda box: self._around(odds.restated(box)), weights)

    def slope(self, method: str, gradient: FloatArray, rows: IntArray | None) -> FloatArray:
        could, positions = self._among_others(rows)
        if not could.any():
            return np.zeros(len(self.params))
        return self.others.slope(method, gradient[:, could], positions)

    def influence(self, direct: FloatArray, slopes: FloatArray) -> Influence:
        influence = self.others.influence(direct[:, self._could], slopes)
        direct[:, self._could] = influence.terms
        return influence._replace(terms=direct)

    def influence_if_verified(
        self, method: str, gradient: FloatArray, response: FloatArray, rows: IntArray | None
    ) -> HypotheticalInfluence:
        could, positions = self._among_others(rows)
        if not could.any():
            return HypotheticalInfluence(0 * gradient, 0 * gradient)
        unseen = self.others.influence_if_verified(method, gradient[:, could], response, positions)
        terms, chances = _scattered(unseen.terms, could), _scattered(unseen.chances, could)
        certain = None if unseen.certain is None else _scattered(unseen.certain, could)
        return HypotheticalInfluence(terms, chances, certain)

    def resampler(self) -> Resampler:
        return partial(_refit, self.others.resampler(), self.corners, self.is_stated, self.shares)

    @cached_property
    def _could(self) -> BoolArray:
        """Who could have been verified."""
        assert self.sample.never is not None
        return ~self.sample.never

    def _among_others(self, rows: IntArray | None) -> tuple[BoolArray, IntArray | None]:
        """Which of a subgroup's rows are among the others, and their positions there."""
        if rows is None:
            return self._could, None
        could = self._could[rows]
        return could, (np.cumsum(self._could) - 1)[rows[could]]

    def _weights_of_others(self, method: str) -> FloatArray:
        values, sampled = self.others.weights(method).values, self.others.sample.weights
        return values if sampled is None else values / sampled

    def _joined(self, of_others: FloatArray) -> FloatArray:
        centre = central_weights(self.sample, self.corners, self.shares)
        centre = centre if self.shares is None else centre[:, ~self._could]
        values = _scattered(of_others, self._could)
        values[:, ~self._could] = centre if self.completion is None else self.completion
        return values

    def _completed(self, completion: FloatArray) -> Fit:
        by_row = np.broadcast_to(completion, (self.sample.n_classes, self.sample.n))
        return replace(self, completion=by_row[:, ~self._could])

    def _restated(self, shares: Shares) -> Fit:
        return replace(self, shares=shares)

    def _around(self, others: Fit) -> Fit:
        return replace(self, others=others)


class _Refitter:
    """The others' `Refitter`, each of whose fits is joined by the never verified."""

    def __init__(self, inner: Refitter, join: Callable[[Fit], Fit]) -> None:
        self._inner, self._join = inner, join
        self.free, self.bounds, self.assumed = inner.free, inner.bounds, inner.assumed
        self.region_name, self.interval_name = inner.region_name, inner.interval_name
        self.fitted, self.inflation, self.prior = inner.fitted, inner.inflation, inner.prior
        self.converged = inner.converged

    def minima_below(self, cutoff: float) -> list[Point]:
        return self._inner.minima_below(cutoff)

    def refit(
        self, targets: FloatArray, parents: Sequence[Point] | None = None, quick: bool = False
    ) -> list[Point]:
        return self._inner.refit(targets, parents, quick)

    def fit_at(self, point: Point, plain: bool = False) -> Fit:
        return self._join(self._inner.fit_at(point, plain))


def _scattered(values: np.ndarray, where: BoolArray) -> np.ndarray:
    """The values of some rows among all the rows, with 0 in the rest."""
    everybody = np.zeros((*values.shape[:-1], len(where)), dtype=values.dtype)
    everybody[..., where] = values
    return everybody


def _corners(risks: FloatArray) -> FloatArray:
    """The vertices of the class weights that have these bounds, and that sum to 1."""
    vertices = []
    for vertex in map(np.array, product(*risks.T)):
        excess = vertex.sum() - 1
        if excess <= 0:
            vertices.append(vertex)
        else:
            # One class gives way, as far as its lower bound lets it.
            lowered = vertex - excess * np.eye(len(vertex))
            vertices += list(lowered[(lowered >= risks[0] - 1e-12).all(axis=1)])
    severe = np.unique(np.round(vertices, 14), axis=0)
    return np.c_[1 - severe.sum(axis=1), severe].clip(0)


def _refit(
    refit_others: Resampler,
    corners: FloatArray,
    is_stated: bool,
    shares: Shares | None,
    sample: Sample,
    sampling: Sampling,
    rng: np.random.Generator | None,
) -> Fit:
    assert sample.never is not None
    rows = np.flatnonzero(~sample.never)
    others = sample.take(rows)
    fit = refit_others(others, sampling.take(rows, others.repeats), rng)
    return NeverVerifiedFit(fit, sample, sampling, corners, is_stated, shares)
