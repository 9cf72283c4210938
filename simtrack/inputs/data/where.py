"""The row filter `where`: comparisons of columns with values, joined by and, or and not.

Names and values are replaced by placeholders, and Python's parser finds the structure. Nothing is executed.
"""

import ast
import itertools
import operator
import re
from math import isnan

import numpy as np
import pyarrow.compute as pc

from simtrack.inputs.data.dates import read_moments
from simtrack.inputs.data.day_order import choose_order
from simtrack.inputs.data.numbers import column_numbers
from simtrack.inputs.data.reading import Reading, quoted
from simtrack.inputs.data.roles import locate
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.spelling import readings
from simtrack.inputs.data.table import Table, as_column, flags, present
from simtrack.model.arrays import Flags

_TOKEN = re.compile(
    r"""("[^"]*"|'[^']*'|`[^`]*`|[<>=!]+|&&?|\|\|?|[()\[\],]|(?<![^\s()])(?:and|or|not|in)(?![^\s(\[]))""",
    re.IGNORECASE,
)
_SYNONYMS = {"=": "==", "<>": "!=", "&": "and", "&&": "and", "|": "or", "||": "or"}
_ORDERINGS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}


class Where:
    """A parsed filter. `columns` holds the columns that it reads."""

    def __init__(self, text: str, table: Table, reading: Reading) -> None:
        self._setting, self._table, self._reading = reading.setting("where", text), table, reading
        self._operands: dict[str, str] = {}
        self.columns: dict[str, int] = {}
        tokens = []
        for index, token in enumerate(map(str.strip, _TOKEN.split(text))):
            if token and (index % 2 == 0 or token[0] in "\"'`"):
                self._operands[f"_{index}"], token = token, f"_{index}"
            tokens.append(_SYNONYMS.get(token, token.lower()))
        try:
            self._tree = ast.parse(" ".join(tokens).strip(), mode="eval").body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError):
            raise reading.error(
                f"{self._setting} must compare columns with values, as in SOG > 0.5 and Name != 'Ada'; "
                "put quotes around a name or value that holds brackets, commas, and, or, not or in"
            ) from None

    def passes(self, rows: Rows, node: ast.expr | None = None) -> Flags:
        """Which rows meet the filter, or its part `node`."""
        match node or self._tree:
            case ast.BoolOp(op, parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return join.reduce([self.passes(rows, part) for part in parts])
            case ast.UnaryOp(_, part):
                return ~self.passes(rows, part)
            case ast.Compare(first, ops, others):
                pairs = zip(ops, itertools.pairwise([first, *others]), strict=True)
                return np.logical_and.reduce([self._compare(rows, op, *pair) for op, pair in pairs])
        raise AssertionError

    def _check(self, node: ast.expr) -> None:
        """Raise SyntaxError unless `node` is a filter, and find its columns."""
        match node:
            case ast.BoolOp(_, [*parts]):
                for part in parts:
                    self._check(part)
            case ast.UnaryOp(ast.Not(), part):
                self._check(part)
            case ast.Compare(first, ops, others):
                for op, (left, right) in zip(ops, itertools.pairwise([first, *others]), strict=True):
                    listed = isinstance(op, ast.In | ast.NotIn)
                    names = [left, *(getattr(right, "elts", [right]) if listed else [right])]
                    if len(names) < 2 or not all(isinstance(name, ast.Name) for name in names):
                        raise SyntaxError
                    keys = list(map(ast.unparse, names))
                    # In 0.5 < SOG the column comes second. With no header, a column is a number too.
                    swapped = not listed and any(self._table.names) and self._is_number(keys[0])
                    name = self._operands[key := keys[swapped]].strip("\"'`")
                    self.columns[key] = locate(self._table, self._setting, name, self._reading)
            case _:
                raise SyntaxError

    def _is_number(self, key: str) -> bool:
        return self._operands[key][0] != "'" and not isnan(readings(self._operands[key])[0])

    def _compare(self, rows: Rows, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Flags:
        if isinstance(op, ast.In | ast.NotIn | ast.NotEq):
            equal = [self._compare(rows, ast.Eq(), left, item) for item in getattr(right, "elts", [right])]
            return np.logical_or.reduce(equal) == isinstance(op, ast.In)
        swapped = ast.unparse(left) not in self.columns
        name, key = map(ast.unparse, (right, left) if swapped else (left, right))
        column, value = self.columns[name], self._operands[key].strip("\"'`")
        cells, ordering = present(rows.columns[column]), _ORDERINGS.get(type(op))
        if self._is_number(key) or (ordering and not isnan(readings(value)[0])):
            kind, values, limit = "numbers", column_numbers(rows, column), readings(value)[0]
        elif len((times := read_moments(as_column([value]))).seconds) and not isnan(
            limit := next(iter(times.seconds.values()))[0]
        ):
            if len({seconds[0] for seconds in times.seconds.values()}) > 1:
                raise self._reading.error(f"{self._setting}: write {quoted(value)} year first, as 2024-01-31")
            kind, own = "dates" if times.dated else "times of day", read_moments(cells)
            values = choose_order(rows, column, cells, own) + (0 if own.dated == times.dated else np.nan)
        elif ordering:
            raise self._reading.error(f"{self._setting}: {quoted(value)} is neither a number nor a time")
        elif value.lower() in ("true", "false"):
            return flags(pc.equal(pc.utf8_lower(cells), value.lower()))
        else:
            return flags(pc.equal(pc.utf8_trim_whitespace(rows.columns[column]), value))
        if np.isnan(values).all() and (written := flags(cells.is_valid())).any():
            raise self._reading.error(f"{self._setting} needs {kind}, but finds {rows.cell(written, column)}")
        return (ordering or operator.eq)(*((limit, values) if swapped else (values, limit)))
