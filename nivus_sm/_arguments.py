"""Checks of scalar arguments, and the phrases that error messages share."""

import difflib
import numbers
import unicodedata
from collections.abc import Callable, Collection, Iterable
from typing import Any, NoReturn

import numpy as np

from nivus_sm.exceptions import EstimateWarning, warn

_MOST_SHOWN = 5


def plain(value: Any) -> Any:
    """A numpy scalar as its Python equal, so that it prints and stores as one."""
    if isinstance(value, np.float32 | np.float16):
        return float(str(value))
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def listing(
    values: Iterable[Any], most: int = _MOST_SHOWN, show: Callable[[Any], str] = repr
) -> str:
    """The first few values as they would be typed in code, and a count of the rest."""
    values = list(values)
    shown = ", ".join(show(plain(value)) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def quoted(value: Any) -> str:
    """A label for a reader: text in quotes and as it was typed, but for control characters."""
    value = plain(value)
    if not isinstance(value, str):
        return repr(value) if isinstance(value, numbers.Number) else str(value)
    text = "".join(repr(x)[1:-1] if unicodedata.category(x) == "Cc" else x for x in value)
    return f"'{text}'"


def named(values: Iterable[Any], most: int = _MOST_SHOWN) -> str:
    """The first few labels, `quoted`. Unlike `listing`, it is for reports and not for errors."""
    return listing(values, most, quoted)


def in_words(values: Iterable[Any], most: int = 30) -> str:
    """Some names as a sentence has them, as in 'age, sex and site'."""
    *others, last = words = [str(plain(value)) for value in values]
    if len(words) > most:
        others, last = words[: most - 1], f"{len(words) - most + 1:,} more"
    return f"{', '.join(others)} and {last}" if others else last


def only_if(condition: object, words: str) -> str:
    """Some words if a condition holds, and otherwise none."""
    return words if condition else ""


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """A count with its noun, as in '1 row' or '3 rows'."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def near_matches(word: str, known: Iterable[Any]) -> str:
    """A sentence that offers the known names closest to `word`; empty if none is close."""
    names = {str(name): str(name).strip(" \ufeff\xa0").casefold() for name in known}
    close = difflib.get_close_matches(word.casefold(), set(names.values()), n=3)
    offered = [name for match in close for name, key in names.items() if key == match]
    return f" Did you mean {' or '.join(map(repr, offered))}?" if offered else ""


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """The option that `value` names, in any letter case."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {listing(options, 12)}, not {value!r}.")
    for option in options:
        if option.lower() == value.lower():
            return option
    raise ValueError(
        f"{name}={value!r} is not supported. Use one of {listing(options, 12)}."
        + near_matches(value, options)
    )


def reject_unknown(where: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse keywords that would otherwise vanish."""
    for keyword in given:
        if keyword not in known:
            raise TypeError(
                f"{where} got an unexpected keyword {keyword!r}.{near_matches(keyword, known)} "
                f"It takes {listing(known, 20) or 'none'}."
            )


def real(name: str, value: Any) -> float:
    """A finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {plain(value)!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, not {plain(value)!r}.")
    return float(value)


def proportion(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < real(name, value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1 (0.9 for 90%), not {plain(value)!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def whole(name: str, value: Any, least: int) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def significance(alpha: Any) -> float:
    """A significance level."""
    if not 0 < real("alpha", alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 for 95%), not {plain(alpha)!r}.")
    if alpha > 0.5:
        warn(
            f"alpha={alpha:g} asks for a {100 * (1 - alpha):.3g}% interval. alpha is one minus the "
            f"confidence level: for {100 * alpha:g}%, pass alpha={1 - alpha:.3g}.",
            EstimateWarning,
        )
    return float(alpha)


def unsupported(name: str, instead: str) -> NoReturn:
    """Refuse an inherited method that has no meaning here."""
    raise NotImplementedError(f"{name} is not available for this model. {instead}")


def class_in_words(label: object) -> str:
    """A class in a sentence: 'the benign class', or 'class 2'."""
    is_word = isinstance(label, str) and label[:2].isalpha() and len(label.strip("IVX")) > 1
    return f"the {label} class" if is_word else f"class {label}"
