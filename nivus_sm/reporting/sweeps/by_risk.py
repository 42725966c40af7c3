"""An estimate over assumed risks of the never verified."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, only_if, real
from nivus_sm._typing import Figure
from nivus_sm.fitting.protocol import OpenWeights
from nivus_sm.formats.report import Report, Table, number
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
from nivus_sm.reporting.plots.decisions import draw_by_risk
from nivus_sm.reporting.sweeps.sweep import Stubs, Sweep, Tipped, tipping_table
from nivus_sm.reporting.text.words import capitalised, level, part_titles, positions
from nivus_sm.study.columns.labels import by_label


@dataclass(frozen=True, eq=False, repr=False)
class RiskSensitivity(Sweep):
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

    _group: int = 0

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
        rows = (self._rows_of(k).rename(columns={self._varied: "risk"}) for k in chosen)
        curves = {titles[k]: x.sort_values("risk") for k, x in zip(chosen, rows, strict=True)}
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
        return f"{self._subject} by the {_varying(self._origin, self._group)}"

    @property
    def _stubs(self) -> Stubs:
        assumed = self._rows_of(0)[[self._varied, "cases"]].to_numpy()
        labels = [[f"{100 * risk:.3g}%", number(cases, ",.1f")] for risk, cases in assumed]
        return Stubs(np.arange(len(labels)), labels, [self._varied.capitalize(), "Cases"])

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
            f"Those who could be verified: {origin.analysis.account.of_others}",
            self._remarks,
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


def tipping_risks(
    origin: Origin, value: float, part: Any, alpha: float, of_ends: bool
) -> pd.Series | pd.DataFrame:
    """The tipping point of one part as a Series, or of several as a frame."""

    def find(k: int) -> Tipped:
        risk, reached = tipping_risk(origin.part(k), value, alpha, of_ends)
        row = _rows(origin.part(k), risk, alpha, origin.kind()).drop(columns="se").iloc[0]
        return Tipped(row, reached, f"{risk:g}")

    return tipping_table(origin, value, part, of_ends, find, _varying(origin, 0))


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
