"""The order that labels tell by themselves, for count tables and subjects' rows alike."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import chain, pairwise, product
from typing import Any

import numpy as np

from nivus_sm._arguments import listing, only_if
from nivus_sm.study.columns.dtypes import as_number, decoded

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212", "-"))
# Words for being well, which come before any other of a pair, and words that come after any other.
_WELL = re.compile(
    r"healthy|well|normal|benign|controls?|neg(ative)?s?|absent|no|n|false|none|-(ve)?"
    r"|alive|survivors?|viable|(sero|test )negative"
)
_ILL = re.compile(
    r"diseased?|sick|ill|abnormal|malignant|cases?|pos(itive)?s?|present|yes|y|true|\+(ve)?"
    r"|cancer|diabet(es|ic)|affected|infected|reactive|detected|elevated|raised"
    r"|(sero|test )positive"
)
# Each scale's steps, least severe first.
_SCALES = [
    [re.compile(step) for step in scale.split(" < ")]
    for scale in (
        r"very low < low(er)? < medium|intermediate|moderate < high(er)? < very high",
        r"none|absent|normal < mild < moderate < severe",
        r"normal < benign < borderline|suspicious|indeterminate < malignant",
        r"neg(ative)?|-(ve)? < trace|equivocal|borderline|indeterminate|\u00b1|\+/- "
        r"< pos(itive)?|\+(ve)? < \+\+ < \+\+\+",
        r"neg(ative)?|-(ve)?|0 < trace|\u00b1 < 1\+ < 2\+ < 3\+ < 4\+",
        r"below < above",
    )
]
_NEGATED = re.compile(r"(?:(?:no|not|without) |(?:non|un)[- ]?)(.+)|(.+)[- ]free")
# The negation of such a word may be the worse of the two, as in "no response".
_MAY_BE_GOOD = re.compile(
    r"respon|recover|cure|improv|favo|surviv|remi[st]|succe|heal|stable|effect"
)
_NUMBER = r"(-?(?:\d+(?:[.,]\d+)?|\.\d+|inf))"
_UNIT = r" ?[^\d<>=]*"
_BELOW = re.compile(rf"(?:<=?|\u2264|=<|under|below|less than|up to) ?{_NUMBER}{_UNIT}")
_ABOVE = re.compile(rf"(?:>=?|\u2265|=>|over|above|more than|at least) ?{_NUMBER}{_UNIT}")
_ONWARD = re.compile(rf"{_NUMBER}(?: ?\+|{_UNIT} (?:or|and) (?:more|over|above|higher)){_UNIT}")
_BETWEEN = re.compile(
    rf"[(\[>\u2265]? ?{_NUMBER}{_UNIT}? ?(?:-|to|, ) ?[<\u2264]?=? ?{_NUMBER}{_UNIT}"
)
_GRADED = re.compile(r"(?:grade|stage|score|level|category|gleason|[a-z]{1,2}-?rads) ?(\d+)")
_TOKEN = re.compile(r"[^\W_]+(?:[.,]\d+)?|[^\w\s]+")


def told_order(labels: Sequence[Any]) -> list[int] | None:
    """The labels' positions from lowest or mildest to highest, if the labels tell that."""
    return _order(labels, (_bands, _steps, _pair, _negation))


def band_order(labels: Sequence[Any]) -> list[int] | None:
    """The same as `told_order`, for numbers and bands alone."""
    return _order(labels, (_bands,))


def contrary_order(stated: Sequence[Any], *, may_descend: bool = False) -> list[Any] | None:
    """Some labels in the order that their words tell for certain, if that is not the stated one.

    Bands of a measurement may run downwards, as its low values can be the severe ones. Bare
    numbers may stand in any order, as only a person would have put them so.
    """
    order, as_stated = _order(stated, (_bands, _steps, _pair)), list(range(len(stated)))
    if order is None or None not in map(as_number, stated):
        return None
    may_descend = may_descend or band_order(stated) is not None
    if order == as_stated or (may_descend and order == as_stated[::-1]):
        return None
    return [stated[k] for k in order]


