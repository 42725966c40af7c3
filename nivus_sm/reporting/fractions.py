"""Estimates by class, their joint region, and optimal thresholds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from nivus_sm._arguments import choice, significance, whole
from nivus_sm._typing import FloatArray, Seed
from nivus_sm.accuracy.intervals import inside_unit_interval, interval, normal_quantile
from nivus_sm.reporting.bootstrap import Bootstrap
from nivus_sm.reporting.estimates import method_label, normal_interval

_KINDS = ("wald", "logit")


def _shown(thresholds: tuple[Any, ...]) -> str:
    return ", ".join(f"{x:.6g}" if isinstance(x, float) else repr(x) for x in thresholds)


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceRegion:
    """A joint confidence region: an ellipsoid, on the probability or the logit scale.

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
    kind : {"wald", "logit"}
        The scale.
    """

    center: pd.Series
    cov: pd.DataFrame
    critical_value: float
    alpha: float
    kind: str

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
        if self.kind == "logit" and not inside_unit_interval(point).all():
            return False
        gap = (special.logit(point) if self.kind == "logit" else point) - self.center.to_numpy()
        return bool(gap @ np.linalg.solve(self.cov.to_numpy(), gap) <= self.critical_value)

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
        turn = np.linspace(0, 2 * np.pi, whole("points", points, 3))
        sphere = np.array([np.cos(turn), np.sin(turn)])
        if len(self.center) == 3:
            tilt = turn[:, None] / 2
            sphere = np.array([*(np.sin(tilt) * sphere[:, None]), np.cos(tilt) + 0 * turn])
        stretch = np.linalg.cholesky(self.cov.to_numpy() * self.critical_value)
        edge = (sphere.T @ stretch.T + self.center.to_numpy()).T
        return special.expit(edge) if self.kind == "logit" else edge

    def __repr__(self) -> str:
        return (
            f"{100 * (1 - self.alpha):g}% joint {self.kind} region for classes "
            f"{list(self.center.index)}: see contains() and boundary()"
        )


@dataclass(frozen=True, eq=False, repr=False)
class ClassEstimates:
    """One probability for each class: true class fractions, predictive values or prevalences.

    Attributes
    ----------
    estimate, se : Series
        By class. For two classes the true class fractions are specificity, then sensitivity.
    cov : DataFrame
        Their covariance.
    quantity, method : str
        What is estimated, and by which estimator.
    marker : str or None
        The marker's name, where there are thresholds.
    thresholds : tuple
        In the marker's own units.
    """

    estimate: pd.Series
    se: pd.Series
    cov: pd.DataFrame
    quantity: str
    method: str
    marker: str | None
    thresholds: tuple[Any, ...]

    def conf_int(self, alpha: float = 0.05, kind: str = "wald") -> pd.DataFrame:
        """An interval for each class.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit"}
            Logit intervals stay within (0, 1).

        Returns
        -------
        DataFrame
            Columns `lower` and `upper`, a row a class.
        """
        kind = choice("kind", kind, _KINDS)
        ends = normal_interval(self.estimate.to_numpy(), self.se.to_numpy(), alpha, kind)
        return pd.DataFrame(ends.T, self.estimate.index, ["lower", "upper"])

    def conf_region(self, alpha: float = 0.05, kind: str = "wald") -> ConfidenceRegion:
        """The joint confidence region of all classes.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit"}
            The scale on which the region is an ellipsoid.

        Returns
        -------
        ConfidenceRegion
        """
        kind, center, cov = choice("kind", kind, _KINDS), self.estimate, self.cov
        sound = np.isfinite(cov.to_numpy()).all() and np.linalg.eigvalsh(cov)[0] > 1e-14
        if not sound or (kind == "logit" and not inside_unit_interval(center).all()):
            raise ValueError(
                f"These {self.quantity.lower()} ({center.round(4).tolist()}) have no joint "
                "region: one is not strictly between 0 and 1, or is determined by the others. "
                "Use conf_int()."
            )
        if kind == "logit":
            slope = 1 / (center * (1 - center))
            center, cov = special.logit(center), cov * np.outer(slope, slope)
        critical = float(special.chdtri(len(center), significance(alpha)))
        return ConfidenceRegion(center, cov, critical, alpha, kind)

    def __repr__(self) -> str:
        lower, upper = interval(self.estimate, normal_quantile(0.05) * self.se, "wald")
        table = pd.DataFrame(
            {"estimate": self.estimate, "se": self.se, "lower": lower, "upper": upper}
        )
        where = f" of {self.marker} at {_shown(self.thresholds)}" if self.marker else ""
        return (
            f"{self.quantity}{where} ({method_label(self.method)}), with 95% Wald intervals\n"
            + table.to_string(float_format="{:.4f}".format)
        )


@dataclass(frozen=True, eq=False, repr=False)
class OptimalThresholds:
    """The thresholds that classify this sample best.

    Attributes
    ----------
    thresholds : tuple
        Observed values of the marker, each the mildest on its more severe side. One is
        infinite if nobody should be assigned beyond it.
    tcf : Series
        The true class fractions there. They are optimistic, as the same data chose the thresholds.
    value : float
        The Youden index, or the distance to perfection.
    criterion, method, marker : str
        How they were chosen, and for what.
    """

    thresholds: tuple[Any, ...]
    tcf: pd.Series
    value: float
    criterion: str
    method: str
    marker: str
    _bootstrap: Callable[[int, Seed, int], Bootstrap]

    def bootstrap(self, nrep: int = 250, *, seed: Seed = None, n_jobs: int = 1) -> Bootstrap:
        """Refit the model and choose the thresholds anew in each replicate.

        Parameters
        ----------
        nrep, seed, n_jobs
            As in `NISelectionResults.bootstrap`.

        Returns
        -------
        Bootstrap
            With the replicates in `thresholds`, and their intervals from `conf_int`.
        """
        return self._bootstrap(nrep, seed, n_jobs)

    def conf_int(
        self, alpha: float = 0.05, *, nrep: int = 250, seed: Seed = None, n_jobs: int = 1
    ) -> pd.DataFrame:
        """Bootstrap percentile intervals for the thresholds.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        nrep, seed, n_jobs
            As in `NISelectionResults.bootstrap`.

        Returns
        -------
        DataFrame
            Columns `lower` and `upper`, a row a threshold.
        """
        significance(alpha)
        return self._bootstrap(nrep, seed, n_jobs).conf_int(alpha)

    def __repr__(self) -> str:
        criterion = "Youden index" if self.criterion == "youden" else "distance to perfection"
        fractions = ", ".join(f"{label}: {value:.4f}" for label, value in self.tcf.items())
        return (
            f"Optimal thresholds of {self.marker} ({method_label(self.method)}): "
            f"{_shown(self.thresholds)}, with {criterion} {self.value:.4f}\n"
            f"True class fractions (optimistic, as this sample chose the thresholds): {fractions}"
        )
