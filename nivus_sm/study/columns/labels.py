"""The verification flag and the disease class."""

import unicodedata
from collections.abc import Mapping, Sequence, Set
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing, near_matches, only_if
from nivus_sm._typing import BoolArray, IntArray, Label
from nivus_sm.sample.subjects import UNVERIFIED
from nivus_sm.study.columns.codes import suspect_classes
from nivus_sm.study.columns.dtypes import as_number, decoded, distinct_values, is_gap
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.columns.order import contradiction, contrary_order, told_order

MISSING_FLAG = -1
MOST_CLASSES = 6
_READ_AS_MISSING = (
    " pandas reads labels such as 'None' and 'NA' as missing, unless the file is read with "
    "keep_default_na=False."
)
_FLAGS: dict[Any, int] = {0: 0, "no": 0, "n": 0, "false": 0, 1: 1, "yes": 1, "y": 1, "true": 1}


def label_key(label: Any) -> Any:
    """What two spellings of one label share: 1, 1.0 and '1'; 'Mild' and ' mild'."""
    label = decoded(label)
    number = as_number(label)
    if number is None:
        # An accent can be stored in its letter or after it, and looks the same.
        return unicodedata.normalize("NFC", str(label).strip().casefold())
    return int(number) if number.is_integer() else number


def is_yes_or_no(label: Any) -> bool:
    """Whether a label is one that a flag may have, such as 1, False or 'no'."""
    return label_key(label) in _FLAGS


def has_value(series: pd.Series) -> BoolArray:
    """Where a cell is neither a gap nor blank."""
    return distinct_values(series)[0] >= 0


def without_unverified(series: pd.Series, name: str, given: Any) -> pd.Series:
    """The class column with gaps in place of the values that stand for no gold standard."""
    if given is None:
        return series
    named = list(given) if np.iterable(given) and not isinstance(given, str | bytes) else [given]
    named = [value for value in named if pd.notna(value) and str(value).strip()]
    codes, values, ordered = distinct_values(series)
    keys, wanted = list(map(label_key, values)), set(map(label_key, named))
    # A file's "N/A" or "None" has become a missing value by the time that pandas has read it.
    is_read_as_missing = (codes < 0).any() and any(map(is_gap, named))
    if named and wanted.isdisjoint(keys) and not is_read_as_missing:
        raise ValueError(
            f"unverified={given!r} is not among the values of {name!r}, which are "
            f"{listing(values, 8)}.{near_matches(str(named[0]), values)}"
        )
    kept = np.array([key not in wanted for key in keys])
    recoded = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[codes]
    levels = pd.Index(list(compress(values, kept)), dtype=object)
    return pd.Series(pd.Categorical.from_codes(recoded, levels, ordered), series.index)


def read_flag(
    series: pd.Series, name: str, kind: str = "verification", yes: str = "verified"
) -> IntArray:
    """The flag as 1, 0 or `MISSING_FLAG`."""
    codes, values, _ = distinct_values(series)
    flags = [_FLAGS.get(label_key(value)) for value in values]
    used = _codes_in_use(codes, len(values))
    wrong = [code for code in used if flags[code] is None]
    if wrong:
        coded_from_one = {label_key(values[code]) for code in used} == {1, 2}
        recode = f"It is coded 1/2, and which of them means {yes} is not guessed: recode it"
        remedy = recode if coded_from_one else "Code it"
        raise ValueError(
            f"The {kind} flag {name!r} holds {listing(values[code] for code in wrong)} "
            f"({at_rows(series.index, np.isin(codes, wrong))}). {remedy} as 1 for {yes} and 0 "
            "for not (yes/no, y/n and true/false also work)."
        )
    return np.array([*(flag or 0 for flag in flags), MISSING_FLAG], dtype=np.int8)[codes]


def looks_swapped(flag: pd.Series, disease: pd.Series) -> bool:
    """Whether the column given as the class is the flag of the one given as the flag."""
    try:
        verified = read_flag(disease, "")
    except ValueError:
        return False
    if not ((verified == 0).any() and (verified == 1).any()):
        return False
    codes, values, _ = distinct_values(flag)
    labels = {label_key(values[code]) for code in _codes_in_use(codes[verified == 1], len(values))}
    if (codes[verified == 0] < 0).all():
        return len(labels) > 1
    like_classes = 3 <= len(labels) <= MOST_CLASSES and not labels <= _FLAGS.keys()
    return like_classes and bool((verified >= 0).all())


