"""The table of counts that a study of a yes/no test expects, analysed as if it had been observed.

So a plan needs no formula of its own. See docs/method.md, "Planning a study".
"""

from dataclasses import dataclass

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.two_classes import diagnostic_table
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.finding import Given
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import UNVERIFIED, Sample


@dataclass(frozen=True)
class ExpectedTable:
    """What is guessed of the test, and the shares of negatives and positives to be `verified`."""

    prevalence: float
    sensitivity: float
    specificity: float
    verified: tuple[float, float]

    @property
    def shares(self) -> FloatArray:
        """Of the healthy, the diseased and the unverified, by result: shape (3, 2)."""
        healthy = (1 - self.prevalence) * np.array([self.specificity, 1 - self.specificity])
        diseased = self.prevalence * np.array([1 - self.sensitivity, self.sensitivity])
        chances = np.array(self.verified)
        return np.array(
            [healthy * chances, diseased * chances, (healthy + diseased) * (1 - chances)]
        )

    def analysed(self, size: float, parts: list[str]) -> Origin:
        """Some parts of the diagnostic table, under missing at random, with so many enrolled."""
        outcomes, results = np.nonzero(self.shares)
        counts, positive = size * self.shares[outcomes, results], self.shares[:, 1].sum()
        standardised = (results - positive) / np.sqrt(positive * (1 - positive))
        design = np.array([np.ones(len(counts)), standardised])
        outcome = np.where(outcomes < 2, outcomes, UNVERIFIED)
        odds = None if min(self.verified) < 1 else np.zeros(len(counts))
        equations = Equations(Sample(design, design, outcome, 2, counts, odds), False)
        fit = RobustFit.of(equations, Given(np.zeros((2, 1))), Sampling(repeats=counts))
        measure = diagnostic_table(Marker("test", 1.0 * results), np.ones(1), parts)
        return origin_from(Analysis(fit), DOUBLY_ROBUST, measure)
