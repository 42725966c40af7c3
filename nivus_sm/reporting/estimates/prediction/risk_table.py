"""The table of a predicted risk."""

import numpy as np

from nivus_sm._arguments import counted, listing
from nivus_sm.accuracy import risk
from nivus_sm.accuracy.compose import against_the_rest
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.reporting.estimates.estimate import ClassEstimates
from nivus_sm.sample.marker import Marker
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.models.predictions import require_risk


class RiskTable(ClassEstimates):
    """How well a predicted probability ranks the subjects, and how well it is calibrated.

    Attributes
    ----------
    estimate, se : Series
        By `auc`, `average_precision`, `brier`, `observed_over_expected`, `calibration_intercept`
        and `calibration_slope`. The other attributes are those of `ClassEstimates`.
    """


def risk_estimates(
    analysis: Analysis, method: str, marker: Marker, diseased: tuple[int, ...]
) -> RiskTable:
    """The table, with a warning of any figure that these risks do not have."""
    require_risk(analysis.subjects, marker, "risk_table")
    measure = against_the_rest(risk.risk_table(marker), diseased, len(analysis.classes))
    table = RiskTable._of(analysis, method, measure)
    undefined = table.estimate.index[table.estimate.isna() & ~table._origin.is_bounded]
    if (certain := np.isin(marker.values, [0, 1])).any():
        warn(
            f"{marker.name!r} is exactly 0 or 1 in {counted(int(certain.sum()), 'row')} "
            f"({at_rows(analysis.subjects.rows.index, certain)}), which has no logit, so the "
            "calibration's intercept and slope are NaN. Use calibration_curve(), or clip the risks "
            "yourself and report where.",
            EstimateWarning,
        )
    elif len(undefined):
        warn(
            f"There is no {listing(undefined)}, as {marker.name!r} is constant or all but "
            "separates the classes. Use calibration_curve().",
            EstimateWarning,
        )
    return table
