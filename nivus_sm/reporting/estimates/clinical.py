"""Two classes in a clinician's words."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, listing, only_if, proportion
from nivus_sm._typing import Figure
from nivus_sm.accuracy import two_classes
from nivus_sm.accuracy.compose import against_the_rest, at_each_cut, weights_for
from nivus_sm.accuracy.fractions import fractions_at, milder_shares
from nivus_sm.accuracy.measure import Measure
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.reporting.estimates.estimate import AccuracyEstimate, ClassEstimates
from nivus_sm.reporting.estimates.paper import bounds_note
from nivus_sm.reporting.estimates.sizes import seen_cells
from nivus_sm.reporting.plots.decisions import draw_decisions
from nivus_sm.reporting.text.words import (
    band_names,
    level,
    marker_words,
    remarks,
    shown_thresholds,
    with_method,
)
from nivus_sm.sample.marker import Marker
from nivus_sm.study.arguments.markers import read_cutoffs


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
        if measure.cutoffs:
            return pd.concat(
                {x: cast(DiagnosticTable, self[x]).counts for x in measure.cutoffs},
                names=["threshold"],
            )
        cells = two_classes.cell_shares(measure.markers[0], measure.cuts[0])
        cells = against_the_rest(cells, measure.diseased, len(analysis.classes))
        seen, shares = seen_cells(origin), origin_from(analysis, self.method, cells).values
        size = measure.among.size if measure.among else analysis.fit.sample.n_subjects
        size = seen.sum() if self.method == NAIVE else size
        return pd.DataFrame({"seen": seen, "corrected": size * shares})

    def _remade(self, measure: Measure, made: Any) -> Any:
        is_table = made is ClassEstimates and measure.indexed_by in ("part", "cutoff")
        return super()._remade(measure, DiagnosticTable if is_table else made)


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
        weights, measure = origin.analysis.fit.weights(self.method), origin.measure
        weights = weights_for(measure.markers[0], weights, measure.diseased)
        title = with_method("Decision curve", origin.analysis, self.method)
        band = f"The band is of pointwise {level(alpha)} intervals."
        notes = [bounds_note(origin), *remarks(origin.analysis, self.method, origin.measure), band]
        prevalence = weights.totals[1].sum() / weights.totals.sum()
        prevalence = prevalence if origin.knows_all_weights else None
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
        subject += only_if(
            among := self._origin.measure.among, f" in {among and among.size} subjects"
        )
        subject += f", where the {held} is {self.tcf[held]:.4f}"
        return with_method(subject, self._origin.analysis, self.method)


def diagnostic_estimates(
    analysis: Analysis,
    method: str,
    marker: Marker,
    diseased: tuple[int, ...],
    threshold: Any,
    parts: Any,
    at_prevalence: Any,
) -> DiagnosticTable:
    """The table at one threshold or several. A yes/no test needs none."""
    cuts = read_cutoffs(marker, threshold)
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
    tables = [two_classes.diagnostic_table(marker, x, labels, at_prevalence) for x in cuts[:, None]]
    measure = at_each_cut(tables) if tables[1:] else tables[0]
    measure = against_the_rest(measure, diseased, len(analysis.classes))
    table = DiagnosticTable._of(analysis, method, measure)
    undefined = table.estimate.isna() & ~table._origin.is_bounded
    # The verified alone may well lack a result that others have.
    is_by_design = method == NAIVE and all(marker.assigned(x).is_binary for x in cuts[:, None])
    if undefined.any() and not is_by_design:
        warn(
            f"There is no {listing(table.estimate.index[undefined])}, as nobody has "
            "one of the two results. Choose a threshold within the marker's range.",
            EstimateWarning,
        )
    return table


def ratios_by_result(
    analysis: Analysis, method: str, marker: Marker, diseased: tuple[int, ...], given: Any
) -> ClassEstimates:
    """The likelihood ratio of each grade, or of each band between some thresholds."""
    if given is None and not marker.is_graded:
        raise ValueError(
            f"{marker.name!r} has {len(marker.cuts) - 1:,} different values, too many for a "
            "likelihood ratio of each. Give cuts, such as [4, 10], to cut it into bands."
        )
    if given is None:
        cuts, results = marker.cuts[1:-1], list(map(marker.label, marker.cuts[:-1]))
    else:
        cuts = read_cutoffs(marker, given)
        cuts = marker.sign * np.sort(marker.sign * cuts)
        results = band_names(marker, cuts)
        if len(empty := np.setdiff1d(range(len(results)), marker.assigned(cuts).values)):
            raise ValueError(
                f"Nobody has {marker.name} {results[empty[0]]}, so that band has no likelihood "
                "ratio. Leave out the cut beside it."
            )
    measure = two_classes.likelihood_ratios(marker, cuts, results)
    measure = against_the_rest(measure, diseased, len(analysis.classes))
    return ClassEstimates._of(analysis, method, measure)


def net_benefits(
    analysis: Analysis, method: str, marker: Marker, diseased: tuple[int, ...], risks: Any
) -> NetBenefit:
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
    return NetBenefit._of(
        analysis, method, against_the_rest(measure, diseased, len(analysis.classes))
    )


def operating_point(
    analysis: Analysis,
    method: str,
    marker: Marker,
    diseased: tuple[int, ...],
    held: int,
    target: float,
) -> OperatingPoint:
    """The other class's fraction, where that of class `held` reaches the target."""
    milder = milder_shares(marker, weights_for(marker, analysis.fit.weights(method), diseased))
    position = two_classes.chosen_cut(milder, held, target)
    tcf = pd.Series(fractions_at(milder, np.array([position])), ["specificity", "sensitivity"])
    threshold = marker.label(marker.cuts[position])
    if (weights := analysis.fit.open_weights(method)) and not weights.is_stated:
        threshold, tcf = np.nan, tcf * np.nan
    measure = two_classes.fraction_at(marker, held, target)
    measure = against_the_rest(measure, diseased, len(analysis.classes))
    point = AccuracyEstimate._of(analysis, method, measure)
    return OperatingPoint(point._origin, threshold, tcf, held)
