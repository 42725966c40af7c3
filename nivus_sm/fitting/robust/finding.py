"""The three ways to find lambda: it is given, solved from moments, or searched for.

Each assumption names one of them, and the fit asks nothing else of an assumption. See
docs/method.md, "The robust route".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.protocol import Point
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.moments import Moments, prevalence_gaps
from nivus_sm.fitting.robust.search import Unreachable, local_minima, match_prevalence
from nivus_sm.fitting.robust.weighting import Weighting
from nivus_sm.sample.prior import FINITE, Prior
from nivus_sm.sample.sampling import Sampling

# Lambda is searched this far either way: odds ratios from 1/400 to 400.
SEARCHED = 6.0
# A right prevalence is refused this often.
_REFUSED = 0.001


class Finding(Protocol):
    """How lambda is found."""

    @property
    def bounds(self) -> FloatArray:
        """The least and the greatest lambda that are considered, shape (2, n_lambdas)."""

    def solve(self, equations: Equations, sampling: Sampling) -> list[Point]:
        """The solution and then any others, or `Unfittable`. Minima of S have a curvature."""

    def drawn(self, rng: np.random.Generator) -> Finding:
        """The same for one bootstrap replicate, with a new draw of all that is uncertain in it."""


def usual_search(n_classes: int) -> FloatArray:
    """The bounds of a search that the user did not limit, shape (2, n_classes - 1)."""
    return SEARCHED * np.outer([-1, 1], np.ones(n_classes - 1))


@dataclass(frozen=True, eq=False)
class Given:
    """Lambda is a stated value, lies in a stated range, or has a prior whose median is `bounds`.

    With a `box`, each subject has their own lambda in it, and `bounds` are those of a common one.
    """

    bounds: FloatArray
    prior: Prior | None = None
    box: FloatArray | None = None

    @classmethod
    def for_each_subject(cls, box: FloatArray) -> Given:
        """With a box of shape (2, n_lambdas). One with an infinite end is fitted at its other."""
        is_endless = (box[0] < box[1]) & (np.abs(box) > FINITE).any(axis=0)
        finite_end = np.where(np.abs(box) > FINITE, 0, box).sum(axis=0)
        bounds = np.where(is_endless, finite_end, box)
        return cls(bounds, None, box if (box[0] < box[1]).any() else None)

    def solve(self, equations: Equations, sampling: Sampling) -> list[Point]:
        return [equations.at(self.bounds.mean(axis=0))]

    def drawn(self, rng: np.random.Generator) -> Given:
        if (prior := self.prior) is None:
            return self
        return Given(prior.lambdas(prior.at(rng.random((1, len(prior.log_odds)))))[[0, 0]])


@dataclass(frozen=True, eq=False)
class Searched:
    """Lambda is where some moments come nearest to zero, and any small S is plausible.

    Attributes
    ----------
    moments : callable
        The moments at one lambda.
    bounds : ndarray, shape (2, n_lambdas)
    is_limited : bool
        Whether the bounds are part of the assumption, so that nothing outside is plausible.
    source, interval_name : str
        What a printout calls the source of the moments, and an interval that rests on them.
    """

    moments: Callable[[Weighting, Sampling], Moments]
    bounds: FloatArray
    is_limited: bool
    source: str
    interval_name: str

    def solve(self, equations: Equations, sampling: Sampling) -> list[Point]:
        return local_minima(equations, self.moments, sampling, self.bounds)

    def drawn(self, rng: np.random.Generator) -> Searched:
        return self


@dataclass(frozen=True, eq=False)
class Solved:
    """Lambda makes the class weights match known `shares`, of shape (n_classes,).

    `study_size` is the number of subjects behind the shares, unless they are exact.
    """

    shares: FloatArray
    study_size: float | None

    @property
    def bounds(self) -> FloatArray:
        return usual_search(len(self.shares))

    @property
    def searched(self) -> Searched:
        """The search that takes over where no lambda matches the shares exactly."""
        gaps = partial(prevalence_gaps, self.shares, self.study_size)
        return Searched(gaps, self.bounds, False, "prevalence", "prevalence")

    def solve(self, equations: Equations, sampling: Sampling) -> list[Point]:
        if (point := match_prevalence(equations, self.shares)) is not None:
            return [point]
        minima = self.searched.solve(equations, sampling)
        least = minima[0].discrepancy
        if sampling.reference.pvalue(least, len(self.shares) - 1) < _REFUSED:
            raise Unreachable(least)
        return minima

    def drawn(self, rng: np.random.Generator) -> Solved:
        if not self.study_size:
            return self
        # These have a multinomial's covariance, and are never 0.
        return replace(self, shares=rng.dirichlet(self.shares * (self.study_size - 1)))


def search_of(finding: Finding) -> Searched | None:
    """The moments that tell of lambda, unless it is given."""
    if isinstance(finding, Solved):
        return finding.searched
    return finding if isinstance(finding, Searched) else None
