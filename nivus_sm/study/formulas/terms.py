"""What a formula asks for: its left side, its terms, its columns and its other names."""

import ast
import builtins
import keyword
import math
import numbers
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import patsy
import patsy.builtins
from patsy.parse_formula import parse_formula

from nivus_sm.study.columns.frames import Frame

MOST_PARAMETERS = 1000
# The terms of a long sum are bracketed this many at a time.
_BRACKETED = 50


@dataclass(frozen=True)
class Use:
    """One mention of a name in a formula.

    `role` is 'called' for a function, 'column' where nothing but a column will do, 'factor'
    for the direct argument of C(), and 'any' elsewhere.
    """

    name: str
    role: str
    within_c: bool


@dataclass(frozen=True, eq=False)
class Formula:
    """A parsed formula: the column on its left side, if any, and patsy's terms as written."""

    text: str
    response: str | None
    terms: tuple[Any, ...]

    @property
    def uses(self) -> list[Use]:
        """Every name on the right side."""
        return [use for term in self.terms for use in term_uses(term)]


def parse(text: Any, argument: str) -> Formula:
    """Parse the formula given as `argument`."""
    if not isinstance(text, str):
        raise TypeError(
            f'{argument} must be a formula such as "{argument[0].upper()} ~ T + A", '
            f"not {type(text).__name__}."
        )
    try:
        tree = syntax_tree(text)
        _refuse_too_many(_most_terms(tree), 10 * MOST_PARAMETERS, text)
        description = patsy.ModelDesc.from_formula(tree)
        _refuse_too_many(len(description.rhs_termlist), MOST_PARAMETERS, text)
        left = [_tree(factor) for term in description.lhs_termlist for factor in term.factors]
        for term in description.rhs_termlist:
            term_uses(term)
    except (patsy.PatsyError, SyntaxError) as error:
        raise ValueError(
            f"The {argument} formula {text!r} cannot be read. A column whose name has spaces or "
            f'punctuation is written Q("my name").\n{error}'
        ) from None
    if not description.rhs_termlist:
        raise ValueError(f"The {argument} formula {text!r} has no terms. Write 1 for a constant.")
    response = _column_name(_inside_c(left[0])) if len(left) == 1 else None
    if left and response is None:
        raise ValueError(
            f"The left side of the {argument} formula {text!r} must be one column. "
            "Compute it in the data first, and name it there."
        )
    return Formula(text, response, tuple(description.rhs_termlist))


def syntax_tree(text: str) -> Any:
    """Patsy's tree of a formula, with each long sum bracketed so that recursion can walk it."""
    nodes = [tree := parse_formula(text)]
    for node in nodes:
        # A + B + C is (A + B) + C, and becomes A + (B + C). A 0 acts on all that precedes it.
        for _ in range(_BRACKETED):
            if not (_is_plain_sum(node) and _is_plain_sum(inner := node.args[0])):
                break
            node.args, inner.args = [inner.args[0], inner], [inner.args[1], node.args[1]]
        nodes += node.args[:1] if _is_plain_sum(node) else node.args
    return tree


def _is_plain_sum(node: Any) -> bool:
    return node.type == "+" and len(node.args) == 2 and node.args[1].type != "ZERO"


def _most_terms(tree: Any) -> int:
    """An upper bound on a formula's terms, found without multiplying anything out."""
    counts: dict[int, int] = {}
    factors = set()
    # Each node comes after its operands. A long sum is too deep for recursion.
    nodes = [tree]
    for node in nodes:
        nodes += node.args
    for node in reversed(nodes):
        first, second, *_ = *(counts[id(each)] for each in node.args), 0, 0
        if not node.args:
            factors.add(node.token.extra)
        if node.type == "**" and str(node.args[1].token.extra).isdigit():
            orders = range(1, min(int(node.args[1].token.extra), first, 30) + 1)
            counts[id(node)] = sum(math.comb(first, order) for order in orders)
        else:
            crossed = {"*": first * second + first + second, ":": first * second}
            counts[id(node)] = crossed.get(node.type, first + second) if node.args else 1
    return min(counts[id(tree)], 2 ** len(factors))


def _refuse_too_many(count: int, most: int, text: str) -> None:
    if count > most:
        raise ValueError(
            f"The formula {textwrap.shorten(text, 60)!r} has too many terms for the limit of "
            f"{MOST_PARAMETERS:,} parameters. Use + in place of *, or (a + b + c)**2 for pairs."
        )


def term_uses(term: Any) -> list[Use]:
    """Every name in one term."""
    return [use for factor in term.factors for use in factor_uses(factor)]


def factor_uses(factor: Any) -> list[Use]:
    """Every name in one factor."""
    return list(_walk(_tree(factor), "column", within_c=False))


