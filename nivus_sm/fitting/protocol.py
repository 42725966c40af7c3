"""What every kind of fit offers. Nothing downstream asks which kind it has.

A fit gives each subject a weight in each class, and every measure is a function of those weights.
Given a measure's gradient in them, the fit gives each subject's influence on the estimate, from
which all variances come. See docs/method.md, "The estimators" and "The variance".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.numerics.whitening import is_deficient
from nivus_sm.sample.companions import Shares
from nivus_sm.sample.prior import Prior
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample

# These two methods need no model: their weights are the observed classes.
NAIVE, FULL_DATA = "naive", "full"


class ClassWeights(NamedTuple):
    """The weights w that an estimator gives each subject in each class.

    Attributes
    ----------
    values : ndarray, shape (n_classes, n_rows)
        The weights of one subject of each row, times any sampling weight.
    shares : ndarray, shape (n_classes,)
        Their means, the paper's thetas.
    counts : ndarray, shape (n_rows,), optional
        The number of subjects in each row, unless that is 1.
    exact : bool
        Whether a concordance's variance divides by its own denominator, which is right for any
        weights. The paper's divides by the product of the thetas instead. That differs by terms of
        order 1 / n, but only while `shares` are the means of these very `values`.
    """

    values: FloatArray
    shares: FloatArray
    counts: FloatArray | None = None
    exact: bool = True

    @classmethod
    def of(cls, sample: Sample, values: FloatArray, exact: bool = True) -> ClassWeights:
        """A sample's weights, shape (n_classes, n_rows), times any sampling weights."""
        shares = sample.weigh(values).sum(axis=1) / sample.size
        weighted = values if sample.weights is None else values * sample.weights
        return cls(weighted, shares, sample.repeats, exact)

    @property
    def totals(self) -> FloatArray:
        """The weights of all the subjects in each row, shape (n_classes, n_rows)."""
        return self.values if self.counts is None else self.values * self.counts

    def take(self, rows: IntArray) -> ClassWeights:
        """Those of the subgroup `rows`, shape (n_taken,)."""
        counts = None if self.counts is None else self.counts[rows]
        return ClassWeights(self.values[:, rows], self.shares, counts)


class Influence(NamedTuple):
    """Each subject's term in the errors of some estimates.

    Attributes
    ----------
    terms : ndarray, shape (n_estimates, n_rows)
        The influence function over n: an estimate errs by about the sum of its terms.
    responses : ndarray, shape (n_estimates, n_equations)
        How each estimate answers to the fit's equations, for `Fit.influence_if_verified`.
    outside : ndarray, shape (n_estimates, n_estimates), or 0
        Covariance from beyond the sample, such as that of a prevalence from another study.
    shift : ndarray, shape (n_estimates,), or 0
        What is added to the estimates, to take out the error that instruments reveal.
    """

    terms: FloatArray
    responses: FloatArray
    outside: FloatArray | float = 0.0
    shift: FloatArray | float = 0.0


# Makes a fit again on a resample.
Resampler = Callable[[Sample, Sampling, np.random.Generator | None], "Fit"]


class Merged(NamedTuple):
    """A fit on one of the `rows` of each set of alike subjects, and the set that each row is in."""

    fit: Fit
    rows: IntArray
    sets: IntArray


class HypotheticalInfluence(NamedTuple):
    """The influence of subjects who might have been verified.

    Attributes
    ----------
    terms : ndarray, shape (n_classes, n_rows)
        The term that one subject of each row would have, if verified in each class.
    chances : ndarray, shape (n_classes, n_rows) or (n_rows,)
        The chance of that verification, times the number of subjects in the row.
    certain : ndarray, shape (n_rows,), optional
        Who was sure to be verified, if the design says so.
    """

    terms: FloatArray
    chances: FloatArray
    certain: BoolArray | None = None

    @classmethod
    def of(cls, sample: Sample, terms: FloatArray, chances: FloatArray) -> HypotheticalInfluence:
        """From those of one unweighted subject of each row, in the same shapes."""
        weighted = terms if sample.weights is None else terms * sample.weights
        chances = chances if sample.repeats is None else chances * sample.repeats
        return cls(weighted, chances, None if sample.odds is None else sample.odds == 0)


