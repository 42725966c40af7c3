"""Verification that a study's protocol tied to the test's result: of all, or of nobody."""

from typing import Any

import numpy as np

from nivus_sm._arguments import listing, only_if, quoted
from nivus_sm._typing import BoolArray
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import Sample

# With fewer subjects than this, that all of them are verified may be chance.
_FEWEST = 10


def unverified_result(marker: Marker, sample: Sample, is_factor: bool) -> str | None:
    """What can still be said if one result of a yes/no or graded test was never verified."""
    if not (is_factor or marker.is_binary):
        return None
    ranking = marker.ranking
    cells = ranking.totals(sample.weigh(sample.outcomes)[:, ranking.order])
    never = cells[:-1].sum(axis=0) == 0
    if not never.any():
        return None
    results = listing(_value(marker, cut) for cut in marker.cuts[:-1][never])
    start = (
        f"None of the {cells[-1, never].sum():,.0f} subjects with {marker.name} = {results} was "
        "verified: that result is seen only among the unverified, so no fit can say what their "
        "classes are. "
    )
    end = "compare_assumptions() gives the worst-case bounds of any measure."
    if not marker.is_binary or sample.n_classes > 2:
        return f"{start}Merge it with a neighbouring result. Otherwise {end}"
    (true_negative, false_positive), (false_negative, true_positive), (negative, positive) = cells
    right, seen = cells[int(never[0]), int(never[0])], cells[:-1].sum()
    from statsmodels.stats.proportion import proportion_confint

    interval = "{:.3f} to {:.3f}".format(*proportion_confint(right, seen, method="wilson"))
    interval = only_if(sample.weights is None, f" (95% interval {interval})")

    def bounds(hits: float, misses: float, may_hit: float, may_miss: float) -> str:
        low, high = hits / (hits + misses + may_miss), (hits + may_hit) / (hits + may_hit + misses)
        return f"between {low:.3f} and {high:.3f}"

    return (
        f"{start}Only the {'positive' if never[0] else 'negative'} predictive value can be "
        f"estimated: {right / seen:.3f} among the verified{interval}. The sensitivity lies "
        f"{bounds(true_positive, false_negative, positive, negative)}, and the specificity "
        f"{bounds(true_negative, false_positive, negative, positive)}; {end}"
    )


def results_all_verified(marker: Marker, sample: Sample, certain: BoolArray) -> str | None:
    """The design in words, if those who are `certain` of verification are the test's positives."""
    size = sample.weigh(certain).sum()
    if size < _FEWEST or not sample.verified[certain].all():
        return None
    inside, outside = marker.values[certain], marker.values[~certain]
    if inside.min() > outside.max() or inside.max() < outside.min():
        above = inside.min() > outside.max()
        relation, edge = (">=", inside.min()) if above else ("<=", inside.max())
        group = (
            f"{marker.name} {relation if np.ptp(inside) else '='} {quoted(_value(marker, edge))}"
        )
        share = sample.weigh(sample.verified & ~certain).sum() / (sample.size - size)
        return f"All {size:,.0f} subjects with {group} were verified, and {share:.1%} of the rest"
    return None


def _value(marker: Marker, value: float) -> Any:
    label = marker.label(value)
    return int(label) if isinstance(label, float) and label.is_integer() else label
