"""One measure by several estimators."""

from collections.abc import Sequence
from typing import Any, ClassVar

import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import by_method
from nivus_sm.inference.intervals.kinds import BETA, WALD
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.checks.cautions import vetted_ends
from nivus_sm.reporting.estimates.estimate import ClassEstimates, origin_of
from nivus_sm.reporting.text.words import capitalised, reading, titled, warn_outside


@progress("estimates")
def estimate_table(
    analysis: Analysis, measure: Measure, methods: Sequence[str], alpha: float, kind: Any
) -> pd.DataFrame:
    """A measure of one part under several estimators."""
    rows: list[list[float]] = []
    names: dict[str, str] = {}
    for method, origin in zip(methods, by_method(analysis, measure, methods), strict=True):
        warn_outside(origin.values, method, measure.name)
        rows.append([*origin.values, *origin.se, *vetted_ends(origin, alpha, kind)[0]])
        names[method] = origin.interval(kind).name
    title = titled(measure)
    if origin.kind(kind) is not WALD:
        corrected = [name for method, name in names.items() if method != NAIVE]
        title += f", {corrected[-1] if corrected else names[NAIVE]} intervals"
    columns = pd.Index(["estimate", "se", "lower", "upper"], name=title)
    table = pd.DataFrame(rows, pd.Index(methods, name="method"), columns)
    table.attrs["reading"] = reading(analysis.classes, measure)
    return table


class EstimateFrame(pd.DataFrame):
    """An estimate's table, which also has its `summary` and `methods_text`. A slice has neither."""

    _metadata: ClassVar = ["_estimate", "_alpha"]

    def summary(self, digits: int | None = None) -> Summary:
        """A table for a paper."""
        return self._estimate.summary(digits, self._alpha)

    def methods_text(self) -> str:
        """The statistical methods, written for a manuscript."""
        return self._estimate.methods_text(self._alpha)


def pairwise_table(estimate: ClassEstimates, alpha: float, kind: Any) -> pd.DataFrame:
    """The pairwise AUCs. Only with the beta interval is the summary of the same numbers."""
    table = pd.concat([estimate.estimate, estimate.se, estimate.conf_int(alpha, kind)], axis=1)
    origin = origin_of(estimate)
    title = f"{titled(origin.measure)}, {origin.interval(kind).name} intervals"
    table = table.rename_axis(index=["milder", "severer"], columns=capitalised(title))
    if origin.kind(kind) is BETA:
        table = EstimateFrame(table)
        table._estimate, table._alpha = estimate, alpha
    table.attrs["reading"] = reading(origin.analysis.classes, origin.measure)
    return table
