"""The rows of a text table, cut into fields by Arrow, with comments, stray quotes and ragged rows mended."""

import csv
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from simtrack.base.arrays import Flags, Integers
from simtrack.base.text import counted
from simtrack.readers.layout import COMMENT, SPACES, WIDE_SPACES, TextLayout
from simtrack.readers.reading import Cells, Reading, flags, quoted
from simtrack.readers.type_inference import is_value

_COMMENT = rb"\n[ \t]*(?:#|%|//|```).*"
_QUOTED = rb'"(?:[^"]|"")*+"?'  # it may never close
_BLOCK = 2**22  # no row may be longer
# More rows than this with too many fields are not slips: the table has been misunderstood.
_TOLERATED_LONG = 0.01


class Body:
    """The text `data` below a table's header, which follows `start` other lines."""

    def __init__(self, data: bytes, start: int, layout: TextLayout, reading: Reading) -> None:
        self.data, self.start, self.reading = data, start, reading
        self.separator, self.width = layout.separator, layout.width
        self._delimiter = "\t" if self.separator == WIDE_SPACES else self.separator
        self._field_start = rb"(?<![^%s\n])" % re.escape(self._delimiter.encode())
        # A first column of names may hold one that begins with a comment sign.
        self._text_first = not any(row.cells[0].lstrip("+-. ")[:1].isdigit() for row in layout.rows)

    def load(self, wanted: Sequence[int]) -> Cells:
        """The wanted columns of every row that is neither empty nor a comment."""
        data, keys = self._without_comments(self._without_padding()), list(map(str, range(self.width)))
        # Rows with another number of fields, and those of them that blanks or a comment do not explain.
        odd, misfits = dict[int, list[str]](), dict[int, list[str]]()

        def set_aside(row: Any) -> str:
            cells = next(csv.reader([row.text], delimiter=self._delimiter))
            fitted, extra = (cells + [""] * self.width)[: self.width], cells[self.width :]
            if "".join(extra or cells).strip() and not (extra and extra[0].lstrip().startswith("#")):
                misfits[row.number - 1] = cells
                fitted[-1] = self.separator.join([fitted[-1], *extra])  # so that no text is lost
            odd[row.number - 1] = [fitted[column] for column in wanted]
            return "skip"

        parsing = {"newlines_in_values": b'"' in data, "ignore_empty_lines": False}
        columns = {"column_types": dict.fromkeys(keys, pa.string()), "include_columns": [*map(str, wanted)]}
        with self.reading.refusing("has an unclosed quote or an endless field"):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data or b"\n"),
                pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=_BLOCK),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, invalid_row_handler=set_aside, **parsing),
                pyarrow.csv.ConvertOptions(check_utf8=False, **columns),
            )
            lines = self._first_lines(data, len(table) + len(odd))
            misfits = {lines[row] + self.start + 1: cells for row, cells in misfits.items()}
            if odd:
                mended = pa.table(list(zip(*odd.values(), strict=True)), table.column_names)
                places = np.append(np.delete(np.arange(len(lines)), list(odd)), list(odd))
                table = pa.concat_tables([table, mended]).take(np.argsort(places, kind="stable"))
        if (empty := self._empty_rows(data, table, lines)).any():
            table, lines = table.filter(~empty), lines[~empty]
        lines = lines + self.start + 1
        ragged = self._ragged(misfits, lines) if misfits else None
        return Cells(dict(zip(wanted, table.columns, strict=True)), lines, ragged)

    def _without_padding(self) -> bytes:
        data = self.data
        if self.separator == WIDE_SPACES:
            data = re.sub(rb"[ \t]{2,}", b"\t", re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", data))
        elif self.separator == SPACES:
            data = data.replace(b"\t", b" ")
            while b"  " in data:
                data = data.replace(b"  ", b" ")
            return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
        end, first = self._delimiter.encode() + b"\n", data[: data.find(b"\n")]
        if first.count(end[0]) == self.width and b'"' not in first and data.count(end) == data.count(b"\n"):
            data = data.replace(end, b"\n")  # or every row would be set aside
        if b' "' in data and re.search(re.escape(self._delimiter.encode()) + rb' +"(?!")', data):
            data = re.sub(self._field_start + rb" *(%s)?" % _QUOTED, rb"\1", data)
        return data

    def _without_comments(self, data: bytes) -> bytes:
        """`data` with comment lines left empty. A full row that only begins like a comment stays."""
        signed = any(sign in data for sign in (b"#", b"%", b"//", b"```"))  # far quicker than the pattern
        if not (signed and (re.search(_COMMENT, data) or re.match(_COMMENT[2:], data))):
            return data
        data, comments, named = b"\n" + data, [], []

        def blank(found: re.Match[bytes]) -> bytes:
            if not found[0].startswith(b"\n") or not COMMENT.match(line := found[0][1:].decode()):
                return found[0]
            cells = line.strip(" ").split(self._delimiter)
            full = len(cells) >= self.width and any(map(is_value, cells[1:]))
            if full and self._text_first and not re.match(r"(#+|%|//)\s", line.lstrip()):
                named.append((found.end(), line))
                return found[0]
            comments.append(line)
            return b"\n"

        plain = re.sub(_COMMENT + (b"|" + self._field_start + _QUOTED) * (b'"' in data), blank, data)[1:]
        if comments:
            self.reading.note(f"skipped {counted(len(comments), 'comment line')} among the rows")
        if named:
            line = self.start + data.count(b"\n", 0, named[0][0])
            self.reading.warn(
                f"line {line} ({quoted(named[0][1])}) begins like a comment, but has every field "
                f"and is read as data ({counted(len(named), 'such line')})"
            )
        return plain

    def _first_lines(self, data: bytes, rows: int) -> Integers:
        """The line on which each row begins. A field may span lines, but not lines that look like rows."""
        if b'"' not in data or rows == data.count(b"\n") + (not data.endswith(b"\n")):
            return np.arange(rows)
        texts, ends, inner = data.split(b"\n"), _line_ends(data), list[int]()
        for field in (field for field in re.finditer(self._field_start + _QUOTED, data) if b"\n" in field[0]):
            line, last = ends.searchsorted(field.span())
            inner += range(line + 1, last + 1)
            first, second = (text.decode().split(self._delimiter) for text in texts[line : line + 2])
            alike = any(is_value(a.strip('"')) and is_value(b) for a, b in zip(first, second, strict=False))
            if alike and min(len(first), len(second)) >= self.width:
                text = quoted(texts[line].decode())
                raise self.reading.error(f"line {self.start + line + 1} ({text}) has an unclosed quote")
        return np.delete(np.arange(len(texts)), inner)[:rows]

    def _empty_rows(self, data: bytes, table: pa.Table, lines: Integers) -> Flags:
        empty = np.ones(len(table), bool)
        for column in (column for column in table.columns if empty.any()):
            empty &= flags(pc.equal(pc.utf8_trim_whitespace(column), ""))
        if empty.any():  # the columns that were not loaded must be empty too
            ends, nothing = np.r_[-1, _line_ends(data), len(data)], b' \t"' + self._delimiter.encode()
            empty[empty] = [not data[ends[n] + 1 : ends[n + 1]].strip(nothing) for n in lines[empty]]
        return empty

    def _ragged(self, misfits: dict[int, list[str]], lines: Integers) -> Flags:
        long = [line for line, cells in misfits.items() if len(cells) > self.width]
        line = long[0] if long else min(misfits)
        text = quoted(self.separator.join(misfits[line]))
        fault = f"line {line} ({text}) has {counted(len(misfits[line]), 'field')}, not {self.width}"
        # Between spaces there is no telling which field is missing, and a last line may be cut in mid-number.
        ragged = np.isin(lines, list(misfits) if self.separator in (SPACES, WIDE_SPACES) else long)
        ragged[-1:] |= np.isin(lines[-1:], list(misfits)) & (not self.data.endswith(b"\n"))
        footnote = long == list(lines[-1:]) and sum(map(is_value, misfits[line])) < 2
        if ragged.all() or (len(long) > _TOLERATED_LONG * len(lines) and not footnote):
            skip, columns = self.reading.key("skip_rows"), self.reading.key("columns")
            raise self.reading.error(
                f"{fault}; put quotes around a value that holds the separator, "
                f"or pass over a header that does not fit with {skip} and give {columns} by number"
            )
        self.reading.warn(f"{fault} ({counted(len(misfits), 'such line')})")
        return ragged


def _line_ends(data: bytes) -> Integers:
    return np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