def is_plain(factor: Any) -> bool:
    """Whether a factor is a column as it stands, or one within C()."""
    return _column_name(_inside_c(_tree(factor))) is not None


def least_width(factor: Any, objects: Mapping[str, Any]) -> int:
    """The columns that a factor's splines ask for, as far as that shows before they are built."""
    width = 1
    for call in (x for x in ast.walk(_tree(factor)) if isinstance(x, ast.Call)):
        if any(_is_call_of(call, name) for name in ("bs", "cr", "cc")):
            for given in (*call.args[1:2], *(x.value for x in call.keywords if x.arg == "df")):
                df = (
                    objects.get(given.id)
                    if isinstance(given, ast.Name)
                    else getattr(given, "value", 1)
                )
                width *= int(df) if isinstance(df, numbers.Integral) else 1
    return width


def _tree(factor: Any) -> ast.expr:
    return ast.parse(factor.name(), mode="eval").body


def _is_call_of(node: ast.Call, function: str) -> bool:
    return isinstance(node.func, ast.Name) and node.func.id == function and bool(node.args)


def _inside_c(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.Call) and _is_call_of(node, "C"):
        return node.args[0] if len(node.args) + len(node.keywords) == 1 else node
    return node


def _column_name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _is_call_of(node, "Q"):
        quoted = node.args[0]
        if isinstance(quoted, ast.Constant) and isinstance(quoted.value, str):
            return quoted.value
    return None


def _walk(node: ast.AST, role: str, within_c: bool) -> Iterator[Use]:
    name = _column_name(node)
    if name is not None:
        quoted = role == "any" and isinstance(node, ast.Call)
        yield Use(name, "column" if quoted else role, within_c)
        return
    for child in ast.iter_child_nodes(node):
        if isinstance(node, ast.Call) and child is node.func:
            yield from _walk(child, "called", within_c)
        elif isinstance(node, ast.Call) and _is_call_of(node, "C") and child is node.args[0]:
            yield from _walk(child, "factor", True)
        else:
            yield from _walk(child, "any", within_c)


def resolve(
    uses: list[Use], frame: Frame, scope: Mapping[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """Sort names into the frame's columns and the caller's own objects."""
    columns: dict[str, None] = {}
    objects = {}
    for use in uses:
        name = use.name
        if use.role != "called" and frame.find(name):
            columns[name] = None
        elif (
            use.role == "called" and hasattr(patsy.builtins, name) and not callable(scope.get(name))
        ):
            continue
        elif name in scope and _is_subject_data(scope[name], len(frame)):
            raise ValueError(
                f"The formula uses {name!r}, which is not a column of the data but a variable "
                "of the calling code. Put each subject's values in a column of the data and name "
                "that, so that the rows stay aligned."
            )
        elif use.role in ("column", "factor"):
            raise frame.unknown_column(name)
        elif name in scope:
            objects[name] = scope[name]
        elif not (hasattr(patsy.builtins, name) or hasattr(builtins, name)):
            if use.role == "called":
                raise ValueError(
                    f"The formula calls {name!r}, which is not defined where the model is made. "
                    "Import or define it first."
                )
            raise frame.unknown_column(name)
    return list(columns), objects


def _is_subject_data(value: Any, n: int) -> bool:
    sized = isinstance(value, list | tuple) or getattr(value, "shape", ()) not in ((), None)
    return sized and hasattr(type(value), "__len__") and len(value) == n


def default_marker(disease: Formula, columns: list[str]) -> str:
    """The one column in the disease formula's first term."""
    first = next((term for term in disease.terms if term.factors), None)
    names = {use.name for use in term_uses(first)} & set(columns) if first else set()
    if len(names) != 1:
        reason = f"its first term {first.name()!r} uses {len(names)}" if first else "it has none"
        raise ValueError(
            "The marker is taken to be the one column in the disease formula's first term, but "
            f'{reason}. Name the marker with marker="...".'
        )
    assert first is not None
    if re.search(r"[<>]|[=!]=", re.sub(r"Q\(.*?[\"']\)", "", first.name())):
        raise ValueError(
            f"The disease formula's first term, {first.name()}, is a cut, so the marker may be "
            "that yes/no test or the measurement. For the measurement, pass "
            f"marker={min(names)!r}. For the test, make it a column."
        )
    return names.pop()


class FromArrays(str):
    """A formula that the package wrote of a user's arrays, whose terms may be redundant."""


class FromCounts(str):
    """A formula that the package wrote of a count table, whose order is settled already."""


def as_term(column: str) -> str:
    """A column's name as a formula must have it."""
    is_plain = column.isidentifier() and not keyword.iskeyword(column) and column.isascii()
    return column if is_plain else f"Q({column!r})"
