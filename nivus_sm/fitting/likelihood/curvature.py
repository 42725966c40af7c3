"""The shape of the likelihood at its maximum: what is determined, and what is not.

A direction can be flat for two reasons. It *runs away* if it moves only probabilities that
are already 0 or 1, as when a class is always verified or an equation separates: every
estimate has a limit, and its variance is the one with that direction left out. It is a
*ridge* if it moves other probabilities and the likelihood does not notice: then whatever
changes along it is not identified.

See docs/method.md, "The search".
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.fitting.likelihood.probabilities import Probabilities
from nivus_sm.numerics.whitening import triangular_factor
from nivus_sm.sample.subjects import Sample

# Information in standardised units. A standard error of 100 logits calls for a closer look.
_SUSPECT = 1e-4
_RIDGE = 1e-6
# In a table of billions, so small a share of the greatest information is rounding error.
_LOST = 1e-11
# A probability whose variance is below this counts as 0 or 1.
_CERTAIN = 1e-6


@dataclass(frozen=True, eq=False)
class Curvature:
    """The inverse information on the determined directions, and bases of the others.

    Attributes
    ----------
    inverse : ndarray
        Zero for fixed parameters and along flat directions.
    runaway, ridge : ndarray
        Orthonormal directions, one a column.
    always_verified : tuple of int
        The classes whose verification probability has run to 1.
    separated : tuple of str
        The equations with other runaway directions.
    is_maximum : bool
        False at a saddle point.
    """

    inverse: FloatArray
    runaway: FloatArray
    ridge: FloatArray
    always_verified: tuple[int, ...] = ()
    separated: tuple[str, ...] = ()
    is_maximum: bool = True

    def unbounded(self, contrasts: FloatArray) -> BoolArray:
        """Which rows of `contrasts` run away.

        `contrasts` has shape (n_contrasts, n_params).
        """
        return _lean(contrasts, self.runaway) > 1e-9

    def unidentified(self, contrasts: FloatArray) -> BoolArray:
        """Which rows of `contrasts` change along a ridge.

        `contrasts` has shape (n_contrasts, n_params).
        """
        return _lean(contrasts, self.ridge) > 1e-5


def _lean(contrasts: FloatArray, directions: FloatArray) -> FloatArray:
    lengths = np.maximum(np.linalg.norm(contrasts, axis=-1), np.finfo(float).tiny)
    return np.linalg.norm(contrasts @ directions, axis=-1) / lengths


class Inverses(NamedTuple):
    """Inverses, shape (n_fits, n_params, n_params), and which are sound, shape (n_fits,)."""

    matrices: FloatArray
    is_plain: BoolArray


def plain_inverses(information: FloatArray, free: IntArray) -> Inverses:
    """Each matrix inverted over the free parameters, and whether it is sound enough for that.

    `information` has shape (n_fits, n_params, n_params), and `free` (n_free,).
    """
    values, axes = np.linalg.eigh(information[:, free[:, None], free])
    plain = values[:, 0] > _SUSPECT + _LOST * values[:, -1]
    inverses = np.zeros_like(information)
    scaled = axes / np.where(plain[:, None], values, np.inf)[:, None]
    inverses[:, free[:, None], free] = scaled @ axes.swapaxes(1, 2)
    return Inverses(inverses, plain)


def examine(
    sample: Sample, information: FloatArray, free: IntArray, fitted: Callable[[], Probabilities]
) -> Curvature:
    """Invert the information over the free parameters, setting flat directions aside.

    `information` has shape (n_params, n_params), and `free` (n_free,).
    """
    size = len(information)
    basis, none = np.eye(size)[:, free], np.empty((size, 0))
    (inverse,), (plain,) = plain_inverses(information[None], free)
    if plain:
        return Curvature(inverse, none, none)

    verification, disease = (
        _runaway(rows, information, columns[np.isin(columns, free)])
        for rows, columns in _uncertain_designs(sample, fitted())
    )
    runaway = np.hstack([verification, disease])
    offsets = class_offsets(sample)
    always = tuple(np.flatnonzero(_lean(offsets, verification) > 1 - 1e-8).tolist())
    always = always if len(always) < sample.n_classes else ()
    if runaway.size:
        basis = basis @ linalg.null_space(runaway[free].T)
    values, axes = np.linalg.eigh(basis.T @ information @ basis)
    axes = basis @ axes
    rounding = 1e-14 * values.max(initial=1.0)
    # A gross outlier also leaves little information in standardised units, but not about lambda.
    moves_lambda = np.linalg.norm(axes[sample.layout.lambdas], axis=0) > 1e-3
    least = np.where(moves_lambda, _RIDGE + _LOST * values.max(initial=1.0), rounding)
    flat = np.abs(values) < least
    sound = ~flat & (values > 0)
    inverse = (axes[:, sound] / values[sound]) @ axes[:, sound].T
    is_maximum = bool((sound | flat).all())

    # At a fixed lambda the model is identified, so any other flat direction is all but separation:
    # it moves the few probabilities that are still in doubt by next to nothing.
    faint = axes[:, flat & ~moves_lambda]
    faint = np.where(np.abs(faint) > 1e-4, faint, 0)
    in_disease = faint[sample.layout.disease].any(axis=0)
    separates = {
        "verification": verification.shape[1] > len(always) or (~in_disease).any(),
        "disease": disease.shape[1] > 0 or in_disease.any(),
    }
    separated = tuple(equation for equation, does in separates.items() if does)
    ridge = axes[:, ~sound & (moves_lambda | ~flat)]
    return Curvature(inverse, np.hstack([runaway, faint]), ridge, always, separated, is_maximum)


def class_offsets(sample: Sample) -> FloatArray:
    """For each class, the change of parameters that adds 1 to its verification logit alone.

    The result has shape (n_classes, n_params).
    """
    lambdas, verification, _ = sample.layout
    offsets = np.eye(sample.n_classes, sample.n_params)
    offsets[-1, lambdas], offsets[-1, verification] = -1, sample.constant
    return offsets


def _uncertain_designs(sample: Sample, fitted: Probabilities) -> list[tuple[FloatArray, IntArray]]:
    """For each equation, rows that span the predictors still in doubt, and its parameters."""
    lambdas, verify, disease = sample.layout
    posterior = fitted.disease_given_observed(sample)
    doubt = posterior * fitted.verification * (1 - fitted.verification) > _CERTAIN
    own = np.eye(sample.n_classes)[:, :-1]
    with_one = np.vstack([np.ones(sample.n), sample.verification])
    verification_rows, disease_rows = [], []
    for k in range(sample.n_classes):
        factor = triangular_factor(with_one.compress(doubt[k], axis=1))
        rows = np.zeros((len(factor), sample.n_params))
        rows[:, lambdas], rows[:, verify] = factor[:, :1] * own[k], factor[:, 1:]
        verification_rows.append(rows)
    for k, j in combinations(range(sample.n_classes), 2):
        in_doubt = fitted.disease[k] * fitted.disease[j] > _CERTAIN
        factor = triangular_factor(sample.disease.compress(in_doubt, axis=1))
        rows = np.zeros((len(factor), sample.n_params))
        rows[:, disease] = np.kron(own[k] - own[j], factor)
        disease_rows.append(rows)
    positions = np.arange(sample.n_params)
    columns = positions[: verify.stop], positions[disease]
    return list(zip(map(np.vstack, (verification_rows, disease_rows)), columns, strict=True))


def _runaway(rows: FloatArray, information: FloatArray, columns: IntArray) -> FloatArray:
    """The flat directions among `columns` that leave every row unchanged."""
    directions = np.eye(len(information))[:, columns] @ linalg.null_space(rows[:, columns], 1e-9)
    values, axes = np.linalg.eigh(directions.T @ information @ directions)
    return directions @ axes[:, np.abs(values) < 10 * _SUSPECT + _LOST * information.max()]
