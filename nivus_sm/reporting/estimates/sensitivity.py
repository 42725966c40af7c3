"""The result of a sensitivity analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, real
from nivus_sm._typing import Figure, Label
from nivus_sm.exceptions import ConvergenceWarning, warn
from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.intervals.ends import Origin
from nivus_sm.inference.intervals.trace import region_cutoff, trace
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.plots.over_lambda import Backdrop
from nivus_sm.reporting.text.notebook import Printed, printout
from nivus_sm.reporting.text.words import (
    heading,
    marker_names,
    method_label,
    part_titles,
    reading,
    warn_outside,
)
from nivus_sm.study.parameters import read_lambda_grid
from nivus_sm.study.records import lambda_names


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Printed):
    """An estimate over assumed values of lambda.

    Attributes
    ----------
    table : DataFrame
        A column for each lambda, then `estimate`, `se`, `lower` and `upper` with lambda held
        there, and the `deviance` from the maximum likelihood fit. An estimate with several parts
        has a row for each lambda and `part`. On a robust fit
        `deviance` is S less its minimum, or else 0 within an assumed range and infinite outside.
    mar : Series or DataFrame
        The same at lambda = 0, whether or not the table has it; with several parts, a row each.
    fitted : Series
        The maximum likelihood lambdas: infinite at the boundary, NaN if not identified.
    classes : tuple
        The labels, least severe first.
    measure, method, marker : str
        What is estimated, by which estimator, and for what.
    alpha : float
        One minus the confidence level of the intervals and of the plotted region.
    """

    table: pd.DataFrame
    mar: pd.Series
    fitted: pd.Series
    classes: tuple[Label, ...]
    measure: str
    method: str
    marker: str
    alpha: float
    _origin: Origin

    def tipping_point(self, value: float, part: Any = None) -> pd.Series | None:
        """The smallest departure from MAR that changes the verdict on a value.

        The verdict is whether the interval lies above `value`, holds it or lies below it.
        Only the table's own values of lambda are tried.

        Parameters
        ----------
        value : float
            The VUS or AUC in question, such as chance or the least that would be useful.
        part : label, optional
            Which part of the estimate, if it has several.

        Returns
        -------
        Series or None
            The row of `table` nearest to MAR with another verdict than MAR's, and that Euclidean
            `distance`; None if there is no such row. Its `deviance` says if the data allows it.
        """
        value, (table, mar) = real("value", value), self._rows(part)

        def verdict(rows: Any) -> Any:
            return 1 * (rows["lower"] > value) - 1 * (rows["upper"] < value)

        changed = table[verdict(table) != verdict(mar)].dropna(subset=["lower", "upper"])
        if changed.empty:
            return None
        distance = np.linalg.norm(changed[self.fitted.index], axis=1).round(12)
        return changed.assign(distance=distance).sort_values(["distance", "deviance"]).iloc[0]

    def plot(self, ax: Any = None, *, part: Any = None) -> Figure:
        """Draw the estimate over lambda, with the likelihood region, MAR and the fit marked.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        part : label, optional
            The one part to draw. By default each has a panel.

        Returns
        -------
        Figure
            Contours for three classes, and a curve with its band for two.
        """
        parts = self._parts if part is None else [self._chosen(part)]
        if len(parts) > 1 and ax is not None:
            raise ValueError(f"One ax holds one part. Name it with part=: {listing(parts, 8)}.")
        terrain = self._origin.analysis.open_landscape.terrain
        flat = terrain.assumed is not None or len(self.fitted) > 2
        visited = (
            []
            if flat
            else self._origin.analysis.open_landscape.region(self._cutoff, refinement=3).visited
        )
        backdrop = Backdrop(
            self.classes,
            self.fitted,
            np.array([point.lambdas for point in visited]),
            np.array([point.discrepancy for point in visited]),
            self._cutoff,
            terrain.region_name.format(level=self._level),
            self._level,
            terrain.bounds if terrain.assumed is not None else None,
            "Estimate" if len(terrain.free) and terrain.assumed is None else "Assumed",
        )
        panels, titles = [], part_titles(self._origin.measure)
        for label in parts:
            table, mar = self._rows(label)
            name = self.measure if label is None else titles[self._parts.index(label)]
            panels.append((name, table, mar["estimate"]))
        title = f"{self._title} for assumed lambda"
        return backdrop.figure(panels, title, parts != [None], ax)

    @property
    def _title(self) -> str:
        return f"{heading(self._origin.measure)} ({method_label(self.method)})"

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    @property
    def _cutoff(self) -> float:
        return region_cutoff(self._origin.analysis, self.alpha)

    @property
    def _parts(self) -> list[Any]:
        return list(self.mar.index) if "part" in self.table else [None]

    def _chosen(self, part: Any) -> Any:
        if part not in self._parts:
            known = listing(self._parts, 8) if "part" in self.table else "there is only one"
            raise ValueError(f"part={part!r} must name one of the estimate's parts: {known}.")
        return part

    def _rows(self, part: Any) -> tuple[pd.DataFrame, pd.Series]:
        """One part's rows of `table` and of `mar`."""
        if self._chosen(part) is None:
            return self.table, self.mar
        k, size = self._parts.index(part), len(self._parts)
        return self.table.iloc[k::size].drop(columns="part"), self.mar.iloc[k]

    def __repr__(self) -> str:
        def span(rows: pd.DataFrame) -> str:
            if rows.empty:
                return "none of the values tried"
            return (
                f"{rows['estimate'].min():.3f} to {rows['estimate'].max():.3f} (intervals reach "
                f"{rows['lower'].min():.3f} and {rows['upper'].max():.3f})"
            )

        pieces = self._origin.analysis.open_landscape.outline(self._cutoff).pieces
        region = self._origin.analysis.open_landscape.terrain.region_name.format(level=self._level)
        lines = [f"{self._title} at {len(self.table) // len(self._parts)} assumed values of lambda"]
        for part in self._parts:
            table, mar = self._rows(part)
            own = [
                f"Under MAR: {mar['estimate']:.3f} ({mar['lower']:.3f} to {mar['upper']:.3f})",
                f"Over all values: {span(table)}",
                f"In the {region}: {span(table[table['deviance'] < self._cutoff])}",
            ][: 3 if pieces else 2]
            lines += own if part is None else [f"{part}:", *(f"  {line}" for line in own)]
        if len(pieces) > 1:
            lines.append(
                f"The region is in {len(pieces)} pieces, around lambda = "
                f"{' and '.join(map(_centre, pieces))}.\nThe data does not choose between them, "
                "though it speaks against values in between."
            )
        return printout("\n".join(lines), [reading(self.classes, self._origin.measure)])


