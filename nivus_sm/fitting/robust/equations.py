"""The two equations of the robust route, and their solutions at any lambda.

The disease formula describes the verified, so it is fitted once. The verification formula is
calibrated: the verified, weighted by their odds o against verification, must match the unverified
in every term. That is the minimum of a convex function, which has one at every lambda or at none.

See docs/method.md, "The robust route".
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.protocol import Point, Unfittable
from nivus_sm.fitting.robust.pool import PoolModel, pool_model
from nivus_sm.numerics.blocks import BLOCK, CrossProduct, spans
from nivus_sm.numerics.logit import Logit
from nivus_sm.numerics.newton import Derivatives, climb
from nivus_sm.numerics.whitening import without_constant
from nivus_sm.sample.prior import FINITE
from nivus_sm.sample.subjects import Sample

# The precision of the prior that steadies flexible disease formulas.
RIDGE = 0.05
# Information below this, in standardised units, belongs to a coefficient that runs away.
_FLAT = 1e-7
_LARGEST_EXPONENT = 200.0
_MOST_STEPS = 100
# A spline whose tail holds one class only crawls to its limit, in up to so many steps.
_CRAWL = 1000


class NoOverlap(Unfittable):
    """The calibration has no solution."""


class Inverse(NamedTuple):
    """An information matrix inverted where it can be, and the directions (columns) left out."""

    matrix: FloatArray
    flat: FloatArray

    @classmethod
    def of(cls, information: FloatArray) -> "Inverse":
        values, axes = np.linalg.eigh(information)
        sound = values > _FLAT
        return cls((axes[:, sound] / values[sound]) @ axes[:, sound].T, axes[:, ~sound])


class Projection(NamedTuple):
    """The least-squares fit of one term on some others.

    Attributes
    ----------
    inverse : ndarray, shape (n_others, n_others)
        That of the others' cross-products.
    coefficients : ndarray, shape (n_others,)
    residuals : ndarray, shape (n_rows,)
    """

    inverse: FloatArray
    coefficients: FloatArray
    residuals: FloatArray


class _Classes:
    """The multinomial logit of the verified subjects' classes."""

    def __init__(self, verified: Sample, precision: FloatArray) -> None:
        self.logit = Logit(verified.disease, verified.indicators[:-1], verified.counts)
        self.precision = precision
        self.free: IntArray = np.arange(len(precision))

    def __call__(self, params: FloatArray) -> Derivatives:
        total = Derivatives.zeros(*params.shape)
        self.logit.add_to(total, params)
        return total.penalised(params, self.precision)


class _Calibration:
    """Minus the convex function, in lambda and the verification coefficients."""

    def __init__(self, sample: Sample, verified: Sample) -> None:
        others = sample.n_lambdas
        self.design = np.vstack(
            [verified.by_lambda(verified.indicators[:-1]), verified.verification]
        )
        self.weighted = verified.weigh(self.design)
        self.counts = verified.weigh(np.ones(verified.n))
        self.target = np.r_[np.zeros(others), sample.verification @ sample.weigh(~sample.verified)]
        self.free: IntArray = np.arange(others, len(self.design))
        self._products = CrossProduct(self.weighted, self.design) if verified.n <= BLOCK else None

    def __call__(self, params: FloatArray) -> Derivatives:
        total = Derivatives.zeros(*params.shape)
        for rows in spans(len(self.counts)):
            design, weighted = self.design[:, rows], self.weighted[:, rows]
            with np.errstate(under="ignore"):
                odds = np.exp(np.minimum(-params @ design, _LARGEST_EXPONENT))
                total.value[:] -= odds @ self.counts[rows]
                total.score[:] += odds @ weighted.T
                if self._products:
                    total.information[:] += self._products(odds)
                else:
                    total.information[:] += [(weighted * row) @ design.T for row in odds]
        value, score, information = total
        return Derivatives(value - params @ self.target, score - self.target, information)


