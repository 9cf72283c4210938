"""One file while it is read: the user's options, its table of text, the rows in use, and what to report."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simtrack.base.arrays import Flags, Integers, as_number, as_whole
from simtrack.base.choices import suggestion
from simtrack.base.errors import InputError
from simtrack.base.text import counted, decoded, for_terminal

Column: TypeAlias = pa.ChunkedArray

_WORDS = ("", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "#n/a", "-", "--", "?", ".", "\\n")
MISSING = frozenset({"NaN", "NaT", *_WORDS, *map(str.upper, _WORDS), *map(str.title, _WORDS)})
SAMPLE_ROWS = 200
_MANY_DROPPED = 0.2
FILTERED = "left out by where"


@dataclass(eq=False)
class Reading:
    """The options for one file, as in docs/files.md, and the choices, doubts and dropped rows so far."""

    path: Path
    style: Literal["scenario", "command"] = "scenario"  # whether messages name scenario keys or flags
    columns: Mapping[str, str | int] = field(default_factory=dict)
    skip_rows: int | None = None
    decimal: str | None = None
    where: str | None = None
    crs: str | None = None
    layer: str | None = None
    encoding: str | None = None
    drop_outliers: bool = False
    time_scale: float = 1.0
    time_format: str | None = None
    max_gap: float | None = None
    interval: float | None = None
    start_together: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    layered: bool = False  # whether the file has layers to choose from
    undecoded: str = ""  # what to say if its encoding was assumed

    def __post_init__(self) -> None:
        self.columns = self.columns or {}
        as_whole(self.key("skip_rows"), self.skip_rows or 0, 0)
        self.time_scale = as_number("time_scale", self.time_scale)
        if self.decimal not in (None, ".", ","):
            raise self.error(f"{self.key('decimal')} must be '.' or ',', not {self.decimal!r}")

    def note(self, choice: str) -> None:
        """Record what was chosen or assumed."""
        if (text := for_terminal(choice)) not in self.notes:
            self.notes.append(text)

    def warn(self, doubt: str) -> None:
        """Record a doubt. It names the file, as it may be shown on its own."""
        self.warnings.append(for_terminal(f"{self.path.name}: {doubt}"))

    def error(self, cause: str) -> InputError:
        """The refusal to raise."""
        also = f". The file {self.undecoded}" if self.undecoded else ""
        return InputError(for_terminal(f"{self.path}: {cause}{also}"))

    def decode(self, data: bytes, declared: str | None = None) -> str:
        """`data` as text, in the user's encoding, or else the `declared` one, or else by default."""
        if encoding := self.encoding or declared:
            with self.refusing(f"cannot be read as {encoding}"):
                return data.decode(encoding)
        text, unicode = decoded(data)
        if not (unicode or self.undecoded):
            key = self.setting("encoding", "cp1252")
            self.undecoded = f"is not UTF-8, so it is read as Windows-1252; set {key}, or whichever it is in"
            self.warn(self.undecoded)
        return text

    @contextmanager
    def refusing(self, fault: str) -> Iterator[None]:
        """Turn whatever a library raises on a damaged file into a refusal."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else getattr(error, "strerror", None)
            raise self.error(f"{fault}: {cause or error}") from None

    def choose_layer(self, noun: str, names: list[str], likely: list[str]) -> str:
        """The layer or sheet that the user asked for, or else the first `likely` one."""
        if self.layer is not None and self.layer not in names:
            raise self.error(f"has no {noun} {quoted(self.layer)}; {suggestion(self.layer, names)}")
        chosen, *others = [self.layer] if self.layer else likely or names[:1]
        if others:
            rest, key = ", ".join(map(quoted, others[:6])) + ", ..." * (len(others) > 6), self.key("layer")
            self.warn(f"only {noun} {quoted(chosen)} is read, not {rest}; set {key} to choose")
        self.note(f"{noun} {quoted(chosen)}")
        self.layered = True
        return chosen

    def drop(self, reason: str, count: int) -> None:
        """Count rows that are left out."""
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)

    def key(self, name: str) -> str:
        """An option's name as this user types it."""
        return name if self.style == "scenario" else "--" + name.replace("_", "-")

    def setting(self, name: str, value: Any) -> str:
        """An option with its value, ready to copy."""
        if name == "columns":
            return self.mapping(**value)
        if value is True:
            return self.key(name) + " = true" * (self.style == "scenario")
        written = f'"{value}"' if isinstance(value, str) else f"{value:g}"
        return f"{self.key(name)}{' = ' if self.style == 'scenario' else ' '}{written}"

    def mapping(self, **roles: str | int) -> str:
        """The `columns` option with these roles, ready to copy."""
        if self.style == "command":
            pairs = ",".join(f"{role}={column}" for role, column in roles.items())
            return f'--columns "{pairs}"' if " " in pairs else f"--columns {pairs}"
        written = (f'{r} = "{c}"' if isinstance(c, str) else f"{r} = {c}" for r, c in roles.items())
        return f"columns = {{ {', '.join(written)} }}"


