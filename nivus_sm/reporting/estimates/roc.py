"""The ROC surface and curve, and the marker's distribution in each class."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from nivus_sm._arguments import flag, only_if, plain, significance, whole
from nivus_sm._typing import BoolArray, Figure, FloatArray, IntArray, Label
from nivus_sm.accuracy.compose import against_the_rest, among_the_measured, weights_for
from nivus_sm.accuracy.concordance import overall
from nivus_sm.accuracy.fractions import (
    class_fractions,
    fractions_at,
    milder_shares,
    monotone,
    quantile_cuts,
)
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.two_classes import curve_at
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import FULL_DATA, NAIVE, ClassWeights
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.reporting.estimates.estimate import ClassEstimates
from nivus_sm.reporting.plots.roc_plots import Words, draw_curve, draw_distributions, draw_surface
from nivus_sm.reporting.text.words import (
    centre_note,
    level,
    method_label,
    reading,
    remarks,
    shown_thresholds,
    side_names,
    titled,
    warn_outside,
    with_method,
)
from nivus_sm.sample.marker import MOST_GRADES, Marker
from nivus_sm.study.arguments.markers import read_thresholds

# A surface on this grid has eight million rows.
_MOST_GRID, _MOST_SHOWN = 4000, 10
# The band's intervals are at these specificities, and at the ends of each tie of this share of all.
_BAND, _LARGE_TIE = np.r_[0.02, 0.06, np.arange(0.1, 0.81, 0.07), 0.85, 0.9, 0.93, 0.96, 0.98], 0.05


Shape = TypeVar("Shape", bound="_Roc")


def roc_table(marker: Marker, milder: FloatArray, grid: IntArray) -> pd.DataFrame:
    """The class fractions at every ordered choice of thresholds from the cuts in `grid`."""
    cuts = marker.cuts[grid]
    labels = np.array([marker.label(cut) for cut in cuts], dtype=object) if marker.levels else cuts
    if len(milder) == 2:
        specificity, sensitivity = fractions_at(milder, grid[None])
        columns = {"threshold": labels, "specificity": specificity, "sensitivity": sensitivity}
        return pd.DataFrame(columns)
    pairs = np.array(np.triu_indices(len(grid)))
    columns = {f"threshold_{k}": labels[row] for k, row in enumerate(pairs, 1)}
    columns |= {f"tcf_{k}": row for k, row in enumerate(fractions_at(milder, grid[pairs]), 1)}
    return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False, repr=False)
class _Roc(Reported):
    table: pd.DataFrame
    classes: tuple[Label, ...]
    method: str
    marker: str
    _analysis: Analysis
    _marker: Marker
    _grid: IntArray
    _diseased: tuple[int, ...] = ()

    @classmethod
    def of(
        cls: type[Shape],
        analysis: Analysis,
        method: str,
        marker: Marker,
        grid: int,
        diseased: tuple[int, ...] = (),
    ) -> Shape:
        """The fractions at up to `grid` quantiles of the marker."""
        positions = quantile_cuts(marker, whole("grid", grid, 2), analysis.fit.sample.counts)
        classes = tuple(side_names(analysis.classes, diseased))
        if len(classes) > 2 and len(positions) > _MOST_GRID:
            raise ValueError(
                f"grid={grid:,} asks for {len(positions) * (len(positions) + 1) // 2:,} pairs of "
                f"thresholds. Give at most {_MOST_GRID:,}; 50 is enough for a plot, and "
                "optimal_thresholds() searches them all."
            )
        weights = analysis.settled_weights(method, "The ROC curve or surface")
        milder = milder_shares(marker, weights_for(marker, weights, diseased))
        table = roc_table(marker, milder, positions)
        fractions = table.iloc[:, -len(milder) :].to_numpy()
        # Some doubly robust weights are always negative, so its curves stray a little at the ends.
        if method != DOUBLY_ROBUST or np.abs(fractions - 0.5).max() > 0.53:
            warn_outside(fractions, method, "true class fractions")
        made = cls(table, classes, method, marker.name, analysis, marker, positions, diseased)
        table.attrs["reading"] = reading(analysis.classes, made._as_fitted(overall(marker, 2)))
        return made

    def _as_fitted(self, measure: Measure) -> Measure:
        """A measure of the curve's classes as one of the fit's, among those who have the marker."""
        measure = against_the_rest(measure, self._diseased, len(self._analysis.classes))
        return among_the_measured(measure, self._analysis.fit.sample.repeats)

    @property
    def _weights(self) -> ClassWeights:
        return weights_for(self._marker, self._analysis.fit.weights(self.method), self._diseased)

    @property
    def _title(self) -> str:
        shape = "ROC surface" if len(self.classes) == 3 else "ROC curve"
        subject = titled(self._as_fitted(Measure(shape, (), (self._marker,))))
        return with_method(subject, self._analysis, self.method)

    @property
    def _notes(self) -> list[str]:
        measure = self._as_fitted(overall(self._marker, len(self.classes)))
        said = remarks(self._analysis, self.method, measure)
        return [centre_note(self._analysis, self.method), *said]

    @property
    def _drawn(self) -> FloatArray:
        """The table's fractions (rows), from shares that are made monotone."""
        milder = monotone(milder_shares(self._marker, self._weights))
        return roc_table(self._marker, milder, self._grid).iloc[:, -len(milder) :].to_numpy().T

    def _point(self, thresholds: Any, alpha: float) -> tuple[FloatArray, FloatArray, str]:
        """The class fractions at the thresholds, the edge of their region, and a legend entry."""
        cuts = read_thresholds(self._marker, thresholds, len(self.classes))
        measure = self._as_fitted(class_fractions(self._marker, cuts, self.classes))
        fractions = ClassEstimates._of(self._analysis, self.method, measure)
        shown = shown_thresholds(fractions.thresholds, self._marker)
        entry = f"Cut at {shown}, with {level(alpha)} region"
        return fractions.estimate.to_numpy(), fractions.conf_region(alpha).boundary(), entry

    def _report(self) -> Report:
        names, size = self.table.columns[: len(self.classes) - 1], len(self.table)
        shown = self.table.iloc[np.unique(np.linspace(0, size - 1, _MOST_SHOWN).astype(int))]
        cuts = {
            x: [shown_thresholds((plain(cut),), self._marker) for cut in shown[x]] for x in names
        }
        more = only_if(len(shown) < size, f"These are {len(shown)} of the {size:,} rows of .table.")
        table = Table.of_frame(shown.assign(**cuts).reset_index(drop=True), ".4f")
        return Report(self._title, [table], [more, " ".join(self._notes).strip()])


