"""An estimate over assumed risks of the never verified."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import listing, only_if, real
from nivus_sm._typing import Figure
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.protocol import OpenWeights
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.bounds.over_risk import (
    allowed_risks,
    at_risk,
    least_and_greatest,
    tipping_risk,
)
from nivus_sm.inference.bounds.risks import class_risks, stated_risks
from nivus_sm.inference.intervals.kinds import Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.estimates.paper import (
    by_part_summary,
    cell,
    method_note,
    read_digits,
    require_level,
)
from nivus_sm.reporting.plots.decisions import draw_by_risk
from nivus_sm.reporting.text.manuscript import numbers_verified
from nivus_sm.reporting.text.words import (
    capitalised,
    heading,
    level,
    method_label,
    part_index,
    part_titles,
    positions,
    remarks,
)
from nivus_sm.study.columns.labels import by_label


@dataclass(frozen=True, eq=False, repr=False)
class RiskSensitivity(Reported):
    """An estimate over assumed risks of disease among the never verified.

    Attributes
    ----------
    table : DataFrame
        The `risk` of the disease, which is any class but the mildest unless `disease` named it;
        the `cases` that it implies among them; and
        the `estimate`, `se`, `lower` and `upper` there. An estimate with several parts has a row
        for each risk and `part`. Under `share_diseased` the first column is the `share`, and an
        estimate that has only bounds lies between `least` and `greatest`.
    alpha : float
        One minus the confidence level.
    """

    table: pd.DataFrame
    alpha: float
    _origin: Origin
    _kind: Kind
    _group: int = 0

    def summary(self, digits: int | None = None, alpha: float | None = None) -> Summary:
        """A table for a paper: each risk, the cases that it implies, and the estimate.

        Parameters
        ----------
        digits : int, optional
            The number of decimals. The default is two, or more where two would hide a difference.
        alpha : float, optional
            It can only be the analysis's own.

        Returns
        -------
        Summary

        Examples
        --------
        >>> from nivus_sm import NISelectionModel
        >>> table = {"healthy": [0, 110], "diseased": [0, 90], "unverified": [1960, 0]}
        >>> fit = NISelectionModel.from_counts(table).fit_robust(never_verified={"test": 0})
        >>> by_risk = fit.diagnostic_table()["sensitivity"].sensitivity_analysis([0, 0.01])
        >>> by_risk.summary().to_frame().iloc[1, -1]
        '0.82 (0.79 to 0.85)'
        """
        require_level(alpha, self.alpha, "sensitivity")
        origin, digits = self._origin, read_digits(digits)
        titles = part_titles(origin.measure)
        assumed = self.table[[self._varied, "cases"]].to_numpy()[:: len(titles)]
        labels = [[f"{100 * risk:.3g}%", f"{cases:,.1f}"] for risk, cases in assumed]
        columns = self.table.reindex(columns=["estimate", "lower", "upper", "least", "greatest"])
        numbers = columns.to_numpy().reshape(len(labels), -1, 5)
        cells = [
            [cell(x[0], x[1:3], digits, x[3:] if x[3] < x[4] else None) for x in each]
            for each in numbers
        ]
        method = method_note(origin, self._kind, self.alpha)
        notes = [method, numbers_verified(origin.analysis), *self._notes]
        headers = [self._varied.capitalize(), "Cases"]
        return by_part_summary(self._title, labels, headers, titles, cells, self.alpha, notes)

    def plot(self, ax: Any = None, *, part: Any = None) -> Figure:
        """Draw the estimate and its band against the risk.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        part : label or list of labels, optional
            The parts to draw. By default these are all, but for any ratios among proportions.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import NISelectionModel
        >>> table = {"healthy": [0, 110], "diseased": [0, 90], "unverified": [1960, 0]}
        >>> fit = NISelectionModel.from_counts(table).fit_robust(never_verified={"test": 0})
        >>> by_risk = fit.diagnostic_table()["sensitivity"].sensitivity_analysis([0, 0.01])
        >>> figure = by_risk.plot()
        """
        measure, weights = self._origin.measure, self._origin.open_weights
        assert weights is not None
        chosen, titles = positions(measure, part, one_scale=True), part_titles(measure)
        table = self.table.rename(columns={self._varied: "risk"})
        curves = {titles[k]: table.iloc[k :: len(titles)].sort_values("risk") for k in chosen}
        is_stated = weights.is_stated or weights.shares
        stated = stated_risks(weights, self._group, measure.diseased)[::2] if is_stated else None
        across = capitalised(_varying(self._origin, self._group))
        notes = [f"Bands are {level(self.alpha)} intervals.", *self._notes]
        return draw_by_risk(curves, stated, self._title, across, notes, ax)

    @property
    def _varied(self) -> str:
        return self.table.columns[0]

    @property
    def _title(self) -> str:
        subject = f"{heading(self._origin.measure)} ({method_label(self._origin.method)})"
        return f"{subject} by the {_varying(self._origin, self._group)}"

    @property
    def _notes(self) -> list[str]:
        origin, classes = self._origin, self._origin.analysis.classes
        assert origin.open_weights is not None
        shares = zip(class_risks(origin.open_weights, 1)[1:], classes[1:], strict=True)
        split = ", ".join(f"{share:.0%} class {label}" for share, label in shares)
        is_split = len(classes) > 2 and not origin.measure.diseased
        stated = origin.open_weights.shares
        return [
            only_if(stated and len(stated.names) > 1, "The other groups keep their stated shares."),
            only_if(stated, "Nothing is assumed of who in a group has the disease."),
            only_if(is_split, f"The risk is of any class but the mildest: {split}."),
            f"Those who could be verified: {origin.analysis.of_others}",
            " ".join(remarks(origin.analysis, origin.method, origin.measure)),
        ]

    def _report(self) -> Report:
        return Report(self._title, [Table.of_frame(self.table, ".4f")], self._notes)


@progress("sensitivity")
def risk_sensitivity(origin: Origin, given: Any, alpha: float, kind: Kind) -> RiskSensitivity:
    """The estimate at the risks that the user gives, or at some round ones."""
    weights = origin.open_weights
    assert weights is not None
    group, given = _read_group(weights, given)
    allowed = allowed_risks(weights, group)
    if given is None:
        is_stated = weights.is_stated or weights.shares
        stated = stated_risks(weights, group, origin.measure.diseased) if is_stated else np.empty(0)
        risks = np.unique(np.r_[allowed, stated].round(12)).tolist()
    else:
        risks = [real("Each risk", risk) for risk in (given if np.ndim(given) else [given])]
    if not risks or not all(allowed[0] <= risk <= allowed[-1] for risk in risks):
        raise ValueError(
            f"Here sensitivity_analysis() varies the {_varying(origin, group)}, so it needs values "
            f"between {allowed[0]:g} and {allowed[-1]:g}, not [{listing(risks)}]. To vary lambda "
            "among the others, give fit_robust() a lambda_range."
        )
    each = [_rows(origin, risk, alpha, kind, group) for risk in risks]
    table = pd.concat(each, ignore_index=True)
    if len(origin.values) > 1:
        table.insert(2, "part", origin.measure.labels * len(risks))
    return RiskSensitivity(table, alpha, origin, kind, group)


def _read_group(weights: OpenWeights, given: Any) -> tuple[int, Any]:
    """Whose share is varied, and its values. By default it is the group with the least."""
    if weights.shares is None or not isinstance(given, Mapping):
        return 0, given
    for group, result in enumerate(weights.shares.results):
        if (values := by_label(given, [result])) is not None:
            return group, values[0]
    raise ValueError(
        f"The dict has the keys {listing(given)}. Give it one result of the second reference, "
        "whose share is to be varied, or give a plain list of shares."
    )


@progress("tipping point")
def tipping_risks(
    origin: Origin, value: float, part: Any, alpha: float, of_ends: bool
) -> pd.Series | pd.DataFrame:
    """The tipping point of one part as a Series, or of several as a frame."""
    rows, missed, chosen = [], [], positions(origin.measure, part)
    for k in chosen:
        alone = origin.part(k)
        risk, reached = tipping_risk(alone, value, alpha, of_ends)
        row = _rows(alone, risk, alpha, origin.kind()).drop(columns="se").iloc[0]
        rows.append(row.rename("tipping point") * (1 if reached else np.nan))
        if not reached:
            ends = row.filter(
                ["lower", "upper"] if of_ends else ["estimate", "least", "greatest"]
            ).dropna()
            nearest = f"{min(ends, key=lambda x: abs(x - value), default=np.nan):.4g}, at {risk:g}"
            missed.append(f"{part_titles(origin.measure)[k]} comes nearest with {nearest}")
    if missed:
        what = "an end of the interval" if of_ends else "the estimate"
        warn(
            f"There is no tipping point: no {_varying(origin, 0)} takes {what} to {value:g}, "
            f"so the row is NaN. {'; '.join(missed)}.",
            EstimateWarning,
        )
    if len(rows) == 1:
        return rows[0]
    return pd.DataFrame(rows).set_axis(part_index(origin.analysis, origin.measure)[chosen])


def _number(origin: Origin, group: int) -> int:
    weights = origin.open_weights
    assert weights is not None
    is_varied = weights.is_open & (weights.shares is None or weights.sample.share_groups == group)
    return weights.sample.take(np.flatnonzero(is_varied)).n_subjects


def _varying(origin: Origin, group: int) -> str:
    """What is varied, as in 'risk of the 400 never verified'."""
    assert origin.open_weights is not None
    number, shares = _number(origin, group), origin.open_weights.shares
    if shares is None:
        return f"risk of the {number:,} never verified"
    return f"share diseased among the {number:,} {shares.names[group]}"


def _rows(origin: Origin, risk: float, alpha: float, kind: Kind, group: int = 0) -> pd.DataFrame:
    there = at_risk(origin, risk, group)
    lower, upper = there.ends(alpha, kind).T
    has_shares = there.open_weights is not None
    assumed = {
        "share" if has_shares else "risk": float(risk),
        "cases": risk * _number(origin, group),
    }
    numbers = {"estimate": there.values, "se": there.se, "lower": lower, "upper": upper}
    table = pd.DataFrame(assumed | numbers)
    if has_shares:
        table[["least", "greatest"]] = least_and_greatest(there)
    return table