def quoted(text: object) -> str:
    """A piece of the file, short enough for a message."""
    whole = str(text).strip()
    return repr(whole if len(whole) <= 60 else whole[:57] + "...")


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
    roles: Mapping[str, int] = field(default_factory=dict)  # those that the format itself fixes
    crs: str | None = None  # the reference system of the coordinates among them
    preamble: str = ""  # the text above the first row

    def written(self, column: int) -> list[str]:
        """The cells of a column's sample that hold something."""
        return [cell for row in self.sample if (cell := row[column].strip()) not in MISSING]

    def label(self, column: int) -> str | int:
        """What a user would call a column: its name, or else its number."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else column


def from_records(records: list[dict], unit: str, roles: Iterable[str], crs: str | None = None) -> Table:
    """A table with a row a record. `roles` are the keys that the format fixes."""
    names = list(dict.fromkeys(key for record in records for key in record))

    def load(wanted: Sequence[int]) -> Cells:
        columns = {index: as_column(record.get(names[index], "") for record in records) for index in wanted}
        return Cells(columns, np.arange(1, len(records) + 1))

    sample = [[record.get(name, "") for name in names] for record in records[:SAMPLE_ROWS]]
    return Table(names, sample, load, unit, ".", {role: names.index(role) for role in roles}, crs)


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


class LoadedRows:
    """The loaded columns and their roles. A row is dropped at most once, for the first reason found."""

    def __init__(self, table: Table, roles: dict[str, int], others: Iterable[int], reading: Reading) -> None:
        cells = table.load(sorted({*roles.values(), *others}))
        self.table, self.roles, self.reading, self.columns = table, roles, reading, cells.columns
        self._lines = cells.lines
        self.kept = np.ones(len(cells.lines), bool)
        if not len(self.kept):
            raise reading.error("has no rows of data")
        if cells.ragged is not None:
            self.drop(cells.ragged, "wrong number of fields")

    def drop(self, faulty: Flags, reason: str) -> None:
        """Leave out the `faulty` rows, and count them."""
        self.reading.drop(reason, int(np.count_nonzero(faulty & self.kept)))
        self.kept &= ~faulty

    def drop_unreadable(self, unreadable: Flags, written: Flags, column: int, kind: str, advice: str) -> None:
        """Leave out rows whose cell is no `kind`. Refuse if that is true of most that are `written`."""
        unreadable = unreadable & self.kept
        count = int(np.count_nonzero(unreadable))
        if not count:
            return
        fault = f"{self.cell(unreadable, column)} is not a {kind}"
        if 2 * count > np.count_nonzero(written & self.kept):
            raise self.reading.error(f"{fault}; {advice}")
        self.reading.warn(f"{fault} ({counted(count, 'such row')} dropped)")
        self.drop(unreadable, f"unreadable {kind}")

    def title(self, column: int) -> str:
        """A column, for a message."""
        label = self.table.label(column)
        return f"column {quoted(label) if isinstance(label, str) else label}"

    def mapping(self, **roles: int) -> str:
        """The `columns` option that gives these columns their roles."""
        return self.reading.mapping(**{role: self.table.label(column) for role, column in roles.items()})

    def cell(self, marked: Flags, column: int) -> str:
        """The place and text of the first `marked` cell of a column."""
        row = int(np.argmax(marked))
        text = quoted(self.columns[column][row].as_py())
        return f"{self.table.unit} {self._lines[row]}, {self.title(column)}: {text}"

    def position(self, marked: Flags, axes: Sequence[str]) -> str:
        """The place and the coordinates of the first `marked` row."""
        row = int(np.argmax(marked))
        cells = (f"{axis} {self.columns[self.roles[axis]][row].as_py().strip()[:30]}" for axis in axes[:3])
        return f"{self.table.unit} {self._lines[row]} ({', '.join(cells)})"

    def check_yield(self, usable: int, harmless: int = 0) -> None:
        """Refuse if no row is usable, and warn if many are not. `harmless` rows held nothing new."""
        reasons = "; ".join(f"{count:,} × {reason}" for reason, count in self.reading.dropped.items())
        if not usable:
            raise self.reading.error(f"has no usable rows: {reasons}")
        total = len(self.kept) - self.reading.dropped.get(FILTERED, 0)
        if total - usable - harmless > _MANY_DROPPED * total:
            self.reading.warn(f"only {usable:,} of {total:,} rows are used: {reasons}")