def contradiction(what: str, stated: Sequence[Any], told: Sequence[Any], remedy: str) -> ValueError:
    """The error for an ordered Categorical whose words tell another order."""
    return ValueError(
        f"{what} have this order in their Categorical, least severe first: {listing(stated, 8)}. "
        f"But their words suggest {listing(told, 8)}. The labels of a Stata file are ordered by "
        f"their codes, which may be wrong here. {remedy}"
    )


def _order(labels: Sequence[Any], readers: Sequence[Any]) -> list[int] | None:
    texts = [
        " ".join(unicodedata.normalize("NFKC", str(x)).translate(_DASHES).casefold().split())
        for x in map(decoded, labels)
    ]
    ranks: Any = [as_number(label) for label in labels]
    readings = product((texts, _without_shared(texts)), readers)
    for places in chain([ranks], (read(words) for words, read in readings)):
        if places and None not in places and len(set(places)) == len(places):
            return sorted(range(len(places)), key=places.__getitem__)
    return None


def says_well(label: Any) -> bool:
    """Whether a label says that there is no disease."""
    return _polarity(str(label).strip().casefold()) < 0


def _without_shared(texts: list[str]) -> list[str]:
    """The labels less the words that all of them start or end with, as in 'margin positive'."""
    texts = [re.sub(r"\(([-+]+|[^\W\d]+)\)", r" \1", text).strip() for text in texts]
    for side in (0, -1):
        while len(edges := {"".join(_TOKEN.findall(x)[side:][:1]) for x in texts}) == 1:
            (word,) = edges
            cut = [x.removesuffix(word) if side else x.removeprefix(word) for x in texts]
            if not word[:1].isalpha() or not all(cut) or cut == texts:
                break
            texts = [x.strip(" _:") for x in cut]
    return texts


def _bands(texts: list[str]) -> list[Any] | None:
    """Each band's two ends, unless two bands overlap or none is more than a numbered name."""
    bands = []
    # A point marks thousands only beside a band in the hundreds.
    marks = ",' " + only_if(re.search(r"(?<![\d.,])\d{3}(?![\d.,])", " ".join(texts)), ".")
    thousands = re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}([{marks}]\d{{3}})+(?!\d)")
    for text in (thousands.sub(lambda x: re.sub(r"\D", "", x[0]), each) for each in texts):
        forms = (_BELOW, _ABOVE, _ONWARD, _BETWEEN, _GRADED, re.compile(_NUMBER))
        form = next((form for form in forms if form.fullmatch(text)), None)
        if form is None:
            return None
        ends = [float(x.replace(",", ".")) for x in form.findall(text)[:1] for x in np.ravel(x)]
        low = -np.inf if form is _BELOW else ends[0]
        bands.append((low, np.inf if form in (_ABOVE, _ONWARD) else ends[-1]))
    apart = all(before[1] <= after[0] for before, after in pairwise(sorted(bands)))
    return bands if apart and not all(text.isdigit() for text in texts) else None


def _steps(texts: list[str]) -> list[Any] | None:
    for scale in _SCALES:
        steps = [next((k for k, x in enumerate(scale) if x.fullmatch(t)), None) for t in texts]
        if None not in steps:
            return steps
    return None


def _pair(texts: list[str]) -> list[Any] | None:
    """A word for being well comes before any other. But one illness may be worse than another."""
    polarities = list(map(_polarity, texts))
    return polarities if len(texts) == 2 and min(polarities) < 0 else None


def _negation(texts: list[str]) -> list[Any] | None:
    """A plain negation, as in "no stroke", comes first. One by "un" is often the worse."""
    stems, signs = zip(*map(_stem, texts), strict=True)
    is_plain = not (_MAY_BE_GOOD.search(stems[0]) or f"un{stems[0]}" in texts)
    return list(signs) if len(texts) == 2 and stems[0] == stems[1] and is_plain else None


def _stem(text: str) -> tuple[str, int]:
    """A label less any negation, and -1 if it had one."""
    negated = None if _WELL.fullmatch(text) else _NEGATED.fullmatch(text)
    return (negated[1] or negated[2], -1) if negated else (text.removeprefix("with "), 1)


def _polarity(text: str) -> int:
    stem, sign = _stem(text)
    return sign * (bool(_ILL.fullmatch(stem)) - bool(_WELL.fullmatch(stem)))