class Equations:
    """A sample with its disease equation fitted, ready to be calibrated."""

    def __init__(self, sample: Sample, flexible: bool, beta: FloatArray | None = None) -> None:
        self.sample, self.flexible = sample, flexible
        if beta is None:
            ascent = climb(self._classes, np.zeros((1, len(self._classes.free))), maxiter=_CRAWL)
            if not ascent.converged[0]:
                raise Unfittable("the disease equation did not converge")
            beta = ascent.params[0]
        self.beta: FloatArray = beta
        self._projections: dict[int, Projection] = {}

    def projection(self, n_last: int) -> Projection:
        """The first of the last `n_last` disease terms, fitted on those before it."""
        if n_last not in self._projections:
            x, z = self.sample.disease[:-n_last], self.sample.disease[-n_last]
            weighted = self.sample.weigh(x)
            inverse = Inverse.of(weighted @ x.T).matrix
            coefficients = inverse @ (weighted @ z)
            self._projections[n_last] = Projection(inverse, coefficients, z - coefficients @ x)
        return self._projections[n_last]

    @cached_property
    def _verified(self) -> Sample:
        return self.sample.take(np.flatnonzero(self.sample.verified))

    @cached_property
    def _calibration(self) -> _Calibration:
        return _Calibration(self.sample, self._verified)

    @cached_property
    def _ridge(self) -> FloatArray:
        ridge = RIDGE * without_constant(self.sample.disease)
        return np.kron(np.eye(self.sample.n_classes - 1), ridge)

    @cached_property
    def _classes(self) -> _Classes:
        return _Classes(self._verified, self._ridge * self.flexible)

    @cached_property
    def inverse(self) -> Inverse:
        """The disease equation's inverse information."""
        return Inverse.of(self._classes(self.beta[None]).information[0])

    @cached_property
    def if_verified(self) -> FloatArray:
        """m_k: each class's chance had the subject been verified, shape (n_classes, n_rows)."""
        with np.errstate(under="ignore"):
            return special.softmax(self._logits(self.beta), axis=0)

    @cached_property
    def of_pool(self) -> PoolModel | None:
        """The model that imputes in its place, if there was a follow-up."""
        sample = self.sample
        if sample.pool is None or not sample.pool.any():
            return None
        usual = sample.take(np.flatnonzero(sample.verified & (sample.pool == 0)))
        beta = np.zeros(len(self.beta))
        if usual.n:
            beta = climb(_Classes(usual, self._ridge), beta[None]).params[0]
        return pool_model(sample, self._logits(beta))

    def _logits(self, beta: FloatArray) -> FloatArray:
        logits = beta.reshape(self.sample.n_classes - 1, -1) @ self.sample.disease
        return np.vstack([logits, np.zeros(self.sample.n)])

    @cached_property
    def surprises(self) -> FloatArray:
        """The disease equation's residuals, 0 if unverified, shape (n_classes - 1, n_rows)."""
        return (self.sample.indicators[:-1] - self.if_verified[:-1]) * self.sample.verified

    @cached_property
    def mar(self) -> Point:
        """The solution at lambda = 0."""
        (point,) = self.solve(np.zeros((1, self.sample.n_lambdas)), None)
        if not point.converged:
            raise NoOverlap("some unverified subjects had nobody like them verified")
        return point

    def marginal(self, lambdas: FloatArray) -> Point:
        """The point of some lambdas, shape (n_lambdas,), with the verification equation of 0.

        That equation gives the chance of verification whatever the class, so it suits any lambda.
        """
        params = np.r_[lambdas, self.mar.params[len(lambdas) :]]
        return Point(lambdas, params, kept=0 * self.mar.kept)

    def at(self, lambdas: FloatArray) -> Point:
        """The solution at one value of lambda, shape (n_lambdas,)."""
        (point,) = self.solve(lambdas[None], [self.mar])
        if not point.converged:
            raise NoOverlap("the weights could not be calibrated")
        return point

    def solve(
        self, targets: FloatArray, parents: Sequence[Point] | None, quick: bool = False
    ) -> list[Point]:
        """The solution at each row of `targets`. A point keeps its tangent in lambda.

        `targets` has shape (n_points, n_lambdas).
        """
        sample, calibration, others = self.sample, self._calibration, targets.shape[1]
        starts = np.hstack([targets, np.zeros((len(targets), len(sample.verification)))])
        if sample.odds is not None:
            return [Point(row[:others], np.r_[row, self.beta]) for row in starts]
        if (is_infinite := (np.abs(targets) > FINITE).any(axis=1)).any():
            # Nothing can be calibrated on a class that is always verified.
            finite = iter(self.solve(targets[~is_infinite], None, quick))
            pairs = zip(targets, np.ravel(is_infinite), strict=True)
            return [self.marginal(row) if infinite else next(finite) for row, infinite in pairs]
        for start, parent in zip(starts, parents or (), strict=False):
            move = start[:others] - parent.lambdas
            start[others:] = parent.params[sample.layout.verification] + parent.kept @ move
        points = []
        for some in spans(len(starts), max(1, 16 * BLOCK // sample.n)):
            ascents = climb(calibration, starts[some], maxiter=_MOST_STEPS, quick=quick)
            block = ascents.information[:, others:]
            floor = _FLAT + 1e-13 * np.abs(block).max(axis=(1, 2), keepdims=True)
            steady = block[:, :, others:] + floor * np.eye(block.shape[1])
            tangents = -np.linalg.solve(steady, block[:, :, :others])
            for params, done, tangent in zip(
                ascents.params, ascents.converged, tangents, strict=True
            ):
                whole = np.concatenate([params, self.beta])
                points.append(Point(params[:others], whole, 0.0, bool(done), kept=tangent))
        return points
