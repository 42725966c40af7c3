"""Accuracy where every subject was verified, with no model."""

from collections.abc import Sequence
from typing import Any

from nivus_sm._arguments import choice
from nivus_sm._typing import Label
from nivus_sm.accuracy.estimators import ESTIMATORS, FULL_DATA, NAIVE
from nivus_sm.accuracy.influence import Analysis
from nivus_sm.face.by_class import AccuracyByClass
from nivus_sm.face.overall import OverallAccuracy
from nivus_sm.inference.bootstrap import Resampling, Statistic
from nivus_sm.reporting.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.estimates import AccuracyEstimate
from nivus_sm.study.markers import Marker
from nivus_sm.study.reading import read_cohort


class EmpiricalAccuracy(OverallAccuracy, AccuracyByClass):
    """Fully verified data, with the accuracy methods of a fitted model.

    It has `vus`, `auc`, `pairwise_auc`, `compare_markers`, `tcf`, `predictive_values`,
    `prevalence`, `roc_surface`, `roc_curve`, `optimal_thresholds`, `plot_distributions` and
    `bootstrap`. With everybody verified there is one estimator, which results call "full".

    Parameters
    ----------
    marker, disease : str, Series or array_like
        Columns of `data`, or without it the values themselves.
    data : DataFrame or dict of arrays, optional
        A pandas or polars frame.
    classes : sequence, optional
        The labels from least to most severe, as in `NISelectionModel`.
    direction : {"increasing", "decreasing"}
        How the marker changes with severity.
    missing : {"drop", "raise"}
        What to do with rows that lack the marker. Dropping them gives a warning. A missing
        class is always an error.
    groups : str, Series or array_like, optional
        Clusters, for the standard errors and the bootstrap.

    Attributes
    ----------
    classes : tuple
        The labels, least severe first.
    marker : str
        The marker's name.
    nobs : int
        The number of subjects.
    """

    def __init__(
        self,
        marker: Any,
        disease: Any,
        data: Any = None,
        *,
        classes: Sequence[Label] | None = None,
        direction: str = "increasing",
        missing: str = "drop",
        groups: Any = None,
    ) -> None:
        cohort = read_cohort(
            marker, disease, data, classes=classes, direction=direction, missing=missing
        )
        self._cohort = cohort
        self._analysis = Analysis(
            cohort.sample, None, None if groups is None else cohort.clusters(groups)
        )
        self.classes, self.marker, self.nobs = cohort.classes, cohort.marker.name, cohort.sample.n

    def _method(self, method: Any) -> str:
        choice("method", method, [FULL_DATA, *ESTIMATORS, NAIVE])
        return FULL_DATA

    def _bootstrap(
        self, marker: Marker, statistic: Statistic, measure: str, columns: Sequence[str], *run: Any
    ) -> Bootstrap:
        resampling = Resampling(
            self._cohort.sample, marker, self._analysis.clusters, None, statistic
        )
        return run_bootstrap(resampling, measure, columns, [], *run)

    def __repr__(self) -> str:
        classes = " < ".join(map(str, self.classes))
        return f"<EmpiricalAccuracy of {self.marker}: {self.nobs} subjects, classes {classes}>"


def empirical_vus(
    marker: Any,
    disease: Any,
    *,
    classes: Sequence[Label] | None = None,
    direction: str = "increasing",
    missing: str = "drop",
) -> AccuracyEstimate:
    """The volume under the ROC surface of fully verified data.

    Parameters
    ----------
    marker, disease : Series or array_like
        Each subject's marker and class. There must be three classes.
    classes, direction, missing
        As in `EmpiricalAccuracy`.

    Returns
    -------
    AccuracyEstimate

    Examples
    --------
    >>> empirical_vus([1, 2, 3, 4, 5, 6], [1, 2, 1, 3, 2, 3]).estimate
    0.5
    """
    found = EmpiricalAccuracy(
        marker, disease, classes=classes, direction=direction, missing=missing
    )
    found._require(3, "empirical_vus", "empirical_auc")
    return found.vus()


def empirical_auc(
    marker: Any,
    disease: Any,
    *,
    classes: Sequence[Label] | None = None,
    direction: str = "increasing",
    missing: str = "drop",
) -> AccuracyEstimate:
    """The area under the ROC curve of fully verified data.

    Parameters
    ----------
    marker, disease : Series or array_like
        Each subject's marker and class. There must be two classes.
    classes, direction, missing
        As in `EmpiricalAccuracy`.

    Returns
    -------
    AccuracyEstimate

    Examples
    --------
    >>> empirical_auc([1, 2, 3, 4], [0, 1, 0, 1]).estimate
    0.75
    """
    found = EmpiricalAccuracy(
        marker, disease, classes=classes, direction=direction, missing=missing
    )
    found._require(2, "empirical_auc", "empirical_vus")
    return found.auc()
