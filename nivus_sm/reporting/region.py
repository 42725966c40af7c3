"""The joint confidence region of several proportions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from nivus_sm._arguments import significance, whole
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import estimate
from nivus_sm.accuracy.scales import PROPORTION
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.origin import Origin


class Ellipsoid(NamedTuple):
    """The points within a squared Mahalanobis distance `reach` of `center`."""

    center: FloatArray
    cov: FloatArray
    reach: float

    @classmethod
    def of(cls, values: FloatArray, cov: FloatArray, reach: float, kind: str) -> "Ellipsoid | None":
        """The one around some estimates, on the logit scale but for Wald's; None if it is flat."""
        sound = np.isfinite(cov).all() and np.linalg.eigvalsh(cov)[0] > 1e-14
        if not sound or (kind != "wald" and not PROPORTION.holds(values).all()):
            return None
        if kind == "wald":
            return cls(values, cov, reach)
        center, slope = PROPORTION.forward(values)
        return cls(center, cov * np.outer(slope, slope), reach)


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceRegion:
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
        """
        point = np.asarray(fractions, dtype=float)
        if point.shape != self.center.shape:
            raise ValueError(f"Give {len(self.center)} fractions, one a class, not {fractions!r}.")
        if self.kind != "wald":
            point, _ = PROPORTION.forward(point)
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
        """
        if len(self.center) > 3:
            raise ValueError(
                "A region of more than three fractions cannot be drawn. Use contains()."
            )
        turn = np.linspace(0, 2 * np.pi, whole("points", points, 3))
        sphere = np.array([np.cos(turn), np.sin(turn)])
        if len(self.center) == 3:
            tilt = turn[:, None] / 2
            sphere = np.array([*(np.sin(tilt) * sphere[:, None]), np.cos(tilt) + 0 * turn])
        # In each direction, the point of any ellipsoid that lies furthest: their convex hull.
        normals = sphere.T @ np.linalg.inv(np.linalg.cholesky(self.cov.to_numpy()))
        edges = []
        for center, cov, reach in self._ellipsoids:
            outward = normals @ cov
            edges.append(center + outward * np.sqrt(reach / (outward * normals).sum(-1))[..., None])
        furthest = (np.array(edges) * normals).sum(axis=-1, keepdims=True).argmax(axis=0)
        edge = np.take_along_axis(np.array(edges), furthest[None], axis=0)[0].T
        return edge if self.kind == "wald" else special.expit(edge)

    def __repr__(self) -> str:
        caution = "\nWith lambda uncertain, this region is too small: use kind='profile'."
        return (
            f"{100 * (1 - self.alpha):g}% joint {self.kind} region for classes "
            f"{list(self.center.index)}: see contains() and boundary()" + caution * self._too_small
        )


@progress("joint region")
def joint_region(
    origin: Origin, values: pd.Series, cov: pd.DataFrame, alpha: float, kind: str
) -> ConfidenceRegion:
    """The region of these estimates. A profile one is built as a profile interval is."""
    critical = float(special.chdtri(len(values), significance(alpha)))
    own = Ellipsoid.of(values.to_numpy(), cov.to_numpy(), critical, kind)
    if own is None:
        raise ValueError(
            f"These estimates ({values.round(4).tolist()}) have no joint region: one is not "
            "strictly between 0 and 1, or is determined by the others. Use conf_int()."
        )
    members, caution = [], origin.is_profiled
    if caution and kind == "profile":
        landscape = origin.analysis.landscape
        inflation = landscape.terrain.inflation
        for point in landscape.plausible(critical, inflation, filled=True):
            found = estimate(landscape.terrain.fit_at(point), origin.measure, [origin.method])
            left = critical - max(point.discrepancy, 0) / inflation
            members.append(Ellipsoid.of(found.values, found.covariance, left, kind))
    return ConfidenceRegion(
        pd.Series(own.center, values.index, name=values.name, copy=True),
        pd.DataFrame(own.cov, values.index, values.index, copy=True),
        critical,
        alpha,
        kind,
        tuple(member for member in members if member is not None),
        caution and kind != "profile",
    )
