"""Values of lambda in a clinician's terms: odds ratios, and what they imply of the unverified."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.over_range import TippingRange, tipping_range
from nivus_sm.inference.bounds.over_risk import least_and_greatest
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.tipping import tipping
from nivus_sm.inference.over_lambda.trace import Trace
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.text.words import part_index, part_titles, positions
from nivus_sm.sample.prior import with_infinities


class Implied(NamedTuple):
    """What some values of lambda (rows) mean, in frames with a column for each lambda or class."""

    odds_ratios: pd.DataFrame
    shares_unverified: pd.DataFrame
    chances_verified: pd.DataFrame
    odds_if_diseased: pd.DataFrame


class ImpliedColumns(NamedTuple):
    """The names of the columns in each field of `Implied`."""

    odds_ratios: list[str]
    shares_unverified: list[str]
    chances_verified: list[str]
    odds_if_diseased: list[str]


def implied_columns(analysis: Analysis) -> ImpliedColumns:
    """Those of one analysis."""
    return ImpliedColumns(
        [each.column("odds_ratio") for each in analysis.lambdas],
        [f"share_unverified[{label}]" for label in analysis.classes],
        [f"chance_verified[{label}]" for label in analysis.classes],
        [each.column("odds_if_diseased") for each in analysis.lambdas],
    )


def implied(analysis: Analysis, traced: Trace) -> Implied:
    """The odds ratios, and each class's share among the unverified and chance of verification."""
    sample = analysis.compact.fit.sample
    *verified, unverified = sample.weigh(sample.outcomes).sum(axis=1) / sample.size
    with np.errstate(all="ignore"):
        ratios, reversed_ratios = np.exp(traced.lambdas), np.exp(-traced.lambdas)
        shares, chances = (traced.shares - verified) / unverified, verified / traced.shares
    pairs = zip((ratios, shares, chances, reversed_ratios), implied_columns(analysis), strict=True)
    return Implied(*(pd.DataFrame(values, columns=names) for values, names in pairs))


@progress("tipping point")
def tipping_points(
    origin: Origin, value: float, part: Any, alpha: float, of_ends: bool
) -> pd.Series | pd.DataFrame:
    """The tipping point of one part as a Series, or of several as a frame."""
    rows, missed, chosen = [], [], positions(origin.measure, part)
    for k in chosen:
        alone, ends_of_range = origin.compact.part(k), {}
        if origin.has_own_odds:
            found = tipping_range(alone, value, alpha, of_ends)
            traced, reached = _at_bound(found, value, alpha, of_ends), found.reached
            high, low = np.exp(-with_infinities(found.box[:, 0]))
            ends_of_range = {"odds_from": low, "odds_to": high}
        else:
            traced, reached = tipping(alone, value, alpha, of_ends)
        meaning = implied(origin.analysis, traced)
        (lambdas,), analysis = traced.lambdas, origin.analysis
        changes = np.abs(lambdas - analysis.fit.refitter.fitted).round(7)
        if origin.has_own_odds:
            changes = np.full(len(lambdas), abs(found.change))
        most = 0 if analysis.lambda_groups is None else int(changes.argmax())
        row = {"lambda": lambdas[most], "odds_ratio": meaning.odds_ratios.iloc[0, most]}
        if analysis.lambda_groups is not None:
            row["change"] = changes[most]
            row |= dict(zip(analysis.lambda_names, lambdas, strict=True))
            row |= meaning.odds_ratios.iloc[0].to_dict()
        row |= {**meaning.shares_unverified.iloc[0], **meaning.chances_verified.iloc[0]}
        row |= {name: getattr(traced, name)[0, 0] for name in ("estimate", "lower", "upper")}
        row["odds_if_diseased"] = meaning.odds_if_diseased.iloc[0, most]
        if analysis.lambda_groups is not None:
            row |= meaning.odds_if_diseased.iloc[0].to_dict()
        row |= ends_of_range
        rows.append({name: float(x) if reached else np.nan for name, x in row.items()})
        if not reached:
            ends = np.ravel([traced.lower, traced.upper] if of_ends else traced.estimate)
            nearest = f"{ends[np.abs(ends - value).argmin()]:.4g}, at lambda = {lambdas[most]:.3g}"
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


def _at_bound(found: TippingRange, value: float, alpha: float, of_ends: bool) -> Trace:
    """The moved end of a range, with the bound that faces a value and the range's interval."""
    there = found.origin
    (bounds,), ends = least_and_greatest(there), there.ends(alpha)
    facing = int(np.abs((ends[0] if of_ends else bounds) - value).argmin())
    fit = (there.at_own_odds[0][facing] if there.has_own_odds else there).analysis.fit
    shares = fit.weights(fit.methods[None]).shares
    numbers = bounds[None, [facing]], there.se[None], ends[:, :1], ends[:, 1:]
    return Trace(found.box[[found.side]], np.zeros(1), *numbers, shares[None] / shares.sum())
