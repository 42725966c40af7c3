"""Single-precision numbers, as in Stata and Parquet files, read as the decimals once typed."""

import numpy as np

from nivus_sm._typing import FloatArray

# Powers of ten are exact up to here.
_EXACT_POWER = 22


def as_typed(numbers: FloatArray, itemsize: int = 8) -> FloatArray:
    """Doubles that were stored in `itemsize` bytes, as the shortest decimals that are stored alike.

    Doubles too are restored, if every one is a short decimal that passed through single precision.
    """
    if itemsize == 2:
        return numbers.astype(np.float16).astype(str).astype(float)
    if itemsize == 4:
        return _shortest(numbers, (6, 7, 8, 9))[0]
    with np.errstate(over="ignore", under="ignore"):
        for some in (numbers[:20], numbers):
            if not np.array_equal(some.astype(np.float32), some, equal_nan=True):
                return numbers
    if np.array_equal(np.round(numbers * 1024), numbers * 1024, equal_nan=True):
        return numbers
    restored, all_short = _shortest(numbers, (6,))
    return restored if all_short else numbers


def _shortest(numbers: FloatArray, lengths: tuple[int, ...]) -> tuple[FloatArray, bool]:
    result = numbers.copy()
    # Whole numbers, such as counts and codes, are kept as they are.
    left = np.flatnonzero(np.isfinite(numbers) & (numbers != np.round(numbers)))
    for length in lengths:
        values = numbers[left]
        power = length - 1 - np.floor(np.log10(np.abs(values)))
        scale = 10.0 ** np.clip(power, 0, _EXACT_POWER)
        rounded = np.round(values * scale) / scale
        tiny = power > _EXACT_POWER
        rounded[tiny] = values[tiny].astype(np.float32).astype(str).astype(float)
        same = rounded.astype(np.float32) == values
        result[left[same]], left = rounded[same], left[~same]
    return result, not left.size
