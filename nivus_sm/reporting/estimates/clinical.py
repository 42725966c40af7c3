"""Two classes in a clinician's words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, listing, proportion
from nivus_sm._typing import Figure
from nivus_sm.accuracy import two_classes
from nivus_sm.accuracy.compose import against_the_rest
from nivus_sm.accuracy.fractions import fractions_at, milder_shares
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.reporting.estimates.estimate import AccuracyEstimate, ClassEstimates
from nivus_sm.reporting.estimates.paper import bounds_note
from nivus_sm.reporting.estimates.sizes import seen_cells
from nivus_sm.reporting.plots.decisions import draw_decisions
from nivus_sm.reporting.text.words import (
    level,
    marker_words,
    remarks,
    shown_thresholds,
    with_method,
)
from nivus_sm.sample.marker import Marker
from nivus_sm.study.arguments.markers import read_thresholds
from nivus_sm.study.columns.labels import label_key


class DiagnosticTable(ClassEstimates):
    """Sensitivity, specificity, predictive values, likelihood ratios and prevalence.

    Its intervals are beta intervals, which allow for any lambda that is estimated or left open.

    Attributes
    ----------
    estimate, se : Series
        By `sensitivity`, `specificity`, `ppv`, `npv`, `lr_positive`, `lr_negative` and
        `prevalence`. The other attributes are those of `ClassEstimates`.
    """

    @property
    def counts(self) -> pd.DataFrame:
        """The true and false positives and negatives: as `seen` in the verified, and `corrected`.

        The corrected counts add up to all the subjects, and are NaN where they have only bounds.
        """
        origin = self._origin
        analysis, measure = origin.analysis, origin.measure
        cells = two_classes.cell_shares(measure.markers[0], measure.cuts[0])
        if measure.diseased:
            cells = against_the_rest(cells, measure.diseased, len(analysis.classes))
        sample, shares = analysis.fit.sample, origin_from(analysis, self.method, cells).values
        size = sample.verified_by_class.sum() if self.method == NAIVE else sample.n_subjects
        return pd.DataFrame({"seen": seen_cells(origin), "corrected": size * shares})


class NetBenefit(ClassEstimates):
    """The net benefit of acting on a test, at each risk from which action would be worth it.

    Attributes
    ----------
    estimate, se : Series
        By risk, in true positives for each subject. The other attributes are those of
        `ClassEstimates`.

    References
    ----------
    Vickers and Elkin (2006). Decision curve analysis: a novel method for evaluating prediction
    models.
    """

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Figure:
        """Draw the decision curve with its band, beside treating all and treating none.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. It may hold another marker's curve already.
        alpha : float
            One minus the band's confidence level.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> figure = fit.net_benefit([0.2, 0.3, 0.4]).plot()
        """
        origin, table = self._origin, self.conf_int(alpha).assign(estimate=self.estimate)
        shares = origin.analysis.fit.weights(self.method).shares
        title = with_method("Decision curve", origin.analysis, self.method)
        band = f"The band is of pointwise {level(alpha)} intervals."
        notes = [bounds_note(origin), *remarks(origin.analysis, self.method, origin.measure), band]
        prevalence = shares[1] / shares.sum() if origin.knows_all_weights else None
        return draw_decisions(
            table.sort_index(), prevalence, title, marker_words(origin.measure), notes, ax
        )


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoint(AccuracyEstimate):
    """The sensitivity at a given specificity, or the reverse.

    Its standard error and intervals allow for the threshold having been chosen from the data.

    Attributes
    ----------
    threshold : float or label
        The mildest value that counts as positive. It is infinite if none does.
    tcf : Series
        The `specificity` and `sensitivity` there. The one that was asked for is reached, or
        passed by as little as the marker's values allow.
    """

    threshold: Any
    tcf: pd.Series
    _held: int

    @property
    def _title(self) -> str:
        if not self._origin.knows_all_weights:
            return super()._title
        cut = shown_thresholds((self.threshold,), self._origin.measure.markers[0])
        held, reached = self.tcf.index[[self._held, 1 - self._held]]
        subject = (
            f"{reached.capitalize()} of {marker_words(self._origin.measure)} at threshold {cut}"
        )
        subject += f", where the {held} is {self.tcf[held]:.4f}"
        return with_method(subject, self._origin.analysis, self.method)


def diagnostic_estimates(
    analysis: Analysis,
    method: str,
    marker: Marker,
    threshold: Any,
    parts: Any,
    at_prevalence: Any = None,
    disease: Any = None,
) -> DiagnosticTable:
    """The table at a threshold, which a yes/no test does not need."""
    cuts = read_thresholds(marker, threshold, 2)
    given = two_classes.USUAL_PARTS if parts is None else parts if np.ndim(parts) else [parts]
    labels = list(dict.fromkeys(choice("parts", label, two_classes.PARTS) for label in given))
    if not labels:
        raise ValueError("parts is empty. Name at least one, such as ['sensitivity', 'fpr'].")
    if at_prevalence is not None:
        at_prevalence = proportion("at_prevalence", at_prevalence)
        own = [label for label in labels if label in two_classes.OF_THE_STUDY]
        labels = [label for label in labels if label not in own]
        if parts is not None and (own or not {"ppv", "npv"} & set(labels)):
            raise ValueError(
                f"at_prevalence changes 'ppv' and 'npv', and parts has {listing(given, 12)}. Ask "
                f"for one of those two, and for none of {listing(two_classes.OF_THE_STUDY, 6)}."
            )
    measure = two_classes.diagnostic_table(marker, cuts, labels, at_prevalence)
    if disease is not None:
        classes = analysis.classes
        measure = against_the_rest(measure, _read_disease(classes, disease), len(classes))
    table = DiagnosticTable._of(analysis, method, measure)
    undefined = table.estimate.isna() & ~table._origin.is_bounded
    # The verified alone may well lack a result that others have.
    is_by_design = method == NAIVE and marker.assigned(cuts).is_binary
    if undefined.any() and not is_by_design:
        warn(
            f"There is no {listing(table.estimate.index[undefined])}, as nobody has "
            "one of the two results. Choose a threshold within the marker's range.",
            EstimateWarning,
        )
    return table


def net_benefits(analysis: Analysis, method: str, marker: Marker, risks: Any) -> NetBenefit:
    """The net benefit of a probability, or of a yes/no test."""
    risks = [proportion("Each of risks", x) for x in (risks if np.ndim(risks) else [risks])]
    if not risks:
        raise ValueError("risks is empty. Give at least one, such as [0.1, 0.2].")
    low, high = marker.values.min(), marker.values.max()
    is_test = marker.is_binary and not marker.is_risk
    if not is_test and (not marker.is_risk or marker.sign < 0):
        raise ValueError(
            "net_benefit() needs a yes/no test or a probability of the disease, but "
            f"{marker.name!r} runs from {low:g} to {high:g} and is {marker.direction}. Give "
            "marker= a predicted risk, or the test cut at its threshold."
        )
    # Steps from numpy.arange are a little off the decimals that they stand for.
    risks = list(dict.fromkeys(round(risk, 12) for risk in risks))
    measure = two_classes.net_benefit(marker, risks, marker.cuts[1] if is_test else None)
    return NetBenefit._of(analysis, method, measure)


def operating_point(
    analysis: Analysis, method: str, marker: Marker, held: int, target: float
) -> OperatingPoint:
    """The other class's fraction, where that of class `held` reaches the target."""
    milder = milder_shares(marker, analysis.fit.weights(method))
    position = two_classes.chosen_cut(milder, held, target)
    tcf = pd.Series(fractions_at(milder, np.array([position])), ["specificity", "sensitivity"])
    threshold = marker.label(marker.cuts[position])
    if (weights := analysis.fit.open_weights(method)) and not weights.is_stated:
        threshold, tcf = np.nan, tcf * np.nan
    point = AccuracyEstimate._of(analysis, method, two_classes.fraction_at(marker, held, target))
    return OperatingPoint(point._origin, threshold, tcf, held)


def _read_disease(classes: Sequence[Any], given: Any) -> tuple[int, ...]:
    keys = list(map(label_key, classes))
    wanted = set(map(label_key, given if np.ndim(given) else [given]))
    if not wanted or not wanted < set(keys):
        raise ValueError(
            f"disease={given!r} must name some of the classes {listing(classes, 8)}, and not all "
            "of them."
        )
    return tuple(k for k, key in enumerate(keys) if key in wanted)
