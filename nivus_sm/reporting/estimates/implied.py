"""Values of lambda in a clinician's terms: odds ratios, and what they imply of the unverified."""

from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.tipping import tipping
from nivus_sm.inference.over_lambda.trace import Trace
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.text.words import part_index, part_titles, positions


def implied(analysis: Analysis, found: Trace) -> dict[str, FloatArray]:
    """The odds ratios, then each class's share among the unverified and chance of verification."""
    sample, names = analysis.compact.fit.sample, analysis.lambda_names
    known = sample.weigh(sample.outcomes).sum(axis=1) / sample.size
    with np.errstate(all="ignore"):
        unverified, chances = (found.shares - known[:-1]) / known[-1], known[:-1] / found.shares
        ratios = np.exp(found.lambdas)
    labels = [name.replace("lambda", "odds_ratio", 1) for name in names]
    labels += [
        f"{x}[{label}]"
        for x in ("share_unverified", "chance_verified")
        for label in analysis.classes
    ]
    return dict(zip(labels, np.hstack([ratios, unverified, chances]).T, strict=True))


@progress("tipping point")
def tipping_points(origin: Origin, value: float, part: Any, alpha: float, of_ends: bool) -> Any:
    """The tipping point of one part as a Series, or of several as a frame."""
    rows, missed, chosen = [], [], positions(origin.measure, part)
    for k in chosen:
        found, reached = tipping(origin.compact.part(k), value, alpha, of_ends)
        columns = list(implied(origin.analysis, found).items())
        row = {"lambda": found.lambdas[:, 0], "odds_ratio": columns[0][1]}
        row |= dict(columns[found.lambdas.shape[1] :])
        row |= {name: getattr(found, name)[0] for name in ("estimate", "lower", "upper")}
        rows.append({name: float(x[0]) if reached else np.nan for name, x in row.items()})
        if not reached:
            ends = np.ravel([found.lower, found.upper] if of_ends else found.estimate)
            nearest = (
                f"{ends[np.abs(ends - value).argmin()]:.4g}, at lambda = {found.lambdas[0, 0]:.3g}"
            )
            missed.append(f"{part_titles(origin.measure)[k]} comes nearest with {nearest}")
    if missed:
        what = "an end of the interval" if of_ends else "the estimate"
        warn(
            f"There is no tipping point: no lambda takes {what} to {value:g}, so the row is NaN. "
            f"{'; '.join(missed)}.",
            EstimateWarning,
        )
    if len(rows) == 1:
        return pd.Series(rows[0], name="tipping point")
    return pd.DataFrame(rows, part_index(origin.analysis, origin.measure)[chosen])
