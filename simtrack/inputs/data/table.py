"""The one shape that every format is read into: named columns of text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simtrack.model.arrays import Flags, Integers

Column: TypeAlias = pa.ChunkedArray

_WORDS = ("", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "#n/a", "-", "--", "?", ".", "\\n")
MISSING = frozenset({"NaN", "NaT", *_WORDS, *map(str.upper, _WORDS), *map(str.title, _WORDS)})
SAMPLE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Cells:
    """Some columns of a table, by their numbers. `lines` says where each row stands in the file."""

    columns: dict[int, Column]
    lines: Integers
    ragged: Flags | None = None  # rows whose fields cannot be matched to the columns


@dataclass(frozen=True, eq=False)
class Table:
    """A table whose columns are loaded on demand, since a track file has many that are not needed."""

    names: list[str]  # all empty if there is no header
    sample: list[list[str]]  # the first rows
    load: Callable[[Sequence[int]], Cells]
    unit: str = "line"  # what `Cells.lines` counts
    likely_decimal: str | None = None  # the mark that the format suggests
    geometry: Mapping[str, int] = field(default_factory=dict)  # the roles that the format itself fixes
    crs: str | None = None  # the reference system of those

    def label(self, column: int) -> str | int:
        """What a user would call a column: its name, or else its number."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else column


def from_records(records: Sequence[Mapping[str, str]], unit: str, axes: Mapping[str, str]) -> Table:
    """A table with a row a record. `axes` gives the key of each role that the format fixes."""
    names = list(dict.fromkeys(key for record in records for key in record))

    def load(wanted: Sequence[int]) -> Cells:
        columns = {index: as_column(record.get(names[index], "") for record in records) for index in wanted}
        return Cells(columns, np.arange(1, len(records) + 1))

    sample = [[record.get(name, "") for name in names] for record in records[:SAMPLE_ROWS]]
    return Table(names, sample, load, unit, ".", {role: names.index(key) for role, key in axes.items()})


def as_column(texts: Iterable[str]) -> Column:
    """A column that holds `texts`."""
    return pa.chunked_array([pa.array(list(texts), pa.string())], pa.string())


def present(column: Column) -> Column:
    """The column without padding, and with null for every way to write that a value is missing."""
    trimmed = pc.utf8_trim_whitespace(column)
    absent = pc.is_in(trimmed, pa.array(sorted(MISSING)))
    return pc.if_else(absent, None, trimmed) if pc.any(absent).as_py() else trimmed


def distinct(column: Column | pa.Array) -> tuple[pa.Array, Integers]:
    """The different values, null among them, and each row's place in that list."""
    if isinstance(column, pa.ChunkedArray):
        column = column.cast(pa.large_string()).combine_chunks()
    encoded = column.dictionary_encode(null_encoding="encode")
    return encoded.dictionary, encoded.indices.to_numpy()


def flags(column: Column | pa.Array) -> Flags:
    """A column of truth values as an array, with false for null."""
    return np.asarray(column.fill_null(False))