class OpenWeights(NamedTuple):
    """Class weights of which some rows are only known to lie within bounds.

    Attributes
    ----------
    known : ndarray, shape (n_classes, n_rows)
        The weights of one subject of each row, without sampling weights; 0 in the open rows.
    is_open : ndarray, shape (n_rows,)
    corners : ndarray, shape (n_corners, n_classes) or (n_corners, n_classes, n_rows)
        An open subject's weights are some mixture of these, or of their own.
    completed : callable
        Gives the fit in which the open rows have certain weights, from an array that broadcasts
        to the shape of `known`.
    is_stated : bool
        Whether the user stated the bounds, so that their centre is an estimate.
    shares : Shares, optional
        Bounds on the share diseased in each of the sample's `share_groups`, which must hold too.
    restated : callable, optional
        Gives the fit with other `shares`.
    """

    sample: Sample
    known: FloatArray
    is_open: BoolArray
    corners: FloatArray
    completed: Callable[[FloatArray], Fit]
    is_stated: bool = False
    shares: Shares | None = None
    restated: Callable[[Shares], Fit] | None = None

    @property
    def centre(self) -> FloatArray:
        """The middle of the bounds, which broadcasts to shape (n_classes, n_rows)."""
        return central_weights(self.sample, self.corners, self.shares)

    def take(self, rows: IntArray) -> OpenWeights:
        """Those of some `rows`, shape (n_taken,), to be searched but not completed."""
        some = self._replace(
            sample=self.sample.take(rows), known=self.known[:, rows], is_open=self.is_open[rows]
        )
        if (shares := self.shares) is None:
            return (
                some if self.corners.ndim == 2 else some._replace(corners=self.corners[..., rows])
            )
        # The rest of a group takes as many of its cases, or as few, as its risks allow.
        whole, inside = self.group_sizes, some.group_sizes
        cases = shares.bounds * whole - shares.risks[::-1] * (whole - inside)
        bounds = (cases / np.where(inside > 0, inside, 1)).clip(*shares.risks)
        return some._replace(shares=shares._replace(bounds=bounds))

    @property
    def group_sizes(self) -> FloatArray:
        """The total weight of each group that has a share, shape (n_groups,)."""
        assert self.shares is not None and self.sample.share_groups is not None
        open_weight = self.sample.weigh(self.is_open * 1.0)
        return np.bincount(self.sample.share_groups, open_weight, len(self.shares.names)) * 1.0


class OpenOdds(NamedTuple):
    """A range within which each subject has their own lambda.

    Attributes
    ----------
    box : ndarray, shape (2, n_lambdas)
        Its ends.
    restated : callable
        Gives the fit with another box.
    weights : callable
        Gives the class probabilities that it allows a subject if unverified. A completion must
        have those of the verified too.
    """

    box: FloatArray
    restated: Callable[[FloatArray], Fit]
    weights: Callable[[], OpenWeights]


def central_weights(sample: Sample, corners: FloatArray, shares: Shares | None) -> FloatArray:
    """The corners' mean or each row's middle share, broadcasting to shape (n_classes, n_rows)."""
    if shares is None:
        return corners.mean(axis=0).reshape(sample.n_classes, -1)
    risks = shares.bounds.mean(axis=0)[sample.share_groups]
    return np.array([1 - risks, risks])


def undetermined(covariance: FloatArray, which: BoolArray) -> FloatArray:
    """The covariance, with infinite variances and NaN covariances written in for `which`.

    `covariance` has shape (n_estimates, n_estimates), and `which` (n_estimates,).
    """
    covariance[which], covariance[:, which] = np.nan, np.nan
    covariance[which, which] = np.inf
    return covariance


class Unfittable(ValueError):
    """A resample cannot be fitted. The message is the reason, as `Bootstrap.failures` lists it."""


def require_estimable(sample: Sample) -> None:
    """Refuse a resample on which the two formulas cannot be fitted."""
    if sample.verified.all() and sample.odds is None:
        raise Unfittable("everybody was verified")
    if is_deficient(sample.verification) or is_deficient(sample.disease[:, sample.verified]):
        raise Unfittable("a term could not be estimated, as a rare level was not drawn")


