"""What cells hold, and columns of text as numbers.

1,234 and 1.234 can each mean two things, so the whole file has a say.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from math import isnan, nan
from typing import NamedTuple
from unicodedata import category, normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simtrack.base.arrays import LARGEST_VALUE, Flags, Floats
from simtrack.readers.reading import MISSING, Column, LoadedRows, distinct, flags, present

_NUMBER = r"[-+−]?(\d+([ '’\xa0\u202f,.]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eEdD][-+]?\d+)?"
_ANGLE = r"[-+NSEW]?\d[\d.,°º'′\"″ ]*[°º'′\"″NSEW]"
_CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[-+][\d:]+)?"
_DATE = r"\d{1,4}[-/. ](\d\d?|[A-Z][a-z]{2})[-/. ]\d{1,4}"
_VALUE = re.compile(rf"{_NUMBER}|{_ANGLE}|{_CLOCK}|{_DATE}([T ]{_CLOCK})?")
_SIGNS = str.maketrans("−–‐’′″º", "---''\"°")
_TRIMMINGS = re.compile(r"^['$€£¥]\s*|\s*[$€£¥]$|\s+#.*")
_NEGATIVE = re.compile(r"\((.*)\)|(.*\d)-")
_GROUPED = r"[1-9]\d{0,2}(?:(?:[ '_]\d{3})+|(?:[,]\d\d)*(?:[,]\d{3})+)"
_WITH_POINT = re.compile(rf"[-+]?(?:(?:\d+|{_GROUPED})(?:[.]\d*)?|[.]\d+)(?:[eEdD][-+]?\d+)?")
_TO_PLAIN, _SWAP_MARKS = str.maketrans("dD", "ee", " '_,"), str.maketrans(".,", ",.")
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(rf"(-?){_PART}(?:[°d: ] *(?:{_PART}(?:['m: ] *(?:{_PART}(?:\"|'')?)?)?)?)?")
MARKS = (".", ",")
HEMISPHERES = {"lat": "NS", "lon": "EW"}
_OTHER = {".": ",", ",": "."}
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}([eE].*)?$"
_BLOCK = 2**15


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time."""
    return len(cell) < 100 and _VALUE.fullmatch(cell.strip()) is not None


def is_amount(cell: str) -> bool:
    """Whether a cell is a number in any spelling that can be read, such as $1,200."""
    return not all(map(isnan, parse_number(cell)))


def value_columns(rows: list[list[str]], test: Callable[[str], bool] = is_value) -> list[int]:
    """The columns in which most of what is written passes `test`."""
    votes: Counter[int] = Counter()
    for row in rows:
        for index, cell in enumerate(row):
            if cell.strip() not in MISSING:
                votes[index] += 2 if test(cell) else -1
    return sorted(index for index, vote in votes.items() if vote > 0)


def counts_rows(cells: list[str]) -> bool:
    """Whether each cell is a number, and one more than the cell before."""
    return bool((np.diff([parse_number(cell)[0] for cell in cells]) == 1).all())


def parse_number(text: str, hemispheres: str = "") -> tuple[float, float]:
    """The value of `text` if a point marks decimals, and if a comma does; NaN where it has none.

    With `hemispheres`, "NS" or "EW", it may also be an angle such as 40°30'15"N.
    """
    if len(text) > 100:
        return nan, nan
    if not text.isascii():
        text = "".join(c if category(c) == "No" else normalize("NFKC", c) for c in text.translate(_SIGNS))
    text = _TRIMMINGS.sub("", text.strip())
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2] or "")
    forms = text, text.translate(_SWAP_MARKS)
    point, comma = (float(f.translate(_TO_PLAIN)) if _WITH_POINT.fullmatch(f) else nan for f in forms)
    if hemispheres and isnan(point) and isnan(comma):
        return (_degrees(text, hemispheres),) * 2
    return point, comma


def _degrees(text: str, hemispheres: str) -> float:
    letters = [letter for letter in (text[:1], text[-1:]) if letter and letter.upper() in hemispheres]
    angle = _DEGREES.fullmatch(text.strip("".join(letters)).strip())
    if not angle or len(letters) + len(angle[1]) > 1:
        return nan
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in angle.groups()[1:])
    if max(minutes, seconds) >= 60:
        return nan
    negative = angle[1] or "".join(letters).upper() == hemispheres[1]
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative else 1)


class _Readings(NamedTuple):
    """A column's values under each decimal mark, NaN where a cell has none."""

    under: dict[str, Floats]
    written: Flags

    def proves(self, mark: str) -> Flags:
        """The cells that make sense under this mark alone."""
        return ~np.isnan(self.under[mark]) & np.isnan(self.under[_OTHER[mark]])


def read_numbers(rows: LoadedRows, roles: Mapping[str, int]) -> dict[str, Floats]:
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


def column_numbers(rows: LoadedRows, column: int) -> Floats:
    """A column that plays no role as numbers, NaN where it has none. No row is dropped."""
    both = _read(rows.columns[column], "")
    proven = {mark for mark in MARKS if (both.proves(mark) & rows.kept).any()}
    mark = rows.reading.decimal or _choose_mark(rows, "", column, both, proven, set()) or "."
    return np.where(np.isnan(both.under[mark]), both.under[_OTHER[mark]], both.under[mark])


def plain_numbers(cells: Column) -> Floats:
    """Cells with either decimal mark and no thousands as numbers, NaN where they have none."""
    point, comma = _read(cells, "").under.values()
    return np.where(np.isnan(point) | (np.abs(comma) < np.abs(point)), comma, point)


def _choose_mark(
    rows: LoadedRows, role: str, column: int, both: _Readings, own: set, in_file: set
) -> str | None:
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
    ambiguity = f"{cell} may be {meanings['.']} or {meanings[',']}"
    if own:
        raise reading.error(f"{ambiguity}; the column mixes both marks, so write it in one way")
    if smaller == "." and (likely == "." or (likely is None and "," not in in_file)):
        return "."
    if in_file == {smaller}:
        return smaller
    if len(in_file) != 1 and likely != ",":
        raise reading.error(f"{ambiguity}; set {' or '.join(reading.setting('decimal', m) for m in MARKS)}")
    mark = next(iter(in_file)) if len(in_file) == 1 else smaller
    advice = f"set {reading.setting('decimal', mark)} to confirm this"
    reading.warn(f"{cell} is read as {meanings[mark]}, not {meanings[_OTHER[mark]]}; {advice}")
    return mark


def _read(column: Column, hemispheres: str) -> _Readings:
    under, written = {mark: np.full(len(column), np.nan) for mark in MARKS}, np.empty(len(column), bool)
    for start in range(0, len(column), _BLOCK):
        cells, part = present(column.slice(start, _BLOCK)), slice(start, start + _BLOCK)
        written[part] = flags(cells.is_valid())
        for mark, values in _read_block(cells, hemispheres).items():
            under[mark][part] = values
    return _Readings(under, written)


def _read_block(cells: Column, hemispheres: str) -> dict[str, Floats]:
    """The values under each mark that fits: by a quick cast if all are plain numbers, or else one by one."""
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
    texts, where = distinct(cells)
    values = np.array([parse_number(text or "", hemispheres) for text in texts.to_pylist()])
    return dict(zip(MARKS, values[where].T, strict=True))
