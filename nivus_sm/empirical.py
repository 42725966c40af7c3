"""Accuracy where every subject was verified, with no model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from nivus_sm._typing import Direction, Label, Missing
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.inference.analysis import Account, Analysis
from nivus_sm.reporting.estimates.estimate import AccuracyEstimate
from nivus_sm.results.accuracy import AccuracyMethods
from nivus_sm.sample.sampling import Sampling
from nivus_sm.storage import files, layout, legacy
from nivus_sm.study.arguments.design import read_sampling
from nivus_sm.study.arguments.wording import with_labels
from nivus_sm.study.columns.labels import require_classes
from nivus_sm.study.reading import read_cohort
from nivus_sm.study.records import Cohort


class EmpiricalAccuracy(AccuracyMethods):
    """Fully verified data, with the accuracy methods of a fitted model.

    With everybody verified there is one estimator, which results call "full".

    Parameters
    ----------
    marker, disease : str, Series or array_like
        Columns of `data`, or without it the values themselves.
    data : DataFrame or dict of arrays, optional
        A pandas or polars frame.
    classes : sequence, optional
        The labels from least to most severe, if they do not tell their order.
    direction : {"increasing", "decreasing"}
        How the marker changes with severity.
    missing : {"drop", "raise"}
        What to do with rows that lack the marker. Dropping them gives a warning. A missing
        class is always an error.
    groups : str, Series or array_like, optional
        Clusters, for the standard errors and the bootstrap.
    strata : str, Series or array_like, optional
        A survey's strata, within which `groups` are its primary sampling units.
    freq_weights : str, Series or array_like, optional
        How many subjects each row stands for.
    sampling_weights : str, Series or array_like, optional
        Each subject's inverse probability of being sampled, on any scale.
    labels : dict, optional
        The words for some columns in every summary, plot, file and methods text.

    Attributes
    ----------
    classes : tuple
        The labels, least severe first.
    marker : str
        The marker's name.
    nobs : int
        The number of subjects.

    See Also
    --------
    nivus_sm.NISelectionModel : Where only some were verified.

    Examples
    --------
    >>> from nivus_sm import EmpiricalAccuracy, datasets
    >>> full = EmpiricalAccuracy("waist_to_height", "hba1c_class", datasets.load_nhanes_tested())
    >>> round(full.vus().estimate, 3)
    0.344
    """

    # Saved files name the class by its public path, which leaves this module free to move.
    __module__ = "nivus_sm"
    __copy__, __deepcopy__ = files.shallow_copy, files.full_copy

    def __init__(
        self,
        marker: Any,
        disease: Any,
        data: Any = None,
        *,
        classes: Sequence[Label] | None = None,
        direction: Direction = "increasing",
        missing: Missing = "drop",
        groups: Any = None,
        strata: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        weights = {"freq_weights": freq_weights, "sampling_weights": sampling_weights}
        cohort = read_cohort(marker, disease, data, classes, direction, missing, **weights)
        self._adopt(with_labels(cohort, labels), read_sampling(cohort, groups, strata))

    def _adopt(self, cohort: Cohort, sampling: Sampling) -> None:
        fit = VerifiedFit(cohort.sample, sampling)
        super().__init__(Analysis(fit, cohort, partial(Account, "Everybody was verified.")))
        self.classes = cohort.classes
        self.marker = cohort.marker.name
        self.nobs = cohort.sample.n_subjects

    def __getstate__(self) -> dict[str, Any]:
        sampling = layout.pack_sampling(self._asked.analysis.fit.sampling)
        return layout.sealed(layout.pack_cohort(self._asked.cohort) | sampling)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "format" not in state:
            self._adopt(*legacy.released_cohort(state))
            return
        state = layout.opened(state)
        cohort = layout.unpack_cohort(state)
        self._adopt(cohort, layout.unpack_sampling(cohort, state))

    def __repr__(self) -> str:
        classes = " < ".join(map(str, self.classes))
        return f"<EmpiricalAccuracy of {self.marker}: {self.nobs} subjects, classes {classes}>"


def empirical_vus(
    marker: Any,
    disease: Any,
    *,
    classes: Sequence[Label] | None = None,
    direction: Direction = "increasing",
    missing: Missing = "drop",
) -> AccuracyEstimate:
    """The volume under the ROC surface of fully verified data.

    Parameters
    ----------
    marker, disease : Series or array_like
        Each subject's marker and class. There must be three classes.
    classes : sequence, optional
        The labels from least to most severe, if they do not tell their order.
    direction : {"increasing", "decreasing"}
        How the marker changes with severity.
    missing : {"drop", "raise"}
        What to do with rows that lack the marker. Dropping them gives a warning.

    Returns
    -------
    AccuracyEstimate

    Examples
    --------
    >>> from nivus_sm import empirical_vus
    >>> empirical_vus([1, 2, 3, 4, 5, 6], [1, 2, 1, 3, 2, 3]).estimate
    0.5
    """
    accuracy = _with_classes(
        3, marker, disease, classes=classes, direction=direction, missing=missing
    )
    return accuracy.vus()


def empirical_auc(
    marker: Any,
    disease: Any,
    *,
    classes: Sequence[Label] | None = None,
    direction: Direction = "increasing",
    missing: Missing = "drop",
) -> AccuracyEstimate:
    """The area under the ROC curve of fully verified data.

    Parameters
    ----------
    marker, disease : Series or array_like
        Each subject's marker and class. There must be two classes.
    classes : sequence, optional
        The labels from least to most severe, if they do not tell their order.
    direction : {"increasing", "decreasing"}
        How the marker changes with severity.
    missing : {"drop", "raise"}
        What to do with rows that lack the marker. Dropping them gives a warning.

    Returns
    -------
    AccuracyEstimate

    Examples
    --------
    >>> from nivus_sm import empirical_auc
    >>> empirical_auc([1, 2, 3, 4], [0, 1, 0, 1]).estimate
    0.75
    """
    accuracy = _with_classes(
        2, marker, disease, classes=classes, direction=direction, missing=missing
    )
    return accuracy.auc()


def _with_classes(count: int, *columns: Any, **options: Any) -> EmpiricalAccuracy:
    accuracy, names = (
        EmpiricalAccuracy(*columns, **options),
        {2: "empirical_auc", 3: "empirical_vus"},
    )
    require_classes("disease", accuracy.classes, count, names[count], names[5 - count])
    return accuracy
