"""The joint confidence region of several proportions.

It is Wald's ellipsoid on the logit scale, or the union of those over the plausible values of
lambda. See docs/method.md, "Profile intervals".
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.compose import function_of
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.parts import Combined
from nivus_sm.accuracy.scales import PROPORTION, Scale
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import Fit
from nivus_sm.inference.bounds.own_odds import fits_at_bounds
from nivus_sm.inference.intervals.hypotheses import require_degrees
from nivus_sm.inference.intervals.kinds import Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.numerics.progress import progress


class Ellipsoid(NamedTuple):
    """The points within a squared Mahalanobis distance `reach` of `center`."""

    center: FloatArray
    cov: FloatArray
    reach: float

    @classmethod
    def of(
        cls, values: FloatArray, cov: FloatArray, reach: float, kind: Kind
    ) -> "Ellipsoid | None":
        """The one around some estimates, on the logit scale but for Wald's; None if it is flat.

        `values` has shape (n_parts,), and `cov` (n_parts, n_parts).
        """
        sound = np.isfinite(cov).all() and np.linalg.eigvalsh(cov)[0] > 1e-14
        if not sound or (kind.at_one_lambda.transforms and not PROPORTION.holds(values).all()):
            return None
        if not kind.at_one_lambda.transforms:
            return cls(values, cov, reach)
        center, slope = PROPORTION.forward(values)
        return cls(center, cov * np.outer(slope, slope), reach)


@progress("joint region")
def ellipsoids(origin: Origin, cov: FloatArray, alpha: float, kind: Kind) -> list[Ellipsoid]:
    """The one around the estimates; then, for a profile region, one at each plausible lambda.

    That has the regions of any rival models too.

    `cov` has shape (n_parts, n_parts).
    """
    if origin.is_bounded.any():
        raise Refusal.saying(
            "These estimates depend on the never verified, so they have bounds and no joint "
            "region. Use conf_int(), or give never_verified_risk as one number."
        )
    reference = min(origin.references(kind.at_one_lambda))
    require_degrees(len(cov), reference)
    critical = reference.critical(len(cov), alpha)
    members = [Ellipsoid.of(origin.values, cov, critical, kind)]
    if members[0] is None:
        raise Refusal.saying(
            f"These estimates ({origin.values.round(4).tolist()}) have no joint region: one is not "
            "strictly between 0 and 1, or is determined by the others. Use conf_int()."
        )
    if origin.spans_lambda(kind) and origin.has_own_odds:
        each = (estimate(fit, origin.measure, [origin.method]) for fit in _outermost(origin))
        members += [Ellipsoid.of(x.values, x.covariance, critical, kind) for x in each]
    if origin.spans_lambda(kind) and origin.is_profiled:
        landscape, refitter = origin.analysis.landscape, origin.analysis.landscape.refitter
        for point in landscape.plausible(critical, refitter.inflation, filled=True):
            there = estimate(refitter.fit_at(point), origin.measure, [origin.method])
            left = critical - landscape.spent(point)
            members.append(Ellipsoid.of(there.values, there.covariance, left, kind))
        for rival in origin.rivals:
            with suppress(Refusal):
                members += ellipsoids(rival, rival.covariance, alpha, kind)
    return [each for each in members if each is not None]


def _outermost(origin: Origin) -> Iterator[Fit]:
    """The fits whose subjects' own odds take the parts furthest, alone and in each mixture."""
    odds, parts = origin.analysis.fit.open_odds, origin.measure.parts
    assert odds is not None
    if len(parts) > 3:
        raise Refusal.saying(
            "With a range of odds for each subject, a joint region is of at most three estimates. "
            "Use conf_int(), or lambda_range= for one common lambda."
        )
    weights, directions = odds.weights(), list(product((-1, 0, 1), repeat=len(parts)))
    # Each direction's opposite comes with it.
    for direction in directions[: len(directions) // 2]:
        along = function_of("", "", partial(_along, direction), parts, Scale(-np.inf, np.inf))
        yield from fits_at_bounds(weights, along)


def _along(direction: tuple[int, ...], *values: float) -> Combined:
    return Combined(float(np.dot(direction, values)), direction)


def hull(members: Sequence[Ellipsoid], shape: FloatArray, points: int) -> FloatArray:
    """In each direction around a covariance's `shape`, the furthest point of any ellipsoid."""
    turn = np.linspace(0, 2 * np.pi, points)
    sphere = np.array([np.cos(turn), np.sin(turn)])
    if len(shape) == 3:
        tilt = turn[:, None] / 2
        sphere = np.array([*(np.sin(tilt) * sphere[:, None]), np.cos(tilt) + 0 * turn])
    normals, edges = sphere.T @ np.linalg.inv(np.linalg.cholesky(shape)), []
    for center, cov, reach in members:
        outward = normals @ cov
        edges.append(center + outward * np.sqrt(reach / (outward * normals).sum(-1))[..., None])
    furthest = (np.array(edges) * normals).sum(axis=-1, keepdims=True).argmax(axis=0)
    return np.take_along_axis(np.array(edges), furthest[None], axis=0)[0].T
