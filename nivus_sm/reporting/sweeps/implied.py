"""Values of lambda in a clinician's terms: odds ratios, and what they imply of the unverified."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.over_range import TippingRange, tipping_range
from nivus_sm.inference.bounds.over_risk import least_and_greatest
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.tipping import tipping
from nivus_sm.inference.over_lambda.trace import Trace
from nivus_sm.reporting.sweeps.sweep import Tipped, tipping_table
from nivus_sm.sample.prior import with_infinities


class ImpliedColumns(NamedTuple):
    """The names of the columns that say what some values of lambda mean."""

    shares_unverified: list[str]
    chances_verified: list[str]
    odds_if_diseased: list[str]


def implied_columns(analysis: Analysis) -> ImpliedColumns:
    """Those of one analysis."""
    return ImpliedColumns(
        [f"share_unverified[{label}]" for label in analysis.classes],
        [f"chance_verified[{label}]" for label in analysis.classes],
        [each.column("odds_if_diseased") for each in analysis.lambdas],
    )


def implied(analysis: Analysis, traced: Trace) -> pd.DataFrame:
    """A row a point: the odds, and each class's share of the unverified and chance of a test."""
    sample = analysis.compact.fit.sample
    *verified, unverified = sample.weigh(sample.outcomes).sum(axis=1) / sample.size
    with np.errstate(all="ignore"):
        shares, chances = (traced.shares - verified) / unverified, verified / traced.shares
        values = np.c_[shares, chances, np.exp(-traced.lambdas)]
    return pd.DataFrame(values, columns=list(chain(*implied_columns(analysis))))


def tipping_points(
    origin: Origin, value: float, part: Any, alpha: float, of_ends: bool
) -> pd.Series | pd.DataFrame:
    """The tipping point of one part as a Series, or of several as a frame."""
    analysis, names = origin.analysis, implied_columns(origin.analysis)

    def find(k: int) -> Tipped:
        alone, ends_of_range = origin.compact.part(k), {}
        if origin.has_own_odds:
            found = tipping_range(alone, value, alpha, of_ends)
            traced, reached = _at_bound(found, value, alpha, of_ends), found.reached
            changes = np.full(traced.lambdas.shape[1], abs(found.change))
            high, low = np.exp(-with_infinities(found.box[:, 0]))
            ends_of_range = {"odds_from": low, "odds_to": high}
        else:
            traced, reached = tipping(alone, value, alpha, of_ends)
            changes = np.abs(traced.lambdas[0] - analysis.fit.refitter.fitted).round(7)
        (lambdas,), meaning = traced.lambdas, implied(analysis, traced).iloc[0]
        most = 0 if analysis.lambda_groups is None else int(changes.argmax())
        row = {"lambda": lambdas[most], "odds_if_diseased": meaning[names.odds_if_diseased[most]]}
        if analysis.lambda_groups is not None:
            row |= {
                "change": changes[most],
                **dict(zip(analysis.lambda_names, lambdas, strict=True)),
            }
            row |= meaning[names.odds_if_diseased].to_dict()
        row |= ends_of_range | meaning.drop(names.odds_if_diseased).to_dict()
        row |= {name: getattr(traced, name)[0, 0] for name in ("estimate", "lower", "upper")}
        return Tipped(pd.Series(row), reached, f"lambda = {lambdas[most]:.3g}")

    return tipping_table(origin, value, part, of_ends, find, "lambda")


def _at_bound(found: TippingRange, value: float, alpha: float, of_ends: bool) -> Trace:
    """The moved end of a range, with the bound that faces a value and the range's interval."""
    there = found.origin
    (bounds,), ends = least_and_greatest(there), there.ends(alpha)
    facing = int(np.abs((ends[0] if of_ends else bounds) - value).argmin())
    fit = (there.at_own_odds[0][facing] if there.has_own_odds else there).analysis.fit
    shares = fit.weights(fit.methods[None]).shares
    numbers = bounds[None, [facing]], there.se[None], ends[:, :1], ends[:, 1:]
    return Trace(found.box[[found.side]], np.zeros(1), *numbers, shares[None] / shares.sum())
