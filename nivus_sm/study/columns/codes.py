"""Values that stand for "missing" in other software, and would pass for data here."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing
from nivus_sm._typing import FloatArray, Label
from nivus_sm.study.columns.dtypes import as_number
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.columns.order import says_well, told_order

_ROUND_CODES = {
    sign * int(digit * (length - 1) + last)
    for sign in (-1, 1)
    for length in range(1, 10)
    for digit, last in ("99", "98", "97", "88", "77")
} | {99.9, 999.9, 9999.9, 99.99, 999.99, -99.9, -999.9, -9999.9, -99.99, -999.99, -999.25, -32768}
_SMALL_CODES = {-1, -2, -3, -4, -5, -6}
# Stata's ".", and ".a" to ".z", in a byte, an int and a long; and in a float or a double.
_STATA_STARTS, _STATA_FLOAT = (101, 32741, 2147483621), 1.701e38
_MOST_CODES = 6
# A value is wild if its gap to the others is so many times their range. It needs so many others.
_WILD, _FEWEST_OTHERS = 10.0, 10
_NON_ANSWER = re.compile(
    r"\b(do ?n.?t know|do not know|refus(ed|al)|declined|not (applicable|answered|asked|available"
    r"|assessed|ascertained|done|known|recorded|reported|stated|sure|tested)|inapplicable|unknown"
    r"|missing|no (answer|response|data)|prefer not|skipped|(un|not )verified|pending)\b"
    r"|^(n/?d|n/?a|n\.a\.|dk|nan|\?|\.[a-z]?)$",
    re.IGNORECASE,
)
# These can be a step of a scale, but never its most severe one.
_NO_VERDICT = re.compile(
    r"non.?diagnostic|inconclusive|indeterminate|equivocal|inadequate|unsatisfactory"
    r"|uninterpretable|invalid|failed",
    re.IGNORECASE,
)


def code_note(
    values: pd.Series, name: str, index: pd.Index, known: pd.Series | None = None
) -> str | None:
    """Refuse a quantity that surely holds codes for "missing"; or say that it may.

    `known` holds more values of the same quantity, against which a few new ones can be judged.
    """
    doubt = "looks like a code for 'missing'"
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = list(values.cat.categories)
        suspects = (suspect_levels(levels) or _misplaced_end(levels)) if known is None else []
        is_sure = True
        real = "If it is a step of the scale, give the column as numbers."
    elif values.dtype.kind in "if":
        numbers = values.to_numpy(dtype=float)
        numbers = numbers[~np.isnan(numbers)] if known is None else np.r_[numbers, known]
        suspects = _suspect_numbers(numbers) or _lone_zero(numbers)
        is_sure = any(x <= -77 or x >= 999 or (x == -9 and len(numbers) > 50) for x in suspects)
        real = "If it is a real value, change the column's unit or origin."
        if not suspects:
            suspects, doubt = wild_values(numbers, _WILD), "is far beyond all the other values"
            # The tail of a skewed measurement is not wild on the scale of its logarithm.
            if (
                suspects
                and numbers.min() >= 0
                and not wild_values(np.log(numbers[numbers > 0]), 0.75)
            ):
                suspects = []
    else:
        return None
    if not suspects or not (is_suspect := values.isin(suspects).to_numpy()).any():
        return None
    shown = [int(x) if isinstance(x, float) and x == int(x) < 1e15 else x for x in suspects]
    found = (
        f"{name!r} holds {listing(shown)} ({at_rows(index, is_suspect)}), which {doubt}. If it is "
        f"no result, replace it with NaN, as with na_values={shown} in pandas.read_csv."
    )
    if is_sure:
        raise ValueError(f"{found} {real}")
    return f"{found} It is now used as a real value."


def wild_values(numbers: FloatArray, times: float) -> list[float]:
    """Up to three values that lie beyond all the rest by so many `times` the rest's range."""
    if len(numbers) <= _FEWEST_OTHERS:
        return []
    ends = np.partition(numbers, [0, 1, 2, 3, -4, -3, -2, -1])
    for side in (ends[::-1], ends):
        for taken in (3, 2, 1):
            gap, span = (
                abs(side[taken - 1] / 2 - side[taken] / 2),
                abs(side[taken] / 2 - side[-4] / 2),
            )
            if gap > times * span > 0:
                return sorted(set(side[:taken].tolist()))
    return []


def _lone_zero(numbers: FloatArray) -> list[float]:
    """0, if a few have it and it is impossible beside the others, as a blood pressure of 0 is."""
    if (
        not len(numbers)
        or numbers.min() != 0
        or len(rest := numbers[numbers > 0]) < 0.8 * len(numbers)
    ):
        return []
    is_apart = rest.min() > rest.std() and rest.mean() > 3.5 * rest.std()
    return [0.0] if is_apart and len(pd.unique(rest)) >= 2 * _FEWEST_OTHERS else []


