"""Designs in an orthonormal basis, a row a term and a column a subject."""

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.numerics.blocks import BLOCK, spans


def triangular_factor(design: FloatArray) -> FloatArray:
    """The square R of a QR decomposition of ``design.T``, with no copy of the whole design."""
    width, n = design.shape
    with np.errstate(all="ignore"):
        gram = np.zeros((width, width)) + sum(
            design[:, rows] @ design[:, rows].T for rows in spans(n)
        )
        cosines = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    # Cholesky is several times faster, but squares the condition number.
    if np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > 1e-4:
        return np.linalg.cholesky(gram).T
    factor = np.zeros((width, width))
    for rows in spans(n, max(BLOCK // 4, 4 * width)):
        factor = np.asarray(np.linalg.qr(np.hstack([factor.T, design[:, rows]]).T, mode="r"))
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)[:, None]


def whiten(design: FloatArray, factor: FloatArray) -> FloatArray:
    """The design in the basis where its columns are orthogonal, given its triangular factor."""
    result, inverse = np.empty_like(design), np.linalg.inv(factor).T
    for rows in spans(design.shape[1]):
        np.matmul(inverse, design[:, rows], out=result[:, rows])
    return result


def standardised(design: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A design with orthogonal columns of mean square 1, and the factor that undoes it."""
    factor = triangular_factor(design) / np.sqrt(design.shape[1])
    return whiten(design, factor), factor


def is_deficient(design: FloatArray) -> bool:
    """Whether the rows of a design that was once orthonormal have become dependent."""
    values = np.linalg.eigvalsh(design @ design.T)
    return bool(values[0] < 1e-13 * values[-1])


def without_constant(design: FloatArray) -> FloatArray:
    """The projection that takes any constant out of a standardised design's coefficients."""
    mean = design.mean(axis=1)
    # In a resample the design is only nearly orthonormal, so the constant is solved for.
    constant = np.linalg.lstsq(design @ design.T / design.shape[1], mean, rcond=None)[0]
    spans_one = constant @ mean > 1 - 1e-8
    onto = np.outer(constant, constant) / (constant @ constant or 1)
    return np.eye(len(design)) - spans_one * onto


def residual(
    design: FloatArray, values: FloatArray, counts: FloatArray | None = None
) -> FloatArray:
    """What least squares on a design leaves of some values, shape (n_rows,) or (n_rows, k)."""
    weighted = design if counts is None else design * counts
    coefficients = np.linalg.lstsq(weighted @ design.T, weighted @ values, rcond=None)[0]
    return values - design.T @ coefficients
