"""The row filter `where`: comparisons of columns with values, joined by and, or and not.

Names and values are replaced by placeholders, and Python's parser finds the structure. Nothing is executed.
"""

import ast
import re
from collections.abc import Callable
from math import isnan
from operator import attrgetter, eq, ge, gt, le, lt, ne
from typing import Any

import numpy as np
import pyarrow.compute as pc

from simtrack.base.arrays import Flags
from simtrack.readers.dates import choose_order, parse_times
from simtrack.readers.reading import LoadedRows, Reading, Table, as_column, flags, present, quoted
from simtrack.readers.roles import locate
from simtrack.readers.type_inference import column_numbers, is_amount, parse_number

_KEYWORD = r"(?<![^\s()])(?i:and|or|not|in)(?![^\s([])"
_TOKEN = rf"""("[^"]*"|'[^']*'|`[^`]*`|[<>=!]+|&&?|\|\|?|[][(),]|{_KEYWORD})"""
_QUOTES, _SYNONYMS = "\"'`", {"=": "==", "<>": "!=", "&": "and", "&&": "and", "|": "or", "||": "or"}
_name = attrgetter("id")
_OPERATORS = {ast.Eq: eq, ast.NotEq: ne, ast.Lt: lt, ast.LtE: le, ast.Gt: gt, ast.GtE: ge}


def parse_where(text: str, table: Table, reading: Reading) -> tuple[list[int], Callable[[LoadedRows], Flags]]:
    """The columns that a filter reads, and a function that tells which rows meet it."""
    operands, tokens, columns = {}, [], {}
    for index, token in enumerate(map(str.strip, re.split(_TOKEN, text))):
        if token and (index % 2 == 0 or token[0] in _QUOTES):
            operands[f"_{index}"], token = token, f"_{index}"
        tokens.append(_SYNONYMS.get(token, token.lower()))

    def find_column(left: str, _: Any, right: str) -> bool:
        # In 0.5 < SOG the column comes second. With no header, a column is a number too.
        key = right if any(table.names) and is_amount(operands[left]) else left
        columns[key] = locate(table, "where", operands[key].strip(_QUOTES), reading)
        return True

    def compare(rows: LoadedRows, left: str, operator: Any, right: str) -> Flags:
        if left in columns:
            return operator(*_comparable(rows, columns[left], operands[right], operator not in (eq, ne)))
        return operator(*_comparable(rows, columns[right], operands[left], operator not in (eq, ne))[::-1])

    try:
        _evaluate(tree := ast.parse(" ".join(tokens).strip(), mode="eval").body, find_column)
    except (SyntaxError, AttributeError, RecursionError, MemoryError):
        raise reading.error(
            f"{reading.setting('where', text)} must compare columns with values, as in SOG > 0.5 and "
            "Name != 'Ada'; put quotes around a name or value that holds brackets, commas, and, or, not or in"
        ) from None
    return list(columns.values()), lambda rows: _evaluate(tree, lambda *terms: compare(rows, *terms))


def _evaluate(node: Any, compare: Callable[..., Any]) -> Any:
    match node:
        case ast.BoolOp(op, parts):
            return (np.all if isinstance(op, ast.And) else np.any)([_evaluate(p, compare) for p in parts], 0)
        case ast.UnaryOp(ast.Not(), part):
            return ~_evaluate(part, compare)
        case ast.Compare(ast.Name(name), [ast.In() | ast.NotIn() as among], [items]):
            equal = [compare(name, eq, _name(item)) for item in getattr(items, "elts", None) or [items]]
            return np.any(equal, 0) == isinstance(among, ast.In)
        case ast.Compare(first, ops, others) if all(type(op) in _OPERATORS for op in ops):
            chain = zip(map(_name, [first, *others]), ops, map(_name, others), strict=False)
            return np.all([compare(left, _OPERATORS[type(op)], right) for left, op, right in chain], 0)
    raise SyntaxError


def _comparable(rows: LoadedRows, column: int, operand: str, ordered: bool) -> tuple[Any, Any]:
    """A column and a value, both as numbers or as times. Text is compared here, and given as truth values."""
    cells, text, error = present(rows.columns[column]), operand.strip(_QUOTES), rows.reading.error
    times = parse_times(as_column([text]))
    value, *rivals = {seconds[0] for seconds in times.seconds.values()}
    if is_amount(text) and (ordered or text == operand):
        kind, values, value = "numbers", column_numbers(rows, column), parse_number(text)[0]
    elif rivals:
        raise error(f"where: write {quoted(text)} year first, as 2024-01-31")
    elif not isnan(value):
        kind, own = "dates" if times.dated else "times of day", parse_times(cells)
        values = choose_order(rows, column, cells, own) + (0 if own.dated == times.dated else np.nan)
    elif ordered:
        raise error(f"where: {quoted(text)} is neither a number nor a time")
    elif text.lower() in ("true", "false"):
        return flags(pc.equal(pc.utf8_lower(cells), text.lower())), True
    else:
        return flags(pc.equal(pc.utf8_trim_whitespace(rows.columns[column]), text)), True
    if np.isnan(values).all() and (written := flags(cells.is_valid())).any():
        raise error(f"where needs {kind} to compare with {quoted(text)}, not {rows.cell(written, column)}")
    return values, value
