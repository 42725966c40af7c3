"""The accuracy methods that fitted models and fully verified data share."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, listing, positive, significance, whole
from nivus_sm._typing import FloatArray, Seed
from nivus_sm.accuracy import fractions
from nivus_sm.accuracy.concordance import chance, concordance, measure_name
from nivus_sm.accuracy.estimators import PAPER_METHODS
from nivus_sm.accuracy.influence import Analysis, Estimates, Measure
from nivus_sm.accuracy.thresholds import CRITERIA, optimum
from nivus_sm.exceptions import EstimateWarning, SpecificationWarning, warn
from nivus_sm.inference.bootstrap import Statistic, best_cuts, concordances
from nivus_sm.inference.hypotheses import z_test
from nivus_sm.reporting import roc
from nivus_sm.reporting.bootstrap import Bootstrap
from nivus_sm.reporting.estimates import (
    INTERVAL_KINDS,
    AccuracyEstimate,
    MarkerComparison,
    method_label,
    warn_outside,
)
from nivus_sm.reporting.fractions import ClassEstimates, OptimalThresholds
from nivus_sm.study.markers import Marker, direction_note
from nivus_sm.study.records import Cohort

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AccuracyTools:
    """Every measure of a marker's accuracy, on whatever class weights a subclass supplies."""

    _cohort: Cohort
    _analysis: Analysis

    def _method(self, method: Any) -> str:
        """The estimator that the user's `method` names."""
        raise NotImplementedError

    def _vet(self, marker: Marker | None, methods: Sequence[str]) -> None:
        """Warn if these methods cannot be trusted with this marker."""

    def _profile(self, method: str, measure: Measure) -> Callable[[float], FloatArray] | None:
        """The profile interval as a function of alpha, if a lambda is estimated."""
        return None

    def _bootstrap(
        self, marker: Marker, statistic: Statistic, measure: str, columns: Sequence[str], *run: Any
    ) -> Bootstrap:
        """Bootstrap a statistic; `run` is nrep, seed and n_jobs."""
        raise NotImplementedError

    def vus(
        self, method: str = "msi", marker: Any = None, *, direction: str | None = None
    ) -> AccuracyEstimate:
        """The volume under the ROC surface of three classes.

        It is the probability that three subjects, one from each class, are in the right order
        of the marker. Chance is 1/6.

        Parameters
        ----------
        method : {"msi", "fi", "ipw", "pdr", "fi_alt", "naive", "spe"}
            The estimator, in any letter case. "spe" is the name of "pdr" on a MAR fit, and
            "naive" uses the verified subjects alone. On fully verified data all are the same.
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.

        Returns
        -------
        AccuracyEstimate
        """
        self._require(3, "vus", "auc")
        return self._concordance(*self._request(method, marker, direction))

    def auc(
        self, method: str = "msi", marker: Any = None, *, direction: str | None = None
    ) -> AccuracyEstimate:
        """The area under the ROC curve of two classes.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.

        Returns
        -------
        AccuracyEstimate
        """
        self._require(2, "auc", "vus() or pairwise_auc")
        return self._concordance(*self._request(method, marker, direction))

    def vus_table(
        self, methods: Sequence[str] = PAPER_METHODS, alpha: float = 0.05, kind: str = "wald"
    ) -> pd.DataFrame:
        """The VUS by several estimators.

        Parameters
        ----------
        methods : sequence of str
            The estimators, as in `vus`.
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "profile"}
            The kind of interval, as in `AccuracyEstimate.conf_int`.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, a row a method.
        """
        self._require(3, "vus_table", "auc_table")
        return self._method_table(methods, alpha, kind)

    def auc_table(
        self, methods: Sequence[str] = PAPER_METHODS, alpha: float = 0.05, kind: str = "wald"
    ) -> pd.DataFrame:
        """The AUC of two classes by several estimators.

        Parameters
        ----------
        methods, alpha, kind
            As in `vus_table`.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, a row a method.
        """
        self._require(2, "auc_table", "vus_table")
        return self._method_table(methods, alpha, kind)

    def pairwise_auc(
        self,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
        alpha: float = 0.05,
        kind: str = "wald",
    ) -> pd.DataFrame:
        """The AUC of each pair of classes, which shows where a marker does its work.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        alpha, kind
            As in `vus_table`.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, by the milder and the more severe class.
        """
        method, marker = self._request(method, marker, direction)
        labels, pairs = self._cohort.classes, list(combinations(range(self._n_classes), 2))
        rows = [_row(self._concordance(method, marker, pair), alpha, kind) for pair in pairs]
        index = [(labels[first], labels[second]) for first, second in pairs]
        return _titled(
            rows, pd.MultiIndex.from_tuples(index, names=["milder", "severer"]), "AUC", marker
        )

    def compare_markers(
        self, first: Any, second: Any, method: str = "msi", *, direction: Any = None
    ) -> MarkerComparison:
        """The paired difference between two markers' VUS, or AUC for two classes.

        Parameters
        ----------
        first, second : str, Series or array_like
            Columns of the data, or one value for each row. For FI and MSI, both belong in the
            disease formula.
        method : str
            As in `vus`.
        direction : str or pair of str, optional
            The markers' directions. The default is the main marker's, for both.

        Returns
        -------
        MarkerComparison
            First minus second.
        """
        directions = list(direction) if isinstance(direction, list | tuple) else [direction] * 2
        if len(directions) != 2:
            raise ValueError(
                f"direction={direction!r} must be one direction, or one for each marker."
            )
        method, one = self._request(method, first, directions[0], "first")
        method, two = self._request(method, second, directions[1], "second")
        name = measure_name(self._n_classes)
        both = self._estimate(method, [partial(concordance, m.ranking) for m in (one, two)], name)
        difference, cov = float(both.values[0] - both.values[1]), both.covariance
        variance = (
            max(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1], 0) if np.isfinite(cov).all() else np.inf
        )
        se = float(np.sqrt(variance))
        test = z_test("", "", difference, se, 0, "two-sided")
        estimates = pd.Series(both.values, [one.name, two.name])
        return MarkerComparison(
            difference, se, test.statistic, test.pvalue, estimates, name, method
        )

    def tcf(
        self,
        thresholds: Any,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> ClassEstimates:
        """The true class fractions: the share of each class that thresholds assign to it.

        Parameters
        ----------
        thresholds : pair, or scalar for two classes
            In the marker's own units, the one next to the mildest class first: rising for an
            increasing marker and falling for a decreasing one. A value exactly on a threshold
            goes to the more severe side.
        method, marker, direction
            As in `vus`.

        Returns
        -------
        ClassEstimates
            For two classes, the specificity and then the sensitivity.
        """
        return self._tcf(*self._request(method, marker, direction), thresholds)

    def predictive_values(
        self,
        thresholds: Any,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> ClassEstimates:
        """The share of the subjects assigned to each class who truly belong to it.

        Parameters
        ----------
        thresholds, method, marker, direction
            As in `tcf`.

        Returns
        -------
        ClassEstimates
            NaN, with a warning, for a class to which nobody is assigned.
        """
        method, marker = self._request(method, marker, direction)
        cuts = marker.read_thresholds(thresholds, self._n_classes)
        measures = fractions.predictive_values(marker, cuts)
        found = self._by_class("Predictive values", method, measures, marker, cuts)
        if found.estimate.isna().any():
            warn(
                f"Nobody is assigned to class {listing(found.estimate.index[found.estimate.isna()])}, "
                "so its predictive value is NaN. Choose thresholds within the marker's range.",
                EstimateWarning,
            )
        return found

    def prevalence(self, method: str = "msi") -> ClassEstimates:
        """Each class's share of all subjects, verified or not.

        Parameters
        ----------
        method : str
            As in `vus`.

        Returns
        -------
        ClassEstimates
        """
        method = self._method(method)
        self._vet(None, [method])
        return self._by_class("Prevalences", method, fractions.prevalences(self._n_classes))

    def roc_surface(
        self,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
        grid: int = 50,
    ) -> roc.RocSurface:
        """The ROC surface of three classes.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        grid : int
            The most values that each threshold takes, at evenly spaced quantiles of the marker.
            The table has at most ``grid * (grid + 1) / 2`` rows.

        Returns
        -------
        RocSurface
        """
        self._require(3, "roc_surface", "roc_curve")
        return roc.RocSurface(*self._roc(*self._request(method, marker, direction), grid))

    def roc_curve(
        self,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
        grid: int = 1000,
    ) -> roc.RocCurve:
        """The ROC curve of two classes.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        grid : int
            The most thresholds, at evenly spaced quantiles of the marker.

        Returns
        -------
        RocCurve
        """
        self._require(2, "roc_curve", "roc_surface")
        return roc.RocCurve(*self._roc(*self._request(method, marker, direction), grid))

    def optimal_thresholds(
        self,
        method: str = "msi",
        criterion: str = "youden",
        *,
        weights: Any = None,
        marker: Any = None,
        direction: str | None = None,
    ) -> OptimalThresholds:
        """The thresholds that classify best, found exactly among all of them.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        criterion : {"youden", "closest"}
            "youden" maximises (sum of the K class fractions - 1) / (K - 1). "closest" minimises
            their Euclidean distance from all being 1.
        weights : sequence or dict, optional
            How much each class matters, in class order or by label. They are rescaled to mean 1
            and multiply each class's term.

        Returns
        -------
        OptimalThresholds
        """
        criterion, importance = choice("criterion", criterion, CRITERIA), self._importance(weights)
        method, marker = self._request(method, marker, direction)
        milder = fractions.milder_shares(marker, self._analysis.weights(method))
        positions, value = optimum(milder, criterion, importance)
        tcf = pd.Series(fractions.fractions_at(milder, positions), self._class_index)
        warn_outside(tcf.to_numpy(), method, "true class fractions")
        statistic = partial(best_cuts, method, criterion, importance)
        columns = [f"threshold_{k}" for k in range(1, self._n_classes)]
        resampler = partial(self._bootstrap, marker, statistic, "thresholds", columns)
        thresholds = tuple(map(marker.label, marker.cuts[positions]))
        return OptimalThresholds(thresholds, tcf, value, criterion, method, marker.name, resampler)

    def plot_distributions(
        self,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw the marker's corrected distribution in each class beside the verified-only one.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
            The gap between a class's two curves is its verification bias.
        """
        method, marker = self._request(method, marker, direction)
        curves = {method: method_label(method)}
        if self._analysis.fit is not None:
            curves = {method: f"corrected ({curves[method]})"} | {"naive": "verified only"}
        shares = {
            label: fractions.milder_shares(marker, self._analysis.weights(name))
            for name, label in curves.items()
        }
        return roc.plot_distributions(marker, self._cohort.classes, shares, ax)

    def bootstrap(
        self,
        nrep: int = 250,
        *,
        seed: Seed = None,
        n_jobs: int = 1,
        methods: Sequence[str] = PAPER_METHODS,
    ) -> Bootstrap:
        """Resample the subjects, or their clusters, and repeat the whole estimation.

        A model's two equations are refitted in each replicate, with the same search and the
        same fixed lambda or penalty. Spline knots and centring stay as fitted.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same numbers whatever `n_jobs` and the joblib backend.
        n_jobs : int
            The number of joblib workers; -1 uses every core.
        methods : sequence of str
            The estimators, as in `vus`.

        Returns
        -------
        Bootstrap
        """
        names, marker = self._methods(methods), self._cohort.marker
        self._vet(marker, names)
        statistic = partial(concordances, names)
        return self._bootstrap(
            marker, statistic, measure_name(self._n_classes), names, nrep, seed, n_jobs
        )

    @property
    def _n_classes(self) -> int:
        return len(self._cohort.classes)

    @property
    def _class_index(self) -> pd.Index:
        return pd.Index(self._cohort.classes, name=self._cohort.class_name)

    def _require(self, n_classes: int, asked: str, other: str) -> None:
        if self._n_classes != n_classes:
            raise ValueError(
                f"{asked}() needs {n_classes} classes, but {self._cohort.class_name!r} has "
                f"{self._n_classes}: {listing(self._cohort.classes)}. Use {other}()."
            )

    def _methods(self, methods: Any) -> list[str]:
        names = [self._method(m) for m in ([methods] if isinstance(methods, str) else methods)]
        if not names:
            raise ValueError("methods is empty. Name at least one, such as ['msi'].")
        return list(dict.fromkeys(names))

    def _request(
        self, method: Any, marker: Any, direction: Any, unnamed: str = "marker"
    ) -> tuple[str, Marker]:
        cohort = self._cohort
        method, marker = self._method(method), cohort.other_marker(marker, direction, unnamed)
        if marker is not cohort.marker and (
            note := direction_note(marker, cohort.outcome, cohort.classes)
        ):
            warn(note, SpecificationWarning)
        self._vet(marker, [method])
        return method, marker

    def _importance(self, weights: Any) -> FloatArray:
        classes = self._cohort.classes
        given = [1.0] * len(classes) if weights is None else weights
        if isinstance(given, Mapping | pd.Series):
            given = [given[label] for label in classes] if set(given.keys()) == set(classes) else []
        if np.shape(given) != (len(classes),):
            raise ValueError(
                f"weights={weights!r} must give one number for each of {listing(classes)}."
            )
        values = np.array([positive("Each of weights", weight) for weight in given])
        return values / values.mean()

    def _estimate(self, method: str, measures: Sequence[Measure], quantity: str) -> Estimates:
        found = self._analysis.estimate(method, measures)
        warn_outside(found.values, method, quantity)
        return found

    def _concordances(
        self, methods: Sequence[str], marker: Marker, pair: tuple[int, int] | None = None
    ) -> list[AccuracyEstimate]:
        size = self._n_classes if pair is None else 2
        name, measure = measure_name(size), partial(concordance, marker.ranking, classes=pair)
        found = self._analysis.estimate_jointly([(method, measure) for method in methods])
        estimates = []
        for row, method in enumerate(methods):
            warn_outside(found.values[row : row + 1], method, name)
            estimate = AccuracyEstimate(
                estimate=float(found.values[row]),
                se=float(found.se[row]),
                measure=name,
                method=method,
                marker=marker.name,
                chance=chance(size),
                prevalence=pd.Series(
                    found.shares[row] / found.shares[row].sum(), self._class_index
                ),
                influence=pd.Series(
                    found.influence[row], self._cohort.rows.index, name="influence", copy=False
                ),
                _profile=self._profile(method, measure),
                _bootstrap=partial(
                    self._bootstrap, marker, partial(concordances, [method]), name, [method]
                ),
            )
            estimates.append(estimate)
        return estimates

    def _concordance(
        self, method: str, marker: Marker, pair: tuple[int, int] | None = None
    ) -> AccuracyEstimate:
        return self._concordances([method], marker, pair)[0]

    def _method_table(self, methods: Any, alpha: float, kind: str) -> pd.DataFrame:
        names, marker = self._methods(methods), self._cohort.marker
        alpha, kind = significance(alpha), choice("kind", kind, INTERVAL_KINDS)
        self._vet(marker, names)
        rows = [_row(found, alpha, kind) for found in self._concordances(names, marker)]
        return _titled(rows, pd.Index(names, name="method"), measure_name(self._n_classes), marker)

    def _tcf(self, method: str, marker: Marker, thresholds: Any) -> ClassEstimates:
        cuts = marker.read_thresholds(thresholds, self._n_classes)
        measures = fractions.class_fractions(marker, cuts)
        return self._by_class("True class fractions", method, measures, marker, cuts)

    def _by_class(
        self,
        quantity: str,
        method: str,
        measures: Sequence[Measure],
        marker: Marker | None = None,
        cuts: Any = (),
    ) -> ClassEstimates:
        found, index = self._estimate(method, measures, quantity.lower()), self._class_index
        undefined = np.where(np.isnan(found.values), np.nan, 1)
        return ClassEstimates(
            pd.Series(found.values, index, name="estimate"),
            pd.Series(found.se * undefined, index, name="se"),
            pd.DataFrame(found.covariance * np.outer(undefined, undefined), index, index),
            quantity,
            method,
            None if marker is None else marker.name,
            () if marker is None else tuple(map(marker.label, cuts)),
        )

    def _roc(self, method: str, marker: Marker, grid: int) -> tuple[Any, ...]:
        positions = fractions.quantile_cuts(marker, whole("grid", grid, 2))
        milder = fractions.milder_shares(marker, self._analysis.weights(method))
        table = roc.roc_table(marker, milder, positions)
        warn_outside(table.iloc[:, -self._n_classes :].to_numpy(), method, "true class fractions")
        return table, self._cohort.classes, method, marker.name, partial(self._tcf, method, marker)


def _row(found: AccuracyEstimate, alpha: float, kind: str) -> list[float]:
    return [found.estimate, found.se, *found.conf_int(alpha, kind)]


def _titled(rows: list[list[float]], index: pd.Index, measure: str, marker: Marker) -> pd.DataFrame:
    columns = pd.Index(["estimate", "se", "lower", "upper"], name=f"{measure} of {marker.name}")
    return pd.DataFrame(rows, index, columns)
