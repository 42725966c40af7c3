"""Verification of all who had some result of the test, as a study's protocol may demand."""

from typing import Any

import numpy as np

from nivus_sm._arguments import quoted
from nivus_sm._typing import BoolArray
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import Sample

# With fewer subjects than this, that all of them are verified may be chance.
_FEWEST = 10


def results_all_verified(marker: Marker, sample: Sample, certain: BoolArray) -> str | None:
    """The design in words, if those who are `certain` of verification are the test's positives."""
    size = sample.weigh(certain).sum()
    if size < _FEWEST or not sample.verified[certain].all():
        return None
    inside, outside = marker.values[certain], marker.values[~certain]
    if inside.min() > outside.max() or inside.max() < outside.min():
        above = inside.min() > outside.max()
        relation, edge = (">=", float(inside.min())) if above else ("<=", float(inside.max()))
        group = (
            f"{marker.name} {relation if np.ptp(inside) else '='} {quoted(_value(marker, edge))}"
        )
        share = sample.weigh(sample.verified & ~certain).sum() / (sample.size - size)
        return f"All {size:,.0f} subjects with {group} were verified, and {share:.1%} of the rest"
    return None


def _value(marker: Marker, value: float) -> Any:
    label = marker.label(value)
    return int(label) if isinstance(label, float) and label.is_integer() else label