class Fit(Protocol):
    """Class weights for a sample, with all that inference needs to know of their origin."""

    @property
    def sample(self) -> Sample:
        """The subjects."""

    @property
    def sampling(self) -> Sampling:
        """How they were drawn."""

    @property
    def merged(self) -> Merged | None:
        """The same fit of far fewer rows, if there is one."""

    @property
    def usual_methods(self) -> tuple[str, ...]:
        """The estimators in a table, where the user names none."""

    @property
    def is_plug_in(self) -> bool:
        """Whether an estimate is just the measure of the weights, with no `Influence.shift`."""

    @property
    def params(self) -> FloatArray:
        """The coefficients in standardised units, lambda first, shape (n_params,)."""

    @property
    def if_unverified(self) -> FloatArray:
        """Each class's chance had the subject not been verified, shape (n_classes, n_rows)."""

    @property
    def refitter(self) -> Refitter:
        """The refits over the values of lambda that this fit leaves open."""

    @property
    def open_refitter(self) -> Refitter:
        """The refits over every value of lambda, for a sensitivity analysis."""

    def limits(self, contrasts: FloatArray) -> FloatArray:
        """Linear functions of `params`: infinite if they run away, NaN if not identified.

        `contrasts` has shape (n_contrasts, n_params).
        """

    @property
    def methods(self) -> Mapping[str | None, str]:
        """The estimator that each name stands for; None is the default one."""

    def imputes(self, method: str) -> bool:
        """Whether an estimator rests on the disease formula to link the marker with the class."""

    def weights(self, method: str) -> ClassWeights:
        """An estimator's class weights."""

    def open_weights(self, method: str) -> OpenWeights | None:
        """The same with their bounds, if for some subjects the fit has no more than bounds."""

    @property
    def open_odds(self) -> OpenOdds | None:
        """Any range that holds for each subject. The fit itself is at one lambda within it."""

    def slope(self, method: str, gradient: FloatArray, rows: IntArray | None) -> FloatArray:
        """A measure's derivative in `params`, shape (n_params,), through the class weights.

        `gradient`, shape (n_classes, n_rows), is its derivative in the weights of the subgroup
        `rows`, or of everybody.
        """

    def influence(self, direct: FloatArray, slopes: FloatArray) -> Influence:
        """Add each subject's pull on the fitted equations to their own weight in some estimates.

        Parameters
        ----------
        direct : ndarray, shape (n_estimates, n_rows)
            Each subject's sum of gradient times weights. It is overwritten.
        slopes : ndarray, shape (n_estimates, n_params)
            What `slope` gives for each estimate.
        """

    def influence_if_verified(
        self, method: str, gradient: FloatArray, response: FloatArray, rows: IntArray | None
    ) -> HypotheticalInfluence:
        """The influence that each subject would have, had they been verified in each class.

        This is P_jk in docs/method.md, "The beta interval". The fit itself is held as it is.

        Parameters
        ----------
        method : str
            The estimator.
        gradient : ndarray, shape (n_classes, n_rows)
            The measure's derivative in the class weights, in the `rows` alone if there are any.
        response : ndarray, shape (n_equations,)
            The measure's row of `Influence.responses`.
        rows : ndarray, shape (n_rows,), optional
            The subgroup that the measure is of.
        """

    def resampler(self) -> Resampler:
        """A function of arrays only that repeats this fit on a resample, or raises `Unfittable`.

        Given a generator, it also redraws whatever was assumed with a stated uncertainty.
        """


@dataclass(frozen=True, eq=False)
class Point:
    """A refit at an assumed lambda, with no array by subject.

    Attributes
    ----------
    lambdas, params : ndarray
        Where it is, and the coefficients there.
    discrepancy : float
        How strongly the data or the assumption speaks against this lambda, as a chi-squared.
    converged : bool
        Whether the refit succeeded.
    curvature : ndarray, optional
        Half the discrepancy's second derivative in the open lambdas.
    saturated : ndarray, optional
        The classes with next to nobody left unverified, so that going further changes nothing.
    steps : ndarray, optional
        The moves (rows) to its neighbours, where no curvature sets them.
    kept : object
        Whatever else its refitter needs to go on from here.
    """

    lambdas: FloatArray
    params: FloatArray
    discrepancy: float = 0.0
    converged: bool = True
    curvature: FloatArray | None = None
    saturated: BoolArray | None = None
    steps: FloatArray | None = None
    kept: Any = None


class Refitter(Protocol):
    """How a fit is made again at assumed values of lambda. A `Landscape` explores it."""

    @property
    def free(self) -> IntArray:
        """The positions of the lambdas that are left open, shape (n_free,)."""

    @property
    def region_name(self) -> str:
        """What the plausible values of lambda are called, with {level} for a confidence level."""

    @property
    def interval_name(self) -> str:
        """What the union of the intervals over those values is called."""

    @property
    def bounds(self) -> FloatArray | None:
        """The least and the greatest lambda that is searched, if any, shape (2, n_lambdas)."""

    @property
    def assumed(self) -> FloatArray | None:
        """Values that fill a range, if no more is assumed, shape (n_points, n_lambdas)."""

    @property
    def prior(self) -> Prior | None:
        """The distribution of lambda, if that is what is assumed."""

    @property
    def fitted(self) -> FloatArray:
        """The lambda of least discrepancy: infinite at a boundary, NaN if not identified.

        Its shape is (n_lambdas,).
        """

    @property
    def converged(self) -> bool:
        """Whether the search for that lambda reached its end."""

    @property
    def inflation(self) -> float:
        """The factor by which the true lambda's discrepancy exceeds chi-squared in this sample."""

    def minima_below(self, cutoff: float) -> list[Point]:
        """A point in each local minimum of the discrepancy that reaches below `cutoff`."""

    def refit(
        self, targets: FloatArray, parents: Sequence[Point] | None = None, quick: bool = False
    ) -> list[Point]:
        """Refit at each row of `targets`, from its parent if it has one.

        A `quick` refit leaves its last short step unchecked, and errs by about that step's square.

        `targets` has shape (n_points, n_lambdas).
        """

    def fit_at(self, point: Point, plain: bool = False) -> Fit:
        """The fit with lambda held at a point; if `plain`, with that as its only assumption."""
