"""The result of a sensitivity analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, only_if
from nivus_sm._typing import Figure, IntArray, Label
from nivus_sm.exceptions import ConvergenceWarning, warn
from nivus_sm.fitting.protocol import Point
from nivus_sm.formats.report import Report
from nivus_sm.inference.intervals.kinds import BETA, Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.trace import region_cutoff, trace
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.plots.over_lambda import Backdrop, Panel
from nivus_sm.reporting.sweeps.implied import implied, implied_columns
from nivus_sm.reporting.sweeps.sweep import Stubs, Sweep
from nivus_sm.reporting.text.words import (
    contrast,
    level,
    marker_names,
    part_titles,
    positions,
    warn_outside,
)
from nivus_sm.study.arguments.parameters import read_lambda_grid


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Sweep):
    """An estimate over assumed values of lambda.

    Attributes
    ----------
    table : DataFrame
        A column for each lambda, then `estimate`, `se`, `lower` and `upper` with lambda held
        there; the `deviance`, which says how strongly the data or the assumption speaks against
        that lambda, and is infinite outside an assumed range or value; and then each class's
        `share_unverified` (its share among the unverified) and `chance_verified`. Last is each
        lambda as `odds_if_diseased`. An estimate with several parts has a row for each lambda and
        `part`.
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

    mar: pd.Series
    fitted: pd.Series
    classes: tuple[Label, ...]
    measure: str
    method: str
    marker: str
    _is_default: bool

    def plot(self, ax: Any = None, *, part: Any = None) -> Figure:
        """Draw the estimate over lambda and its odds ratio, with what they imply of the unverified.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        part : label or list of labels, optional
            The parts to draw. By default each has a panel.

        Returns
        -------
        Figure
            A curve with its band for one lambda, and contours for two.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> figure = auc.sensitivity_analysis().plot()
        """
        measure, landscape = self._origin.measure, self._origin.compact.analysis.open_landscape
        chosen, refitter = positions(measure, part), landscape.refitter
        if len(chosen) > 1 and ax is not None:
            raise ValueError(
                f"One ax holds one part. Name it with part=: {listing(measure.labels, 8)}."
            )
        flat = refitter.assumed is not None or len(self.fitted) > 2
        visited = [] if flat else landscape.region(self._cutoff, refinement=3).visited
        backdrop = Backdrop(
            self.classes,
            self.fitted,
            self._contrasts,
            np.array([point.lambdas for point in visited]),
            np.array([point.discrepancy for point in visited]),
            self._cutoff,
            refitter.region_name.format(level=level(self.alpha)),
            level(self.alpha),
            refitter.bounds if refitter.assumed is not None else None,
            "Estimate" if len(refitter.free) and refitter.assumed is None else "Assumed",
        )
        titles = part_titles(measure) if measure.parts[1:] else [self.measure]
        panels = [Panel(titles[k], self._rows_of(k), self._at_mar(k)["estimate"]) for k in chosen]
        # A lone part of several is named by its axis, unless that holds a second lambda.
        is_unnamed = len(chosen) == 1 < len(titles) and len(self.fitted) == 2
        title = f"{panels[0].name}: {self._subject}" if is_unnamed else self._subject
        return backdrop.figure(panels, title, self._remarks, ax)

    @property
    def _title(self) -> str:
        return f"{self._subject} by assumption"

    @property
    def _stubs(self) -> Stubs:
        table, odds = self._rows_of(0), implied_columns(self._origin.analysis).odds_if_diseased
        shown = self._even_steps[::-1] if self._is_default else np.arange(len(table))
        labels = [
            [", ".join(f"{x:.3g}" for x in row[odds]), *self._implied(row)]
            for _, row in table.iloc[shown].iterrows()
        ]
        note = (
            f"The odds ratio of verification is assumed ({'; '.join(self._contrasts)}); 1 is "
            "missing at random. It implies each class's share of the unverified, and each class's "
            f"chance of verification, in the order {', '.join(map(str, self.classes))}."
        )
        return Stubs(
            shown, labels, ["Odds if diseased", "Share of unverified", "Chance verified"], note
        )

    def _at_mar(self, part: int) -> pd.Series:
        return self.mar if self.mar.ndim == 1 else self.mar.iloc[part]

    @property
    def _even_steps(self) -> IntArray:
        """The points at which the first lambda is whole and small, and the others fall evenly."""
        size = len(self.classes) - 1
        at = self._rows_of(0)[self.fitted.index].to_numpy()
        steps = np.linspace(1, 0, size + 1)[:-1] if at.shape[1] == size else np.ones(at.shape[1])
        even = np.isclose(at, at[:, :1] * steps).all(axis=1) & np.isin(at[:, 0], range(-3, 4))
        return np.flatnonzero(even)[np.unique(at[even, 0], return_index=True)[1]]

    def _implied(self, row: pd.Series) -> list[str]:
        """The classes' shares of the unverified, and their chances of verification, in percent."""
        names = implied_columns(self._origin.analysis)
        columns = names.shares_unverified, names.chances_verified
        return [
            ", ".join("none" if np.isnan(x) else f"{x:.0%}" for x in row[each]) for each in columns
        ]

    @property
    def _contrasts(self) -> list[str]:
        return [contrast(each, self.classes) for each in self._origin.analysis.lambdas]

    @property
    def _cutoff(self) -> float:
        return region_cutoff(self._origin.analysis, self.alpha)

    def _report(self) -> Report:
        def span(rows: pd.DataFrame) -> str:
            if rows.empty:
                return "none of the values tried"
            return (
                f"{rows['estimate'].min():.3f} to {rows['estimate'].max():.3f} (intervals reach "
                f"{rows['lower'].min():.3f} and {rows['upper'].max():.3f})"
            )

        landscape = self._origin.compact.analysis.open_landscape
        pieces = landscape.outline(self._cutoff).pieces
        region = landscape.refitter.region_name.format(level=level(self.alpha))
        lines = [f"{self._subject} at {len(self._rows_of(0))} assumed values of lambda"]
        for k, part in enumerate(labels := self._origin.measure.labels):
            table, mar = self._rows_of(k), self._at_mar(k)
            own = [
                f"Under MAR: {mar['estimate']:.3f} ({mar['lower']:.3f} to {mar['upper']:.3f})",
                f"Over all values: {span(table)}",
                f"In the {region}: {span(table[table['deviance'] < self._cutoff])}",
            ][: 3 if pieces else 2]
            lines += own if len(labels) == 1 else [f"{part}:", *(f"  {line}" for line in own)]
        if len(pieces) > 1:
            lines.append(
                f"The region is in {len(pieces)} pieces, around lambda = "
                f"{' and '.join(map(_centre, pieces))}.\nThe data does not choose between them, "
                "though it speaks against values in between."
            )
        shares = self.table[implied_columns(self._origin.analysis).shares_unverified[-1]]
        implies = (
            f"Over these values, {max(shares.min(), 0):.0%} to {shares.max():.0%} of the "
            f"unverified are in class {self.classes[-1]!r}: see summary()."
        )
        notes = [
            only_if(shares.notna().any(), implies),
            self._remarks,
        ]
        return Report("\n".join(lines), notes=notes)


