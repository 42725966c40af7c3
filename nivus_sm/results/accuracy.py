"""The accuracy methods that every kind of results has."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import pandas as pd

from nivus_sm._arguments import choice, flag, listing, proportion
from nivus_sm._typing import Seed
from nivus_sm.accuracy import fractions, two_classes
from nivus_sm.accuracy.concordance import chance, overall
from nivus_sm.accuracy.thresholds import CRITERIA
from nivus_sm.exceptions import EstimateWarning, SpecificationWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap import concordances
from nivus_sm.reporting import roc
from nivus_sm.reporting.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.estimates import (
    AccuracyEstimate,
    MarkerComparison,
    accuracy_estimate,
    compare,
    estimate_table,
)
from nivus_sm.reporting.fractions import (
    ClassEstimates,
    OptimalThresholds,
    class_estimates,
    class_fractions_at,
    optimal_thresholds,
)
from nivus_sm.reporting.sensitivity import Sensitivity, run_sensitivity
from nivus_sm.reporting.subgroups import SubgroupAccuracy, accuracy_by
from nivus_sm.reporting.two_classes import (
    DiagnosticTable,
    OperatingPoint,
    diagnostic_table,
    operating_point,
)
from nivus_sm.reporting.words import unmodelled_marker_note
from nivus_sm.study.labels import require_classes
from nivus_sm.study.markers import Marker, direction_note
from nivus_sm.study.parameters import read_importance, read_specificities
from nivus_sm.study.records import Cohort

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AccuracyMethods:
    """Each method reads its arguments, names a measure, and hands that to the fit."""

    def __init__(self, cohort: Cohort, analysis: Analysis) -> None:
        self._cohort, self._analysis = cohort, analysis

    def vus(
        self, method: str | None = None, marker: Any = None, *, direction: str | None = None
    ) -> AccuracyEstimate:
        """The volume under the ROC surface of three classes.

        It is the probability that three subjects, one from each class, are in the right order
        of the marker. Chance is 1/6.

        Parameters
        ----------
        method : {"msi", "fi", "ipw", "pdr", "fi_alt", "naive", "spe"}
            The estimator, in any letter case; by default "msi". "spe" is the name of "pdr" on a
            MAR fit, and "naive" uses the verified alone. On fully verified data all are the same.
            A robust fit has "dr", its default, "ipw" and "naive".
        marker : str, Series or array_like, optional
            Another marker: a column of the data, or one value for each row.
        direction : {"increasing", "decreasing"}, optional
            That marker's direction, if it differs from the main marker's.

        Returns
        -------
        AccuracyEstimate
        """
        self._require(3, "vus", "auc")
        return self._overall(*self._request(method, marker, direction))

    def auc(
        self, method: str | None = None, marker: Any = None, *, direction: str | None = None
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
        return self._overall(*self._request(method, marker, direction))

    def hum(
        self, method: str | None = None, marker: Any = None, *, direction: str | None = None
    ) -> AccuracyEstimate:
        """The hypervolume under the ROC manifold of two to six classes.

        It is the probability that K subjects, one from each class, are in the right order of the
        marker, with ties broken at random. Chance is 1/K!. It is the AUC of two classes and the
        VUS of three.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.

        Returns
        -------
        AccuracyEstimate
        """
        return self._overall(*self._request(method, marker, direction))

    def vus_table(
        self, methods: Sequence[str] | None = None, alpha: float = 0.05, kind: str | None = None
    ) -> pd.DataFrame:
        """The VUS by several estimators.

        Parameters
        ----------
        methods : sequence of str
            The estimators, as in `vus`; by default the paper's four.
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
        self, methods: Sequence[str] | None = None, alpha: float = 0.05, kind: str | None = None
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

    def hum_table(
        self, methods: Sequence[str] | None = None, alpha: float = 0.05, kind: str | None = None
    ) -> pd.DataFrame:
        """The HUM of any number of classes by several estimators.

        Parameters
        ----------
        methods, alpha, kind
            As in `vus_table`.

        Returns
        -------
        DataFrame
            Columns `estimate`, `se`, `lower` and `upper`, a row a method.
        """
        return self._method_table(methods, alpha, kind)

    def accuracy_by(
        self,
        by: Any,
        method: str | None = None,
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> SubgroupAccuracy:
        """The AUC, VUS or HUM in each subgroup, from this one fit, with a test that they are equal.

        Parameters
        ----------
        by : str, Series or array_like
            A column of the data, or one label for each row. For FI and MSI it belongs in the
            disease formula, with its interaction with the marker.
        method, marker, direction
            As in `vus`.

        Returns
        -------
        SubgroupAccuracy
        """
        return accuracy_by(
            self._cohort, self._analysis, *self._request(method, marker, direction), by
        )

    def diagnostic_table(
        self,
        threshold: Any = None,
        method: str | None = None,
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> DiagnosticTable:
        """Sensitivity, specificity, predictive values, likelihood ratios and prevalence.

        Parameters
        ----------
        threshold : scalar, optional
            The mildest value that counts as positive. A yes/no test needs none.
        method, marker, direction
            As in `vus`.

        Returns
        -------
        DiagnosticTable
        """
        self._require(2, "diagnostic_table", "tcf() and predictive_values")
        return diagnostic_table(
            self._analysis, *self._request(method, marker, direction), threshold
        )

    def partial_auc(
        self,
        specificity: tuple[float, float] = (0.9, 1),
        method: str | None = None,
        marker: Any = None,
        *,
        direction: str | None = None,
        standardized: bool = False,
    ) -> AccuracyEstimate:
        """The area under the ROC curve of two classes, over a range of specificity.

        Parameters
        ----------
        specificity : pair of float
            The range. The area is at most its width.
        method, marker, direction
            As in `vus`.
        standardized : bool
            Whether to rescale it as McClish did, so that chance is 1/2 and perfection 1.

        Returns
        -------
        AccuracyEstimate
        """
        self._require(2, "partial_auc", "vus() or pairwise_auc")
        method, marker = self._request(method, marker, direction)
        measure, useless = two_classes.partial_auc(
            marker, *read_specificities(specificity), flag("standardized", standardized)
        )
        return accuracy_estimate(self._analysis, method, measure, self._cohort.rows.index, useless)

    def at_specificity(
        self,
        specificity: float,
        method: str | None = None,
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> OperatingPoint:
        """The sensitivity at the mildest threshold that has at least this specificity.

        Parameters
        ----------
        specificity : float
            Between 0 and 1.
        method, marker, direction
            As in `vus`.

        Returns
        -------
        OperatingPoint
            With the `threshold`, and intervals that allow for choosing it.
        """
        self._require(2, "at_specificity", "optimal_thresholds")
        chosen, target = (
            self._request(method, marker, direction),
            proportion("specificity", specificity),
        )
        return operating_point(self._analysis, *chosen, 0, target, self._cohort.rows.index)

    def at_sensitivity(
        self,
        sensitivity: float,
        method: str | None = None,
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> OperatingPoint:
        """The specificity at the most severe threshold that has at least this sensitivity.

        Parameters
        ----------
        sensitivity : float
            Between 0 and 1.
        method, marker, direction
            As in `vus`.

        Returns
        -------
        OperatingPoint
            With the `threshold`, and intervals that allow for choosing it.
        """
        self._require(2, "at_sensitivity", "optimal_thresholds")
        chosen, target = (
            self._request(method, marker, direction),
            proportion("sensitivity", sensitivity),
        )
        return operating_point(self._analysis, *chosen, 1, target, self._cohort.rows.index)

    def pairwise_auc(
        self,
        method: str | None = None,
        marker: Any = None,
        *,
        direction: str | None = None,
        alpha: float = 0.05,
        kind: str | None = None,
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
        index = [(labels[first], labels[second]) for first, second in pairs]
        tables = [
            estimate_table(self._analysis, overall(marker, 2, pair), [method], alpha, kind)
            for pair in pairs
        ]
        return pd.concat(tables).set_axis(
            pd.MultiIndex.from_tuples(index, names=["milder", "severer"])
        )

    def compare_markers(
        self, first: Any, second: Any, method: str | None = None, *, direction: Any = None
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
        return compare(self._analysis, method, one, two)

    def bootstrap(
        self,
        nrep: int = 250,
        *,
        seed: Seed = None,
        n_jobs: int = 1,
        methods: Sequence[str] | None = None,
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
        names, measure = self._methods(methods), overall(self._cohort.marker, self._n_classes)
        statistic = partial(concordances, names)
        return run_bootstrap(self._analysis, measure, statistic, names, nrep, seed, n_jobs)

    def sensitivity(
        self, lambdas: Any = None, method: str | None = None, *, alpha: float = 0.05
    ) -> Sensitivity:
        """The VUS, or the AUC of two classes, over assumed values of lambda.

        Parameters
        ----------
        lambdas : sequence, dict or DataFrame, optional
            A flat list of values, of which every combination is tried; a dict of such lists by
            class; or a list of points such as ``[(0, 0), (-2, -1)]``. The default runs from -4 to 4
            in steps of 0.5, and on to take in the estimate and all of the likelihood region.
        method : str
            As in `vus`.
        alpha : float
            One minus the confidence level of the Wald intervals.

        Returns
        -------
        Sensitivity
        """
        method, marker = self._request(method, None, None)
        measure = overall(marker, self._n_classes)
        return run_sensitivity(self._analysis, measure, method, lambdas, alpha)

    def tcf(
        self,
        thresholds: Any,
        method: str | None = None,
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> ClassEstimates:
        """The true class fractions: the share of each class that thresholds assign to it.

        Parameters
        ----------
        thresholds : sequence of one fewer than the classes, or a scalar for two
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
        return class_fractions_at(
            self._analysis, *self._request(method, marker, direction), thresholds
        )

    def predictive_values(
        self,
        thresholds: Any,
        method: str | None = None,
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
        measure = fractions.predictive_values(marker, cuts, self._cohort.classes)
        found = class_estimates(self._analysis, method, measure)
        if found.estimate.isna().any():
            warn(
                "Nobody is assigned to class "
                f"{listing(found.estimate.index[found.estimate.isna()])}, so its predictive value "
                "is NaN. Choose thresholds within the marker's range.",
                EstimateWarning,
            )
        return found

    def prevalence(self, method: str | None = None) -> ClassEstimates:
        """Each class's share of all subjects, verified or not.

        Parameters
        ----------
        method : str
            As in `vus`.

        Returns
        -------
        ClassEstimates
        """
        measure = fractions.prevalences(self._cohort.classes)
        return class_estimates(self._analysis, self._analysis.fit.method(method), measure)

    def roc_surface(
        self,
        method: str | None = None,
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
        return roc.RocSurface.of(self._analysis, *self._request(method, marker, direction), grid)

    def roc_curve(
        self,
        method: str | None = None,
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
        return roc.RocCurve.of(self._analysis, *self._request(method, marker, direction), grid)

    def optimal_thresholds(
        self,
        method: str | None = None,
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
        criterion = choice("criterion", criterion, CRITERIA)
        importance = read_importance(self._cohort.classes, weights)
        method, marker = self._request(method, marker, direction)
        return optimal_thresholds(self._analysis, method, marker, criterion, importance)

    def plot_distributions(
        self,
        method: str | None = None,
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
        return roc.plot_distributions(self._analysis, *self._request(method, marker, direction), ax)

    @property
    def _n_classes(self) -> int:
        return len(self._cohort.classes)

    def _require(self, count: int, asked: str, other: str) -> None:
        require_classes(self._cohort.class_name, self._cohort.classes, count, asked, other)

    def _methods(self, methods: Any) -> list[str]:
        """The estimators named, for the main marker."""
        fit = self._analysis.fit
        given = [methods] if isinstance(methods, str) else methods
        names = list(dict.fromkeys(map(fit.method, fit.usual_methods if given is None else given)))
        if not names:
            raise ValueError(
                f"methods is empty. Name at least one, such as [{fit.method(None)!r}]."
            )
        self._vet(self._cohort.marker, names)
        return names

    def _request(
        self, method: Any, marker: Any, direction: Any, unnamed: str = "marker"
    ) -> tuple[str, Marker]:
        """The estimator and the marker named."""
        cohort = self._cohort
        method = self._analysis.fit.method(method)
        marker = cohort.other_marker(marker, direction, unnamed)
        if marker is not cohort.marker and (
            note := direction_note(marker, cohort.sample, cohort.classes)
        ):
            warn(note, SpecificationWarning)
        self._vet(marker, [method])
        return method, marker

    def _vet(self, marker: Marker, methods: Sequence[str]) -> None:
        if note := unmodelled_marker_note(self._cohort, self._analysis.fit, marker, methods):
            warn(note, SpecificationWarning)

    def _overall(self, method: str, marker: Marker) -> AccuracyEstimate:
        measure = overall(marker, self._n_classes)
        return accuracy_estimate(
            self._analysis, method, measure, self._cohort.rows.index, chance(self._n_classes)
        )

    def _method_table(self, methods: Any, alpha: float, kind: Any) -> pd.DataFrame:
        measure = overall(self._cohort.marker, self._n_classes)
        return estimate_table(self._analysis, measure, self._methods(methods), alpha, kind)
