"""A joint confidence region, to ask and to draw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import spatial, special

from nivus_sm._arguments import named, only_if, significance, whole
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.scales import PROPORTION
from nivus_sm.formats.report import Report
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.intervals.kinds import Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.intervals.regions import Ellipsoid, ellipsoids, hull


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceRegion(Reported):
    """A joint confidence region: an ellipsoid, on the probability or the logit scale.

    A profile region is the union of such ellipsoids over the plausible values of lambda.

    Attributes
    ----------
    center : Series
        The estimates, on the region's scale.
    cov : DataFrame
        Their covariance on that scale.
    critical_value : float
        The chi-squared quantile that bounds the squared Mahalanobis distance.
    alpha : float
        One minus the confidence level.
    kind : {"wald", "logit", "profile"}
        The scale is the logit one but for "wald".
    """

    center: pd.Series
    cov: pd.DataFrame
    critical_value: float
    alpha: float
    kind: str
    _members: tuple[Ellipsoid, ...] = ()
    _too_small: bool = False
    _is_filled: bool = False

    @property
    def _ellipsoids(self) -> tuple[Ellipsoid, ...]:
        own = Ellipsoid(self.center.to_numpy(), self.cov.to_numpy(), self.critical_value)
        return self._members or (own,)

    def contains(self, fractions: ArrayLike) -> bool:
        """Whether the region holds a point.

        Parameters
        ----------
        fractions : array_like
            One probability for each class, least severe first.

        Returns
        -------
        bool

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> fit.tcf("positive").conf_region().contains([0.75, 0.85])
        True
        """
        point = np.asarray(fractions, dtype=float)
        if point.shape != self.center.shape:
            raise ValueError(f"Give {len(self.center)} fractions, one a class, not {fractions!r}.")
        if self.kind != "wald":
            point, _ = PROPORTION.forward(point)
        if self._is_filled and np.isfinite(point).all():
            edge = hull(self._ellipsoids, self.cov.to_numpy(), 60).reshape(len(point), -1).T
            facets = spatial.ConvexHull(edge).equations
            return bool((facets @ np.r_[point, 1] <= 0).all())
        return any(
            (point - center) @ np.linalg.solve(cov, point - center) <= reach
            for center, cov, reach in self._ellipsoids
        )

    def boundary(self, points: int = 40) -> FloatArray:
        """Points on the region's edge, on the probability scale.

        Parameters
        ----------
        points : int
            The number of points along each angle.

        Returns
        -------
        ndarray
            Shape (3, points, points) for three classes, and (2, points) for two.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> points = fit.tcf("positive").conf_region().boundary()
        """
        if len(self.center) > 3:
            raise ValueError(
                "A region of more than three fractions cannot be drawn. Use contains()."
            )
        edge = hull(self._ellipsoids, self.cov.to_numpy(), whole("points", points, 3))
        return edge if self.kind == "wald" else special.expit(edge)

    def _report(self) -> Report:
        title = (
            f"{100 * (1 - self.alpha):g}% joint {self.kind} region for classes "
            f"[{named(self.center.index, 99)}]: see contains() and boundary()"
        )
        caution = "With lambda uncertain, this region is too small: use kind='profile'."
        return Report(title, notes=[only_if(self._too_small, caution)])


def joint_region(
    origin: Origin, values: pd.Series, cov: pd.DataFrame, alpha: float, kind: Kind
) -> ConfidenceRegion:
    """The region of these estimates."""
    own, *members = ellipsoids(origin, cov.to_numpy(), significance(alpha), kind)
    return ConfidenceRegion(
        pd.Series(own.center, values.index, name=values.name, copy=True),
        pd.DataFrame(own.cov, values.index, values.index, copy=True),
        own.reach,
        alpha,
        kind.name,
        tuple(members),
        origin.is_open and not origin.spans_lambda(kind),
        origin.has_own_odds and origin.spans_lambda(kind) and len(values) > 1,
    )
