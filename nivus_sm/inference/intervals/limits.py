"""Confidence limits with lambda held at one value: what each way of making them must offer.

Every kind of interval starts from such limits. A profile then takes their union over lambda, as in
docs/method.md, "Profile intervals". To add a kind, subclass `Limits` and enter it in `kinds.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import Fit


@dataclass(frozen=True, eq=False)
class Reading:
    """What a measure's limits need of one fit.

    Attributes
    ----------
    values, se : ndarray, shape (n_parts,)
    shares : ndarray, shape (n_classes,), optional
        The prevalences under the same estimator.
    """

    values: FloatArray
    se: FloatArray
    shares: FloatArray | None


class Arms(NamedTuple):
    """The estimates, and how far their limits lie below and above for each unit of the quantile z.

    Wald's arms are the standard errors. Unlike the limits themselves, arms are smooth in lambda.
    Each has shape (n_parts, n_fits), or (n_fits,) for one part.
    """

    centre: FloatArray
    down: FloatArray
    up: FloatArray

    def of_part(self, position: int) -> "Arms":
        """Those of one part."""
        return Arms(self.centre[position], self.down[position], self.up[position])


Read = TypeVar("Read", bound=Reading)


class Limits(ABC, Generic[Read]):
    """One way to make confidence limits, with the tests that agree with them."""

    # Whether they need more of a fit than a standard error. Then a reading costs a second pass
    # over the subjects, an empty cell does no harm, and clusters take Student's t.
    allows_for_unseen = False
    # Whether a joint region is made on the logit scale.
    transforms = True

    @abstractmethod
    def name(self, measure: Measure) -> str:
        """What such an interval is called."""

    @abstractmethod
    def read(self, fit: Fit, measure: Measure, methods: Sequence[str]) -> list[Read]:
        """A reading for each estimator."""

    @abstractmethod
    def arms(
        self, measure: Measure, readings: Sequence[Read], z: FloatArray, spent: FloatArray
    ) -> Arms:
        """The arms of all the parts at some fits.

        Each fit has its quantile `z`, and has `spent` some of chi-squared on its own discrepancy.
        Both have shape (n_fits,).
        """

    @abstractmethod
    def ends(self, part: Part, arms: Arms, z: FloatArray | float) -> FloatArray:
        """The lower and the upper limit of one part, shape (2, n_fits)."""

    @abstractmethod
    def score(
        self, measure: Measure, reading: Read, part: int, value: float, spent: float = 0.0
    ) -> float:
        """The z at which a part's limit is at `value`: positive if the estimate is above it."""

    @abstractmethod
    def equality_statistic(
        self, fit: Fit, measure: Measure, method: str, added: FloatArray | None = None
    ) -> float:
        """The chi-squared statistic of the hypothesis that all the parts are equal.

        `added` is any further covariance of theirs, shape (n_parts, n_parts).
        """

    def table(
        self, measure: Measure, readings: Sequence[Read], quantiles: FloatArray
    ) -> FloatArray:
        """The limits of all the parts, shape (n_parts, 2, n_fits), each at its own quantile."""
        unspent = np.zeros(len(readings))
        arms = {z: self.arms(measure, readings, z + unspent, unspent) for z in set(quantiles)}
        parts = enumerate(zip(measure.parts, quantiles, strict=True))
        return np.array([self.ends(part, arms[z].of_part(k), z) for k, (part, z) in parts])