class RocSurface(_Roc):
    """The ROC surface on a grid of thresholds.

    Attributes
    ----------
    table : DataFrame
        Columns `threshold_1`, `threshold_2`, and `tcf_1` to `tcf_3` in the order of `classes`.
    classes : tuple
        The labels, least severe first.
    method, marker : str
        The estimator, and the marker's name.
    """

    def plot(self, thresholds: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Draw the surface above the chance plane, with each class's shares made monotone.

        Parameters
        ----------
        thresholds : pair, optional
            Thresholds to mark, with their confidence ellipsoid.
        alpha : float
            One minus the ellipsoid's confidence level.
        ax : Axes3D, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, simulation
        >>> data = simulation.simulate(simulation.SCENARIO_2, 1500, seed=3)
        >>> results = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit()
        >>> figure = results.roc_surface(grid=20).plot((0.4, 1.1))
        """
        marked = None if thresholds is None else self._point(thresholds, alpha)
        return draw_surface(self._drawn, self.classes, self._title, self._notes, marked, ax)


class RocCurve(_Roc):
    """The ROC curve of two classes.

    Attributes
    ----------
    table : DataFrame
        Columns `threshold`, `specificity` and `sensitivity`.
    classes : tuple
        The labels, least severe first.
    method, marker : str
        The estimator, and the marker's name.
    """

    def plot(
        self, thresholds: Any = None, *, alpha: float = 0.05, ax: Any = None, band: bool = True
    ) -> Figure:
        """Draw the curve, made monotone and kept within [0, 1]; `table` has the raw numbers.

        Across tied values it is a straight line, as if the ties were broken at random. That is
        also how the AUC counts them.

        Parameters
        ----------
        thresholds : scalar, optional
            A threshold to mark, with its confidence ellipse.
        alpha : float
            One minus the confidence level.
        ax : Axes, optional
            Where to draw. It may hold another curve already.
        band : bool
            Whether to show pointwise intervals: for the curve's height at each specificity, or for
            a test with up to ten values, for both fractions at each point.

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
        >>> figure = fit.roc_curve().plot()
        """
        marked = None if thresholds is None else self._point(thresholds, alpha)
        graded, spread = len(self._marker.cuts) <= MOST_GRADES + 1, None
        notes, alpha = self._notes, significance(alpha)
        if self._large_ties.any():
            notes.append("The line across tied values is that of breaking the ties at random.")
        if flag("band", band):
            # A fit that did not converge has no interval.
            with suppress(Refusal):
                spread = self._crosses(alpha) if graded else self._band(alpha)
                notes.append(f"Intervals are pointwise, at {level(alpha)}.")
        words = Words(self._title, f"{self._marker.words} ({method_label(self.method)})", notes)
        return draw_curve(self._drawn, spread, graded, words, marked, ax)

    @property
    def _large_ties(self) -> BoolArray:
        ranking, sample = self._marker.ranking, self._analysis.fit.sample
        counts = self._marker.among_known(sample.weigh(np.ones(sample.n)))
        sizes = ranking.totals(np.array(counts)[ranking.order])
        return (sizes >= _LARGE_TIE * sizes.sum()) & (sizes > 1)

    def _crosses(self, alpha: float) -> FloatArray:
        """Both ends of both fractions at each inner point."""
        marker = self._marker
        each = (class_fractions(marker, marker.cuts[[k]], self.classes) for k in self._grid[1:-1])
        measure = Measure("", tuple(part for x in each for part in x.parts), (marker,))
        ends = origin_from(self._analysis, self.method, self._as_fitted(measure)).ends(alpha)
        return ends.reshape(-1, 2, 2).swapaxes(0, 1)

    def _band(self, alpha: float) -> FloatArray:
        """Specificities and both ends of the sensitivity (rows), which follow the drawn curve."""
        weights, ties = self._weights, np.flatnonzero(self._large_ties)
        corners = milder_shares(self._marker, weights)[0, np.r_[ties, ties + 1]]
        measured = np.union1d(_BAND, corners[(corners > _BAND[0]) & (corners < _BAND[-1])])
        measure = self._as_fitted(curve_at(self._marker, measured))
        heights = measure.values(self._analysis.fit.weights(self.method))
        ends = origin_from(self._analysis, self.method, measure).ends(alpha)
        specificities, sensitivities = self._drawn
        # The curve's own points, and where it meets each specificity that was measured.
        places = np.searchsorted(specificities, measured)
        curve = np.insert(sensitivities, places, np.interp(measured, specificities, sensitivities))
        along = np.insert(specificities, places, measured)
        down, up = (
            np.interp(along, np.r_[0, measured], np.r_[0, arm.clip(0)])
            for arm in (heights - ends[:, 0], ends[:, 1] - heights)
        )
        lower = np.minimum.accumulate(curve - down)
        upper = np.maximum.accumulate((curve + up)[::-1])[::-1]
        return np.array([along, lower, upper]).clip(0, 1)[:, along <= _BAND[-1]]


def distributions_figure(analysis: Analysis, method: str, marker: Marker, ax: Any) -> Figure:
    """Draw each class's distribution function, corrected and among the verified."""
    classes, names = analysis.classes, {method: method_label(method)}
    if method != FULL_DATA:
        names = {method: f"corrected ({names[method]})"} | {NAIVE: "verified only"}
    grid, curves = quantile_cuts(marker, 1000, analysis.fit.sample.counts), {}
    for each, name in names.items():
        # The share up to and including each value, in rising order of the marker.
        weights = weights_for(marker, analysis.settled_weights(each, "A distribution"), ())
        milder = monotone(milder_shares(marker, weights))
        curves[name] = milder[:, grid[1:]] if marker.sign > 0 else 1 - milder[:, grid[-2::-1]]
    values: Any = marker.cuts[grid[1:] - 1 if marker.sign > 0 else grid[-2::-1]]
    if len(values) <= MOST_GRADES or marker.levels:
        values = [marker.label(x) if marker.levels else f"{x:.10g}" for x in values]
    title = with_method(f"Distribution of {marker.words} in each class", analysis, method)
    said = remarks(analysis, method, overall(marker, len(classes)))
    words = Words(title, marker.words, [centre_note(analysis, method), *said])
    return draw_distributions(values, curves, classes, words, ax)