def suspect_levels(levels: list[Any]) -> list[Any]:
    """The levels of an ordered scale that are no step of it."""
    if levels and all(isinstance(level, int | float) for level in levels):
        return _suspect_numbers(np.array(levels, dtype=float))
    return [level for level in levels if _NON_ANSWER.search(str(level).strip())]


def _misplaced_end(levels: list[Any]) -> list[Any]:
    """An end of an ordered scale that seems to be there only for the code that a file gave it."""
    if len(levels) < 3:
        return []
    if _NO_VERDICT.fullmatch(str(levels[-1])) and told_order(levels) is None:
        return levels[-1:]
    # A score may have a word at both ends, or start at "none", or end at "4 or more".
    words = [x for x in levels if not any(map(str.isdigit, str(x))) and not says_well(x)]
    is_score = all(as_number(x) is not None for x in levels if x not in words)
    return words if is_score and words in (levels[:1], levels[-1:]) else []


def suspect_classes(labels: Sequence[Label]) -> list[Label]:
    """The classes that stand apart from the others as a code would."""
    numbers = [label for label in labels if not isinstance(label, str | bool)]
    if len(numbers) < len(labels):
        return suspect_levels(list(labels))
    others = [x for x in numbers if not _is_code(x)]
    lone_negative = (
        len(labels) > 2 and min(others, default=-1) >= 0 and sum(x < 0 for x in numbers) == 1
    )
    codes = [x for x in numbers if _is_code(x)]
    far_above = min((x for x in codes if x > 0), default=0) >= max(others, default=np.inf) + 3
    plain_codes = [x for x in codes if x <= -9 or x in (99, 999, 9999)]
    return [x for x in codes if x in plain_codes or (lone_negative if x < 0 else far_above)]


def _is_code(value: float) -> bool:
    stata = value % 1 == 0 and any(0 <= value - start < 27 for start in _STATA_STARTS)
    return value in _ROUND_CODES or value in _SMALL_CODES or stata or value >= _STATA_FLOAT


def _suspect_numbers(numbers: FloatArray) -> list[float]:
    """Codes that stand apart at either end of the other values, or pile up among them."""
    if not len(numbers):
        return []
    least, greatest = float(numbers.min()), float(numbers.max())
    if not (_is_code(least) or _is_code(greatest) or greatest > 999):
        return []
    distinct, counts = np.unique(numbers, return_counts=True)
    low, high = (_leading_codes(side) for side in (distinct, distinct[::-1]))
    outliers: list[float] = []
    # The most codes that can be set aside at one end, whatever becomes of those at the other.
    for side, size, other in ((distinct, low, high), (distinct[::-1], high, low)):
        for taken in range(size, 0, -1):
            rests = (side[taken : len(side) - skipped] for skipped in range(other + 1))
            if any(_stands_apart(side[taken - 1], rest) for rest in rests if len(rest) > 1):
                outliers += side[:taken].tolist()
                break
    for k in np.flatnonzero(np.isin(distinct, (999, 9999, 99999)) & (counts >= 5)):
        neighbours = np.r_[counts[max(k - 10, 0) : k], counts[k + 1 : k + 11]]
        if len(neighbours) >= 10 and counts[k] > max(
            2 * neighbours.max(), 4 * np.median(neighbours)
        ):
            outliers.append(float(distinct[k]))
    return sorted(set(outliers))


def _leading_codes(values: FloatArray) -> int:
    return len(list(itertools.takewhile(_is_code, values[:_MOST_CODES].tolist())))


def _stands_apart(code: float, rest: FloatArray) -> bool:
    """Whether a code lies too far from the distinct values `rest`, the nearest of them first."""
    gap, span = abs(code / 2 - rest[0] / 2), abs(rest[-1] / 2 - rest[0] / 2)
    if code < 0 <= rest[0]:
        # A scale such as -1, 0, 1, 2 goes on in even steps, and has few of them.
        uneven = len(rest) > 2 and gap > 0.75 * np.median(np.abs(np.diff(rest)))
        signs = int(code == -1) + int(uneven) + int(len(rest) >= 10)
        return code <= -7 or signs >= 2
    if code in _SMALL_CODES:
        return False
    if 0 < code < 10:
        return gap >= max(0.75 * span, 1.5) and not (rest % 1).any()
    return gap > (0.5 if code in _ROUND_CODES else 1.5) * span and (len(rest) > 2 or gap > 3 * span)
