"""Formulas as users of R and Stata type them, which patsy reads otherwise or not at all."""

import keyword
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import patsy

from nivus_sm.study.columns.frames import Frame, as_read
from nivus_sm.study.formulas.terms import syntax_tree

_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
_NAME = r"[^\W\d]\w*"
# What cannot be read at all, and what to write.
_FOREIGN = {
    r"~\s*\.\s*($|[-+])|\+\s*\.\s*$": (
        "A formula has no '.' for all other columns. Name each, as in {example}."
    ),
    rf"\b(?:i|ib\d+)\.({_NAME})": "For Stata's {0}, write C({1}).",
    rf"\bc\.({_NAME})": "For Stata's {0}, write {1}.",
    r"\b(?:as\.)?(?:factor|ordered)\(([^()]*)\)": "For R's {0}, write C({1}).",
    rf"\bpoly\(({_NAME})[^()]*\)": "For R's {0}, write {1} + I({1}**2).",
    rf"\b(?:ns|rcs|s)\(({_NAME})[^()]*\)": (
        "For R's {0}, write cr({1}, df=4, constraints='center')."
    ),
    r"(?<![\w.])(log|log2|log10|log1p|exp|sqrt)\(": "For {1}(), write np.{1}().",
    r"(?<![\w.])ln\(": "For ln(), write np.log().",
    rf"(?:^|[~+])\s*({_NAME}\s*[*/]\s*[\d.]+|[\d.]+\s*\*\s*{_NAME})": (
        "Arithmetic in a formula goes within I(): write I({1})."
    ),
    r"\)\s*\^\s*(\d+)": "For R's ^{1}, write **{1}.",
}


def slips_in(text: str, frame: Frame, failed: bool = False) -> list[str]:
    """What a formula may say that its writer did not mean; if it `failed`, also why."""
    bare = _QUOTED.sub('""', text)
    slips = list(_unquoted_columns(bare, frame, failed))
    if failed:
        unused = [x for x in map(str, frame.columns) if x.isidentifier() and x not in text]
        example = f'"{text.partition("~")[0]}~ {" + ".join(unused[:2]) or "T + A"}"'
        for pattern, advice in _FOREIGN.items():
            if match := re.search(pattern, bare):
                slips.append(advice.format(match[0], *match.groups(), example=example))
    for name, power in re.findall(r"([\w.]+(?:\([^()]*\))?|\([^()]*\))\s*\^\s*([\d.]+)", bare):
        if not (failed and "+" in name):
            advice = f"For a power, write I({name}**{power})."
            slips.append(f"In a formula, {name}^{power} is an exclusive or. {advice}")
    for name in re.findall(rf"\(\s*1\s*\|\s*({_NAME})\s*\)", bare):
        slips.append(
            f"A formula has no random effects, so (1 | {name}) is not one. Leave it out, and fit "
            f"with cov_type='cluster', cov_kwds={{'groups': '{name}'}}."
        )
    if "#" in bare:
        slips.append(
            "In a formula, '#' starts a comment, and the rest is ignored. For Stata's a#b write "
            "a:b, for a##b write a*b, and for c.age#c.age write I(age**2)."
        )
    if not slips:
        with suppress(patsy.PatsyError):
            slips += _vanishing_terms(syntax_tree(text), frame)
    return slips


def _unquoted_columns(bare: str, frame: Frame, failed: bool) -> Iterator[str]:
    """Columns whose names are written out, but are not read as names."""
    words = re.findall(_NAME, bare)
    for name in (label for label in frame.columns if isinstance(label, str)):
        if name.isidentifier() and not keyword.iskeyword(name):
            spellings = {word for word in words if as_read(word) == as_read(name)}
            if spellings and not failed and (spellings != {name} or name != as_read(name)):
                yield (
                    f"The column {name!r} has a letter with two forms, as the micro sign and the "
                    "Greek mu are, which a formula does not tell apart. To be exact, write "
                    f'Q("{name}").'
                )
        elif name.strip() in bare and re.search(r"[^\W\d]", name) and name == name.strip():
            read_otherwise = re.search(r"[-+*/.]", re.sub(r"(np\.)?\w+\(.*\)", "", name))
            if (failed or read_otherwise) and re.search(
                rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare
            ):
                advice = f'For that column, write Q("{name}").'
                yield f"A formula does not read {name} as one name. {advice}"


def _vanishing_terms(node: Any, frame: Frame) -> Iterator[str]:
    """Operators that look like arithmetic, but act on terms."""
    for child in node.args:
        yield from _vanishing_terms(child, frame)
    if len(node.args) != 2 or node.type in ("~", "+"):
        return
    left, right = (_leaves(child) for child in node.args)
    written = node.origin.relevant_code()
    if node.type == "**" and len(left) == 1 and right != ["1"]:
        yield f"In a formula, {written} is just {left[0]}. For a power, write I({written})."
    elif (
        node.type in "*:"
        and node.args[1].type == "PYTHON_EXPR"
        and right[0] in left
        and "+" not in written
    ):
        yield f"In a formula, {written} has no square in it. For one, write I({right[0]}**2)."
    elif (
        node.type == "/"
        and len(left) == len(right) == 1
        and all(_is_measurement(x, frame) for x in left + right)
    ):
        meant = f"{left[0]} + {left[0]}:{right[0]}"
        yield f"In a formula, {written} means {meant}. For a ratio, write I({written})."
    elif node.type == "-" and len(right) == 1 and right[0] not in (*left, "0", "1"):
        yield (
            f"In a formula, '- {right[0]}' removes a term, and there is none to remove. For a "
            f"difference, write I({left[-1]} - {right[0]})."
        )


def _leaves(node: Any) -> list[str]:
    return [leaf for child in node.args for leaf in _leaves(child)] or [node.origin.relevant_code()]


def _is_measurement(name: str, frame: Frame) -> bool:
    column = frame.column(name) if len(frame.find(name)) == 1 else None
    return column is not None and column.dtype.kind in "iuf" and column.nunique() > 2
