"""What the text of a formula says, before any data is seen."""

import ast
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import patsy

from relmodels.common._errors import DataError

_REMEMBERED = 512  # patsy takes longer to parse a formula than we take to fit a small sample
# Functions whose later arguments are settings, such as knots, bins or levels.
_TAKE_SETTINGS = {"C", "bs", "cr", "cc", "cut", "qcut", "digitize", "interp", "isin"}
_TAKE_TABLES = {"map", "replace", "isin"}
_SUMMARIES = {
    *("mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile", "len"),
    *("nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "average", "unique", "mode"),
}
_BY_POSITION = {"values", "to_numpy"}
_HANDLE_GAPS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num", "isfinite"}
_COMPARISONS = {"eq", "ne", "lt", "le", "gt", "ge", "between", "isin", "digitize", "astype"}


@lru_cache(maxsize=_REMEMBERED)
def parse(formula: str) -> patsy.ModelDesc:
    try:
        return patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise DataError(f"The formula cannot be read: {error}") from None


def codes_of(terms: list[patsy.Term]) -> list[str]:
    """The code of each distinct factor."""
    return list(dict.fromkeys(factor.code for term in terms for factor in term.factors))


@dataclass(frozen=True)
class Syntax:
    """One factor's code."""

    tree: ast.expr
    variables: tuple[Any, ...]  # names that may be columns, those in Q() among them
    functions: tuple[str, ...]
    quoted_by: tuple[str, ...]  # variables that hold a column's name, as in Q(name)
    column: Any  # the name, if the code is that and no more
    subject: Any  # the same, but C() may be around it
    compares: bool
    hides_gaps: bool  # whether it gives a gap a value unasked, as x > 0 does


@lru_cache(maxsize=_REMEMBERED)
def syntax_of(code: str) -> Syntax:
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError:
        raise DataError(
            f"The formula cannot read {code!r}. Write a column name that has spaces or symbols "
            'as Q("its name").'
        ) from None
    nodes = list(ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls if isinstance(call.func, ast.Name)]
    names = (_name(node) for node in nodes if node not in functions)
    quoted = [call.args[0] for call in calls if _called(call) == "Q" and call.args]
    called = set(map(_called, calls))
    compares = called & _COMPARISONS or any(isinstance(node, ast.Compare) for node in nodes)
    is_wrapped = isinstance(tree, ast.Call) and _called(tree) == "C" and tree.args
    return Syntax(
        tree,
        variables=tuple(dict.fromkeys(name for name in names if name is not None)),
        functions=tuple(function.id for function in functions),
        quoted_by=tuple(node.id for node in quoted if isinstance(node, ast.Name)),
        column=_name(tree),
        subject=_name(calls[0].args[0] if is_wrapped else tree),
        compares=bool(compares),
        hides_gaps=bool(compares) and not called & _HANDLE_GAPS,
    )


def _called(call: ast.Call) -> str:
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")


def _name(node: ast.AST) -> Any:
    if isinstance(node, ast.Call) and _called(node) == "Q" and node.args:
        return node.args[0].value if isinstance(node.args[0], ast.Constant) else None
    return node.id if isinstance(node, ast.Name) else None


def per_row_names(node: ast.AST, columns: Container[Any]) -> Iterator[Any]:
    """The names that stand where a value for each row belongs.

    The others are knots, bins, look-up tables and the like, whatever their length.
    """
    children: list[Any] = list(ast.iter_child_nodes(node))
    if _name(node) is not None:
        yield _name(node)
        return
    if isinstance(node, ast.Attribute) and node.attr in _BY_POSITION:
        return
    if isinstance(node, ast.Subscript):
        is_look_up = any(_name(part) in columns for part in ast.walk(node.slice))
        if is_look_up or isinstance(getattr(node.slice, "value", None), int):
            children = [node.slice]
    elif isinstance(node, ast.Call):
        called = _called(node)
        if called in _SUMMARIES and not any(word.arg == "axis" for word in node.keywords):
            return
        if called in _TAKE_TABLES and len(node.args) == 1:
            children = [node.func]
        elif called in _TAKE_SETTINGS:
            children = node.args[:1]
    for child in children:
        yield from per_row_names(child, columns)
