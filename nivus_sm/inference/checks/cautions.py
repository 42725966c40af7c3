"""What must be said of one estimate or its interval, whatever the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nivus_sm._arguments import counted, significance
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.scales import DIFFERENCE, ROUNDING, Scale
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.intervals.ends import Origin

TINY_CLASS = 3


def footnote(origin: Origin) -> str:
    """A line for a printout, if a class is too small for any interval or a cell is empty."""
    empty = "A cell is empty, so intervals count half a subject in it."
    return _tiny_class(origin) or empty * origin.has_empty_cell


def vet(origin: Origin, kind: str) -> None:
    """Warn if this kind of interval or test cannot be trusted here."""
    if note := _tiny_class(origin):
        warn(note, EstimateWarning)
    if kind != "profile" and origin.is_profiled and origin.analysis.fit.usual_interval == "profile":
        warn(
            f"kind={kind!r} does not allow for all the values of lambda that this fit leaves "
            f"open, so it overstates the precision. Leave kind out for the "
            f"{origin.interval_name(None)} interval.",
            EstimateWarning,
        )


def vetted_ends(origin: Origin, alpha: Any, kind: Any) -> FloatArray:
    """The lower and upper end (columns) of each part, with a warning where they mislead."""
    alpha, kind = significance(alpha), origin.kind(kind)
    vet(origin, kind)
    ends = origin.ends(alpha, kind)
    if not (kind == "profile" and origin.is_profiled):
        _warn_of_no_width(origin.values, ends, origin.scales)
    return ends


def _tiny_class(origin: Origin) -> str:
    if origin.source is None:
        return ""
    verified = origin.source.fit.sample.verified_by_class
    return (
        f"Class {origin.source.classes[verified.argmin()]!r} is known from only "
        f"{counted(int(verified.min()), 'subject')}, which cannot show how the class varies, "
        "so intervals and tests are far too confident. Report the subjects themselves, or "
        "merge the class with a neighbour."
    ) * bool(verified.min() <= TINY_CLASS)


def _warn_of_no_width(values: FloatArray, ends: FloatArray, scales: Sequence[Scale]) -> None:
    undefined = np.isnan(ends[:, 0]) & ~np.isnan(values)
    if undefined.any():
        warn(
            f"An estimate of {values[undefined][0]:.4g} has no logit, so its logit interval is "
            "NaN. Use kind='wald'.",
            EstimateWarning,
        )
    elif (ends[:, 1] <= ends[:, 0] + 4 * ROUNDING).any() and DIFFERENCE not in scales:
        warn(
            "A standard error is 0, as when the marker is constant or classifies perfectly in this "
            "sample. Its interval has no width and, unless the value was assumed, understates the "
            "uncertainty: report the counts.",
            EstimateWarning,
        )
