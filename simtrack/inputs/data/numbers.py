"""Columns of text as numbers. 1,234 and 1.234 can each mean two things, so the whole file has a say."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simtrack.inputs.data.reading import Column, Rows, distinct, flags, present
from simtrack.inputs.data.type_inference import parse_number
from simtrack.model.arrays import LARGEST_VALUE, Flags, Floats

MARKS = (".", ",")
HEMISPHERES = {"lat": "NS", "lon": "EW"}
_OTHER = {".": ",", ",": "."}
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}([eE].*)?$"
_BLOCK = 2**15


class _Readings(NamedTuple):
    """A column's values under each decimal mark, NaN where a cell has none."""

    under: dict[str, Floats]
    written: Flags

    def proves(self, mark: str) -> Flags:
        """The cells that make sense under this mark alone."""
        return ~np.isnan(self.under[mark]) & np.isnan(self.under[_OTHER[mark]])


def read_numbers(rows: Rows, roles: Mapping[str, int]) -> dict[str, Floats]:
    """Each role's column, NaN where it is empty. Rows that hold something else are dropped."""
    decimal = rows.reading.decimal
    found = {role: _read(rows.columns[column], HEMISPHERES.get(role, "")) for role, column in roles.items()}
    proven = {role: {m for m in MARKS if (both.proves(m) & rows.kept).any()} for role, both in found.items()}
    # Angles are often pasted in with points, whatever the marks of the sheet round them.
    pasted = {"."} if rows.table.likely_decimal == "," else set()
    in_file = {m for role in proven for m in proven[role] if role not in HEMISPHERES or m not in pasted}
    used, numbers = set(), {}
    for role, column in roles.items():
        both = found.pop(role)
        # No angle runs into thousands, so angles may have a mark of their own.
        own_mark = role in HEMISPHERES and len(proven[role]) == 1
        if decimal and _OTHER[decimal] in proven[role] and not own_mark:
            odd = both.proves(_OTHER[decimal]) & flags(pc.match_substring_regex(rows.columns[column], "[.,]"))
            stated = rows.reading.setting("decimal", decimal)
            raise rows.reading.error(f"{rows.cell(odd, column)} does not agree with {stated}")
        mark = None if own_mark else decimal
        mark = mark or _choose_mark(rows, role, column, both, proven[role], in_file)
        values = both.under[mark or "."]
        if len(proven[role]) > 1:
            values = np.where(np.isnan(values), both.under[","], values)
        used.add(mark)
        advice = f"check {rows.reading.key('columns')} and {rows.reading.key('skip_rows')}"
        unreadable = both.written & ~(np.abs(values) < LARGEST_VALUE)
        rows.drop_unreadable(unreadable, both.written, column, "number", advice)
        numbers[role] = values
    if "," in used:
        rows.reading.note("decimal commas")
    return numbers


def column_numbers(rows: Rows, column: int) -> Floats:
    """A column that plays no role as numbers, NaN where it has none. No row is dropped."""
    both = _read(rows.columns[column], "")
    proven = {mark for mark in MARKS if (both.proves(mark) & rows.kept).any()}
    mark = rows.reading.decimal or _choose_mark(rows, "", column, both, proven, set()) or "."
    return np.where(np.isnan(both.under[mark]), both.under[_OTHER[mark]], both.under[mark])


def plain_numbers(cells: Column) -> Floats:
    """Cells with either decimal mark and no thousands as numbers, NaN where they have none."""
    return np.fmin(*_read(cells, "").under.values())


def _choose_mark(rows: Rows, role: str, column: int, both: _Readings, own: set, in_file: set) -> str | None:
    """The column's decimal mark; None if that makes no difference, or if each cell shows its own."""
    reading = rows.reading
    if len(own) == 1:
        return next(iter(own))
    point, comma = both.under.values()
    doubtful = ((point < comma) | (point > comma)) & rows.kept
    if not doubtful.any():
        if own:
            reading.warn(f"{rows.title(column)} mixes decimal points and commas; both are read as decimals")
        return None
    row = int(np.argmax(doubtful))
    smaller = min(MARKS, key=lambda mark: abs(both.under[mark][row]))
    if role in HEMISPHERES and not own:
        return smaller  # no angle runs into thousands
    cell, likely = rows.cell(doubtful, column), rows.table.likely_decimal
    meanings = {mark: f"{both.under[mark][row]:.15g}" for mark in MARKS}
    if own:
        mark = None
    elif smaller == "." and (likely == "." or (likely is None and "," not in in_file)):
        return "."
    elif len(in_file) == 1:
        mark = next(iter(in_file))
        if mark == smaller:
            return mark
    else:
        mark = smaller if likely == "," else None
    if mark is None:
        either = " or ".join(reading.setting("decimal", mark) for mark in MARKS)
        advice = "the column mixes both marks, so write it in one way" if own else f"set {either}"
        raise reading.error(f"{cell} may be {meanings['.']} or {meanings[',']}; {advice}")
    advice = f"set {reading.setting('decimal', mark)} to confirm this"
    reading.warn(f"{cell} is read as {meanings[mark]}, not {meanings[_OTHER[mark]]}; {advice}")
    return mark


def _read(column: Column, hemispheres: str) -> _Readings:
    under, written = {mark: np.full(len(column), np.nan) for mark in MARKS}, np.empty(len(column), bool)
    for start in range(0, len(column), _BLOCK):
        cells, part = present(column.slice(start, _BLOCK)), slice(start, start + _BLOCK)
        written[part] = flags(cells.is_valid())
        for mark, values in (_read_plain(cells) or _read_each(cells, hemispheres)).items():
            under[mark][part] = values
    return _Readings(under, written)


def _read_plain(cells: Column) -> dict[str, Floats] | None:
    """The quick way, for cells that are all plain numbers and leave no doubt about their mark."""
    for mark in MARKS:
        if mark == "," and pc.any(pc.match_substring(cells, ".")).as_py():
            break
        try:
            plain = cells if mark == "." else pc.replace_substring(cells, ",", ".")
            values = plain.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        for some in (cells[:200], cells):
            marked = some.filter(pc.match_substring(some, mark))
            if len(marked) and not pc.all(pc.match_substring_regex(marked, _AMBIGUOUS)).as_py():
                return {mark: values}
        if not len(marked):
            return dict.fromkeys(MARKS, values)
        grouped = pc.replace_substring(cells, mark, "").cast(pa.float64()).to_numpy()
        return {mark: values, _OTHER[mark]: grouped}
    return None


def _read_each(cells: Column, hemispheres: str) -> dict[str, Floats]:
    texts, where = distinct(cells)
    values = np.array([parse_number(text or "", hemispheres) for text in texts.to_pylist()])
    return dict(zip(MARKS, values[where].T, strict=True))