def read_classes(
    series: pd.Series, name: str, verified: BoolArray, classes: Any, flag_name: str | None
) -> tuple[IntArray, tuple[Label, ...]]:
    """Each subject's outcome, and the class labels from least to most severe."""
    # What stands where V = 0 is never looked at, so it can be anything.
    codes, values, ordered = distinct_values(series[verified])
    index = series.index[verified]
    if (codes < 0).any():
        raise ValueError(
            f"{counted(int((codes < 0).sum()), 'subject has', 'subjects have')} {flag_name} = 1 "
            f"but no value of {name!r} ({at_rows(index, codes < 0)}).\nSet {flag_name} = 0 for "
            f'them, or leave the verification formula without a left side ("~ ...") to treat '
            f"every missing {name} as unverified.{_READ_AS_MISSING}"
        )
    keys = [label_key(value) for value in values]
    seen: dict[Any, Label] = {}
    for code in _codes_in_use(codes, len(values)):
        seen.setdefault(keys[code], _display(values[code]))
    if classes is None:
        if suspects := [label_key(label) for label in suspect_classes(list(seen.values()))]:
            is_suspect = np.isin(codes, [code for code, key in enumerate(keys) if key in suspects])
            named = [seen[key] for key in suspects]
            raise ValueError(
                f"{name} = {listing(named)} ({at_rows(index, is_suspect)}) looks like a code for "
                f"'unknown'. If it is, pass unverified={named if named[1:] else named[0]!r}. If it "
                "is a disease class, pass classes=."
            )
        labels = _inferred_order(name, seen, ordered, set(keys))
    else:
        labels = _declared_order(classes)
    position = {label_key(label): code for code, label in enumerate(labels)}

    strangers = [code for code, key in enumerate(keys) if key in seen and key not in position]
    if strangers:
        raise ValueError(
            f"{name!r} holds {listing(values[code] for code in strangers)} "
            f"({at_rows(index, np.isin(codes, strangers))}), which is not in "
            f"classes={list(labels)}. Correct the label, or if it means no gold standard, "
            "name it with unverified=."
        )
    absent = [label for label in labels if label_key(label) not in seen]
    if absent:
        raise _absent_class(name, absent, list(seen.values()))
    outcome = np.full(len(series), UNVERIFIED, dtype=np.int8)
    outcome[verified] = np.array([position.get(key, UNVERIFIED) for key in keys])[codes]
    return outcome, labels


def _codes_in_use(codes: IntArray, n_values: int) -> list[int]:
    return np.flatnonzero(np.bincount(codes + 1, minlength=n_values + 1)[1:]).tolist()


def _display(value: Any) -> Label:
    if isinstance(value, bool):
        return value
    return str(value) if as_number(value) is None else label_key(value)


def _declared_order(classes: Any) -> tuple[Label, ...]:
    if isinstance(classes, str | Set | Mapping) or not np.iterable(classes):
        raise TypeError(
            f"classes must be a list of labels from least to most severe, not {classes!r}."
        )
    labels = tuple(x if isinstance(x, str) else _display(x) for x in map(decoded, classes))
    if not 2 <= len(labels) <= MOST_CLASSES or len({label_key(label) for label in labels}) != len(
        labels
    ):
        raise ValueError(
            f"classes={list(labels)} must name two to six different classes, least severe "
            "first. Labels that differ only by letter case or spaces count as one."
        )
    return labels


def _inferred_order(
    name: str, seen: dict[Any, Label], ordered: bool, declared: set[Any]
) -> tuple[Label, ...]:
    labels = list(seen.values())
    if len(labels) == 1:
        raise ValueError(
            f"Every verified subject has {name} = {labels[0]!r}: that is only one class. "
            "Two to six classes are needed, each with verified subjects."
        )
    if len(labels) > MOST_CLASSES:
        raise ValueError(
            f"{name!r} has {len(labels):,} classes among the verified ({listing(labels, 8)}), "
            "but at most six are supported. Check that it is the right column, or merge classes, "
            "correct misspelt labels, and name any code for 'unknown' with unverified=."
        )
    if ordered:
        if len(labels) == 2 and len(declared) > 2:
            raise _absent_class(name, sorted(declared - seen.keys(), key=str), labels)
        if told := contrary_order(labels):
            remedy = f"Pass classes={told}, or classes={labels} to confirm the present order."
            raise contradiction(f"The classes in {name!r}", labels, told, remedy)
        return tuple(labels)
    if (order := told_order(labels)) is None:
        raise ValueError(
            f"The classes in {name!r} are text with no order ({listing(labels)}). Pass "
            "classes=[...] with the labels from least to most severe, or use an ordered "
            "Categorical. If one of them means no gold standard, name it with unverified=."
        )
    return tuple(labels[k] for k in order)


def _absent_class(name: str, absent: list[Any], present: list[Label]) -> ValueError:
    return ValueError(
        f"No verified subject has {name} = {listing(absent)}, so nothing can be learnt about that "
        f"class. The verified have {listing(present)}: check the labels, or name just those in "
        "classes=." + only_if(any(map(is_gap, absent)), _READ_AS_MISSING)
    )


def require_classes(
    name: str, classes: tuple[Label, ...], count: int, asked: str, other: str
) -> None:
    """Refuse the call `asked` unless there are this many classes."""
    if len(classes) != count:
        if len(classes) > 3 and count > 2:
            other = "hum_table" if asked == "vus_table" else "hum(), tcf() or pairwise_auc"
        raise ValueError(
            f"{asked}() needs {count} classes, but {name!r} has {len(classes)}: "
            f"{listing(classes, 6)}. Use {other}()."
        )


def by_label(given: Any, labels: Sequence[Any]) -> list[Any] | None:
    """The values of a dict or Series in the order of some labels, if those are exactly its keys."""
    by_key = {label_key(key): value for key, value in given.items()}
    keys = list(map(label_key, labels))
    return [by_key[key] for key in keys] if by_key.keys() == set(keys) else None
