"""A few thousand weighted subjects who stand for a large sample.

Subjects who are nearly alike are stratified, and one stands for each stratum. A sketch only guides
a search of the whole sample. See docs/method.md, "The search".
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.sample.subjects import Sample

_SMALLEST, _LARGEST = 4000, 24_000


class Sketch(NamedTuple):
    """The rows that were chosen, shape (n_chosen,), and their sample."""

    rows: IntArray
    sample: Sample


def sketch_size(sample: Sample) -> int | None:
    """How many rows a sketch should have; None if the sample is too small to gain by one."""
    return int(np.clip(sample.n / 16, _SMALLEST, _LARGEST)) if sample.n >= 4 * _SMALLEST else None


def sketch(
    sample: Sample,
    params: FloatArray,
    markers: Sequence[FloatArray],
    size: int,
    apart: IntArray | int = 0,
) -> Sketch:
    """About `size` of the rows, and the sample in which each counts for all who are like it.

    Subjects are alike if they have one outcome, one value of `apart`, and lie in one cell of a grid
    over the markers and the linear predictors at `params`. The one nearest to a cell's mean stands
    for it. The cells are equally wide, so a subject far in a tail stands for itself.

    `params` has shape (n_params,). Each marker, and `apart`, has shape (n_rows,).
    """
    _, verify, disease = sample.layout
    features = np.vstack(
        [
            params[verify] @ sample.verification,
            params[disease].reshape(sample.n_classes - 1, -1) @ sample.disease,
            *(marker / (marker.std() or 1) for marker in markers),
        ]
    )
    features -= features.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(features @ features.T / sample.n)
    kept = np.flatnonzero(variances >= 1e-3 * variances[-1])[-4:]
    # Directions of little variance count for more than their share, as other lambdas use them.
    features = (axes[:, kept] / (variances[kept] + 1e-12) ** 0.25).T @ features
    features -= features.min(axis=1, keepdims=True)

    apart = apart if sample.groups is None else apart * sample.n_groups + sample.groups
    groups = apart * (sample.n_classes + 1) + sample.outcome + 1.0
    # Too narrow at first, as cells are only ever widened.
    width = 8 * ((variances[kept].prod() + 1e-12) ** 0.25 / size) ** (1 / len(kept))
    while True:
        keys = groups
        for feature in np.floor(features / width):
            keys = keys * (feature.max() + 1) + feature
        cells, distinct = pd.factorize(keys)
        if len(distinct) < 1.15 * size:
            break
        width *= (len(distinct) / size) ** (1 / len(kept))
    counts = np.bincount(cells, sample.counts).astype(float)
    distance = sum(
        (x - (np.bincount(cells, sample.weigh(x)) / counts)[cells]) ** 2 for x in features
    )
    rows = pd.Series(distance).groupby(cells).idxmin().to_numpy()
    return Sketch(rows, replace(sample.take(rows, counts), weights=None))
