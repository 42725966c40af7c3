"""What every estimate can do, written once."""

from functools import cached_property, partial
from typing import Any

import pandas as pd

from nivus_sm._typing import FloatArray, Seed
from nivus_sm.accuracy.measure import Measure
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.cautions import vet
from nivus_sm.inference.intervals.ends import Origin
from nivus_sm.inference.intervals.resampling import measured
from nivus_sm.reporting.estimates.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.estimates.sensitivity import Sensitivity, run_sensitivity
from nivus_sm.reporting.text.notebook import Printed
from nivus_sm.reporting.text.words import warn_outside


class Estimate(Printed):
    """What every estimate can do."""

    _origin: Origin

    @cached_property
    def range(self) -> Any:
        """The least and the greatest estimate in an assumed range of lambda; None without one.

        A pair, or a frame of `lower` and `upper` if the estimate has several parts.
        """
        ends = self._origin.extremes
        return None if ends is None else self._labelled(ends)

    def worst_case(self) -> Any:
        """The least and the greatest value, if each unverified subject may be of any class.

        These bounds assume nothing, and leave out sampling error. Each is attained by some
        classes of the unverified. For the VUS and the HUM they are not proven to be the widest.

        Returns
        -------
        tuple or DataFrame
            As from `conf_int`.
        """
        return self._labelled(self._origin.worst_case)

    def _labelled(self, ends: FloatArray) -> Any:
        estimate: Any = vars(self)["estimate"]
        if isinstance(estimate, pd.Series):
            return pd.DataFrame(ends, estimate.index.copy(), ["lower", "upper"])
        return tuple(ends[0].tolist())

    def bootstrap(self, nrep: int = 250, *, seed: Seed = None, n_jobs: int = 1) -> Bootstrap:
        """Bootstrap this estimate, refitting the model if there is one.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same numbers whatever `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 uses every core.

        Returns
        -------
        Bootstrap
            With a column for each part of the estimate.
        """
        origin, labels = self._origin, self._origin.measure.labels
        vet(origin, "profile")
        columns = [origin.method] if labels == [origin.measure.name] else labels
        statistic = partial(measured, origin.method)
        return run_bootstrap(
            origin.analysis, origin.measure, statistic, columns, nrep, seed, n_jobs
        )

    def sensitivity(self, lambdas: Any = None, *, alpha: float = 0.05) -> Sensitivity:
        """The estimate over assumed values of lambda.

        Parameters
        ----------
        lambdas, alpha
            As in `NISelectionResults.sensitivity`.

        Returns
        -------
        Sensitivity
            With a row for each lambda and each part of the estimate.
        """
        origin = self._origin
        return run_sensitivity(origin.analysis, origin.measure, origin.method, lambdas, alpha)


def origin_of(estimate: Any) -> Origin:
    """What an estimate remembers, or an error if it is no estimate."""
    if not isinstance(estimate, Estimate):
        raise TypeError(
            "measure must give an estimate, as in lambda r: r.tcf((5.7, 6.5)), but gave a "
            f"{type(estimate).__name__}. Leave out any .estimate or .conf_int()."
        )
    return vars(estimate)["_origin"]


def checked_origin(analysis: Analysis, method: str, measure: Measure, *found: Any) -> Origin:
    """`Origin.of`, with a warning if a proportion is out of range."""
    origin = Origin.of(analysis, method, measure, *found)
    warn_outside(origin.values[measure.proportions], method, measure.name)
    return origin