def _centre(piece: list[Point]) -> str:
    best = min(piece, key=lambda point: point.discrepancy)
    return f"({', '.join(f'{value:.1f}' for value in best.lambdas)})"


@progress("sensitivity")
def run_sensitivity(origin: Origin, lambdas: Any, alpha: float, kind: Kind) -> Sensitivity:
    """Refit at the values of lambda that the user gives, or on the default grid."""
    analysis, measure, method = origin.analysis, origin.measure, origin.method
    refitter, names = origin.compact.analysis.open_landscape.refitter, analysis.lambda_names
    grid = None if lambdas is None else read_lambda_grid(analysis.classes, names, lambdas)
    kind = BETA if origin.stuck.any() else kind
    traced = trace(origin.compact, grid, alpha, kind)
    if failed := np.isnan(traced.discrepancy).sum():
        warn(
            f"The fit did not converge at {failed} values of lambda, whose rows are NaN. Try "
            "values nearer to 0, or simpler formulas.",
            ConvergenceWarning,
        )
    warn_outside(traced.estimate[:, measure.proportions], method, measure.name)

    size = len(measure.parts)
    numbers = {name: getattr(traced, name) for name in ("estimate", "se", "lower", "upper")}
    table = pd.DataFrame(traced.lambdas.repeat(size, axis=0), columns=names)
    if size > 1:
        table["part"] = measure.labels * len(traced.lambdas)
    meaning = implied(analysis, traced)
    by_point = {"deviance": traced.discrepancy} | {
        name: x.to_numpy() for name, x in meaning.items()
    }
    columns = {name: values.ravel() for name, values in numbers.items()}
    table = table.join(pd.DataFrame(columns | {k: x.repeat(size) for k, x in by_point.items()}))
    return Sensitivity(
        table=table.iloc[:-size].copy(),
        mar=table.iloc[-1].rename("MAR") if size == 1 else table.iloc[-size:].set_index("part"),
        fitted=pd.Series(refitter.fitted, names, copy=True),
        classes=analysis.classes,
        measure=measure.name,
        method=method,
        marker=marker_names(measure),
        alpha=alpha,
        _origin=origin,
        _kind=kind,
        _is_default=lambdas is None,
    )
