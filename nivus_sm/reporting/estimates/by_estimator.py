"""One measure by several estimators."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import by_method
from nivus_sm.inference.checks.cautions import vetted_ends
from nivus_sm.inference.intervals.kinds import WALD
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.text.words import reading, titled, warn_outside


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