def _centre(piece: list[Point]) -> str:
    best = min(piece, key=lambda point: point.discrepancy)
    return f"({', '.join(f'{value:.1f}' for value in best.lambdas)})"


@progress("sensitivity")
def run_sensitivity(origin: Origin, lambdas: Any, alpha: float, kind: str) -> Sensitivity:
    """Refit at the values of lambda that the user gives, or on the default grid."""
    analysis, measure, method = origin.analysis, origin.measure, origin.method
    landscape, names = analysis.open_landscape, lambda_names(analysis.classes)
    grid = None if lambdas is None else read_lambda_grid(analysis.classes, lambdas)
    found = trace(origin, grid, alpha, kind)
    if failed := np.isnan(found.discrepancy).sum():
        warn(
            f"The fit did not converge at {failed} values of lambda, whose rows are NaN. Try "
            "values nearer to 0, or simpler formulas.",
            ConvergenceWarning,
        )
    warn_outside(found.estimate[:, measure.proportions], method, measure.name)

    size = len(measure.parts)
    numbers = {name: getattr(found, name) for name in ("estimate", "se", "lower", "upper")}
    table = pd.DataFrame(found.lambdas.repeat(size, axis=0), columns=names)
    if size > 1:
        table["part"] = measure.labels * len(found.lambdas)
    table = table.assign(
        **{name: values.ravel() for name, values in numbers.items()},
        deviance=found.discrepancy.repeat(size),
    )
    return Sensitivity(
        table=table.iloc[:-size].copy(),
        mar=table.iloc[-1].rename("MAR") if size == 1 else table.iloc[-size:].set_index("part"),
        fitted=pd.Series(landscape.terrain.fitted, names, copy=True),
        classes=analysis.classes,
        measure=measure.name,
        method=method,
        marker=marker_names(measure),
        alpha=alpha,
        _origin=origin,
    )
