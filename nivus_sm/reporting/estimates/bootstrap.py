"""Bootstrap replicates as tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, counted, only_if, significance
from nivus_sm._typing import FloatArray, Seed
from nivus_sm.accuracy.measure import Measure
from nivus_sm.exceptions import ConvergenceWarning, EstimateWarning, warn
from nivus_sm.fitting.robust.pool import FEWEST_DRAWN, drawn_by_stratum
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap.replicates import run_replicates
from nivus_sm.inference.bootstrap.resampling import (
    Alternatives,
    Resampling,
    Statistic,
    percentile_ends,
)
from nivus_sm.reporting.text.words import marker_names, remarks, titled
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Reported):
    """Bootstrap replicates, a row each. A failed replicate stays, as a row of NaN.

    Attributes
    ----------
    estimates : DataFrame
        The statistic, a column a method or part. `vus`, `auc`, `hum` and `thresholds` are its
        other names.
    params : DataFrame
        The coefficients; no columns for fully verified data. As in a fit's own `params`, an
        unbounded one is the large number at which the search stopped.
    failures : Series
        Why each failed replicate failed.
    measure, marker : str
        What was bootstrapped.
    """

    estimates: pd.DataFrame
    params: pd.DataFrame
    failures: pd.Series
    measure: str
    marker: str
    _limits: pd.DataFrame
    _label: Callable[[float], Any] | None
    _over_range: FloatArray | None = None
    _reading: str = ""
    _title: str = ""

    @property
    def vus(self) -> pd.DataFrame:
        """The VUS, a column a method."""
        return self._named("VUS")

    @property
    def auc(self) -> pd.DataFrame:
        """The AUC, a column a method."""
        return self._named("AUC")

    @property
    def hum(self) -> pd.DataFrame:
        """The HUM, which is the VUS of three classes and the AUC of two, a column a method."""
        return self.estimates if self.measure in ("AUC", "VUS") else self._named("HUM")

    @property
    def thresholds(self) -> pd.DataFrame:
        """The optimal thresholds."""
        estimates = self._named("thresholds")
        return self._labelled(estimates)

    @property
    def n_failed(self) -> int:
        """The number of replicates that gave no estimate."""
        return len(self.failures)

    @property
    def n_unbounded(self) -> int:
        """The number of replicates with a boundary or separation. Their estimates are used."""
        return int(np.isinf(self._limits.to_numpy()).any(axis=1).sum())

    @property
    def n_undefined(self) -> pd.Series:
        """For each column, the replicates that were fitted but have no value of it."""
        if self._over_range is None:
            return self.estimates.isna().sum() - self.n_failed
        undefined = np.isnan(self._over_range[..., : self.estimates.shape[1]]).all(axis=1)
        return pd.Series(undefined.sum(axis=0), self.estimates.columns)

    @property
    def n_infinite(self) -> pd.Series:
        """For each column, the replicates in which it is infinite. They are used."""
        return np.isinf(self.estimates).sum()

    def conf_int(
        self, alpha: float = 0.05, which: Literal["estimates", "params"] = "estimates"
    ) -> pd.DataFrame:
        """Percentile intervals from the replicates that have a value.

        Under an assumed range of lambda, or bounds for the never verified, they span the
        intervals at all those values. Those of thresholds are wider than the percentiles of
        `thresholds`, as `OptimalThresholds.conf_int` explains.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        which : {"estimates", "params"}
            With "params", unbounded coefficients count as infinite.

        Returns
        -------
        DataFrame
            Columns `lower` and `upper`, and a row for each column of the replicates.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> auc.bootstrap(50, seed=1).conf_int().round(1).to_numpy().tolist()
        [[0.7, 0.8]]
        """
        alpha = significance(alpha)
        of_params = choice("which", which, ("estimates", "params")) == "params"
        table = (self._limits if of_params else self.estimates).drop(index=self.failures.index)
        if not len(table):
            raise ValueError(
                f"Every replicate failed: {_reasons(self.failures)}. Simplify the formulas."
            )
        values, size = table.to_numpy()[:, None], self.estimates.shape[1]
        if self._over_range is not None:
            values = np.split(self._over_range, [size], axis=2)[of_params]
        # Nothing lies between two levels of a marker, or between a number and infinity.
        ends = percentile_ends(values, alpha, not of_params and self._label is None)
        result = pd.DataFrame(ends, table.columns, ["lower", "upper"])
        return result if of_params else self._labelled(result)

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if self._label is None else table.apply(lambda part: part.map(self._label))

    def _named(self, measure: str) -> pd.DataFrame:
        if measure != self.measure:
            own = self.measure.lower() if hasattr(Bootstrap, self.measure.lower()) else "estimates"
            raise AttributeError(f"This bootstrap is of the {self.measure}: use .{own}.")
        return self.estimates

    def _report(self) -> Report:
        title = (
            f"Bootstrap of the {self._title or self.measure}: {len(self.estimates)} replicates, "
            f"{self.n_failed} failed, {self.n_unbounded} with unbounded coefficients"
        )
        notes = [only_if(self.n_failed, f"Failures: {_reasons(self.failures)}"), self._reading]
        if self.n_failed == len(self.estimates):
            return Report(title, notes=notes)
        table = self.conf_int()
        if self._label is None:
            se = self.estimates.mask(np.isinf(self.estimates)).std()
            table.insert(0, "se", se.mask(self.n_infinite > 0, np.inf))
            counts = {"undefined": self.n_undefined, "infinite": self.n_infinite}
            table = table.assign(**{name: x for name, x in counts.items() if x.any()})
        return Report(f"{title}\n95% percentile intervals:", [Table.of_frame(table, ".4f")], notes)


def _reasons(failures: pd.Series) -> str:
    return "; ".join(f"{reason} ({count})" for reason, count in failures.value_counts().items())


def run_bootstrap(
    analysis: Analysis,
    measure: Measure,
    statistic: Statistic,
    methods: Sequence[str],
    columns: Sequence[Any],
    nrep: int,
    seed: Seed,
    n_jobs: int,
    threshold_label: Callable[[float], Any] | None = None,
    alternatives: Alternatives | None = None,
) -> Bootstrap:
    """Make the replicates, and say how many failed. If they are thresholds, they have labels."""
    fit, names = analysis.fit, analysis.param_names
    doubts = [
        part(weights).doubt for weights in map(fit.weights, methods) for part in measure.parts
    ]
    drawing = fit.sample, fit.sampling, fit.resampler(), analysis.to_user
    task = Resampling(*drawing, measure, statistic, methods, np.array(doubts), alternatives)
    replicates = run_replicates(task, nrep, seed, n_jobs, "Bootstrap")
    index = pd.RangeIndex(len(replicates), name="replicate")

    def table(rows: list[FloatArray | None], names: Sequence[str]) -> pd.DataFrame:
        blank = np.full(len(names), np.nan)
        return pd.DataFrame(np.array([blank if r is None else r for r in rows]), index, list(names))

    failures = pd.Series([r.failure for r in replicates], index, dtype=object).dropna()
    if len(failures):
        warn(
            f"{len(failures)} of {len(replicates)} bootstrap replicates failed: "
            f"{_reasons(failures)}. The intervals use the rest, and may be too short if many "
            "failed.",
            ConvergenceWarning,
        )
    over_range = [r.over_range for r in replicates if r.over_range is not None]
    bootstrap = Bootstrap(
        table([r.values for r in replicates], columns),
        table([r.params for r in replicates], names),
        failures,
        measure.name,
        marker_names(measure),
        table([r.limits for r in replicates], names),
        threshold_label,
        np.array(over_range) if over_range else None,
        " ".join(remarks(analysis, methods[0], measure)),
        titled(measure),
    )
    if (undefined := bootstrap.n_undefined).any():
        warn(
            f"{undefined.idxmax()!r} is undefined in {undefined.max()} of {len(replicates)} "
            "replicates, as when nobody of some class or result is drawn (see n_undefined). Its "
            "interval uses the rest, and may be too short: prefer conf_int().",
            EstimateWarning,
        )
    if fit.sample.pool is not None and fit.sampling.clusters is None:
        _warn_of_small_strata(fit.sample)
    spread = bootstrap.estimates.max() - bootstrap.estimates.min()
    if measure.parts and len(replicates) >= 20 and not over_range and (spread == 0).any():
        warn(
            f"{(spread == 0).idxmax()!r} is the same in every replicate, as when a cell is empty, "
            "so its bootstrap interval has no width. Report conf_int(), which allows for that.",
            EstimateWarning,
        )
    return bootstrap


def _warn_of_small_strata(sample: Sample) -> None:
    """A resample keeps each stratum's draw at its size, and so cannot vary a draw of one."""
    drawn = drawn_by_stratum(sample)
    has_others = np.bincount(np.array(sample.pool), ~sample.verified) > 0
    if n_small := int(np.sum(has_others & (drawn < FEWEST_DRAWN))):
        strata = counted(n_small, "stratum", "strata")
        warn(
            f"The follow-up drew fewer than {FEWEST_DRAWN} subjects in {strata}, so the bootstrap "
            "understates the error of the draw. Report the estimate's conf_int().",
            EstimateWarning,
        )
