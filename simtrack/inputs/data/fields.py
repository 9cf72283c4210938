"""The rows of a text table, cut into fields: by Arrow where all are regular, else one by one."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from simtrack.inputs.data.layout import COMMENT, SPACES, WIDE_SPACES, spaces_as
from simtrack.inputs.data.looks import is_value
from simtrack.inputs.data.reading import Reading, counted, quoted
from simtrack.inputs.data.table import Cells, flags
from simtrack.model.arrays import Flags

_BATCH = 2**15
# More rows than this with too many fields are not slips: the table has been misunderstood.
_TOLERATED_LONG = 0.01


@dataclass(frozen=True, eq=False)
class Body:
    """The lines of `data` from `start` on, which counts from 0, with `width` fields each."""

    data: bytes
    start: int
    separator: str
    width: int
    text_first: bool  # whether the first column holds names, which may begin with a comment sign
    reading: Reading

    def load(self, wanted: Sequence[int]) -> Cells:
        """The wanted columns of every row that is neither empty nor a comment."""
        return self._load_regular(wanted) or self._load_each(wanted)

    def _load_regular(self, wanted: Sequence[int]) -> Cells | None:
        """None unless each line is a whole row or is empty."""
        data, separator = self.data, self.separator
        quotes = b'"' in data
        if separator == WIDE_SPACES or (quotes and (separator == SPACES or self._padded_quotes())):
            return None
        offset = sum(map(len, itertools.islice(io.BytesIO(data), self.start)))
        if separator == SPACES:
            data, offset = _single_spaces(data[offset:]), 0
        keys = list(map(str, range(self.width)))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)[offset:]),
                pyarrow.csv.ReadOptions(column_names=keys, use_threads=False),
                pyarrow.csv.ParseOptions(
                    delimiter=separator, newlines_in_values=quotes, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(keys, pa.string()),
                    include_columns=[keys[index] for index in sorted({0, *wanted})],
                ),
            )
        except pa.ArrowInvalid:
            return None
        if quotes and len(table) != data.count(b"\n", offset) + (not data.endswith(b"\n")):
            return None
        leading = pc.utf8_slice_codeunits(pc.utf8_ltrim_whitespace(table["0"]), 0, 1)
        if pc.any(pc.is_in(leading, pa.array(list("#%/`")))).as_py():
            return None
        lines, empty = np.arange(len(table)) + self.start + 1, flags(pc.equal(leading, ""))
        if empty.any():
            for column in table.columns:
                empty = empty & flags(pc.equal(pc.utf8_trim_whitespace(column), ""))
        if empty.any():
            blank = re.compile(rb'^(?=[\s\S])[ \t"%s]*$' % re.escape(separator.encode()), re.MULTILINE)
            if len(blank.findall(data, offset)) != empty.sum():
                return None
            table, lines = table.filter(~empty), lines[~empty]
        return Cells({index: table[keys[index]] for index in wanted}, lines)

    def _load_each(self, wanted: Sequence[int]) -> Cells:
        chunks: dict[int, list[pa.Array]] = {index: [] for index in wanted}
        lines: list[int] = []
        misfits: dict[int, list[str]] = {}
        rows = self._rows()
        while batch := list(itertools.islice(rows, _BATCH)):
            for row, (line, cells) in enumerate(batch, len(lines)):
                lines.append(line)
                if len(cells) != self.width and (misfit := self._fit(cells)):
                    misfits[row] = misfit
            for index, column in chunks.items():
                column.append(pa.array([cells[index] for _, cells in batch], pa.string()))
        columns = {index: pa.chunked_array(column, pa.string()) for index, column in chunks.items()}
        return Cells(columns, np.array(lines, np.int64), self._ragged(misfits, lines))

    def _padded_quotes(self) -> bool:
        pattern = re.escape(self.separator.encode()) + rb' +"(?!")'
        return b' "' in self.data and re.search(pattern, self.data) is not None

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line, counted from 1, and its fields."""
        held: list[tuple[int, str]] = []  # the lines of the row being read
        delimiter = spaces_as(self.separator, "")[1]

        def lines() -> Iterator[str]:
            comments = 0
            for number, raw in enumerate(
                itertools.islice(io.BytesIO(self.data), self.start, None), self.start
            ):
                line = spaces_as(self.separator, raw.decode())[0]
                if not held and COMMENT.match(line) and not self._only_looks_commented(line, delimiter):
                    comments += 1
                else:
                    held.append((number + 1, line))
                    yield line
            if comments:
                self.reading.note(f"skipped {counted(comments, 'comment line')} among the rows")

        padded, marked = self.separator == SPACES or self._padded_quotes(), []
        try:
            for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=padded):
                if len(held) > 1:
                    self._check_quote(held, delimiter)
                if "".join(cells).strip():
                    if COMMENT.match(held[0][1]):
                        marked.append(held[0])
                    yield held[0][0], cells
                held.clear()
        except csv.Error:
            raise self.reading.error(f"line {held[0][0]} has an unclosed quote or an endless field") from None
        if marked:
            self.reading.warn(
                f"line {marked[0][0]} ({quoted(marked[0][1])}) begins like a comment, but has every field "
                f"and is read as data ({counted(len(marked), 'such line')})"
            )

    def _only_looks_commented(self, line: str, delimiter: str) -> bool:
        cells = line.strip(" \n").split(delimiter)
        named = self.text_first and not re.match(r"(#+|%|//)\s", line.lstrip())
        return named and len(cells) >= self.width and any(map(is_value, cells[1:]))

    def _check_quote(self, held: list[tuple[int, str]], delimiter: str) -> None:
        """A field may span lines, but not lines that are rows in their own right."""
        first, second = (line.split(delimiter) for _, line in held[:2])
        alike = any(is_value(a.strip('"')) and is_value(b) for a, b in zip(first, second, strict=False))
        if alike and min(len(first), len(second)) >= self.width:
            raise self.reading.error(f"line {held[0][0]} ({quoted(held[0][1])}) has an unclosed quote")

    def _fit(self, cells: list[str]) -> list[str] | None:
        """Bring a row to the table's width, losing no text. Returns it as it was, if that leaves a doubt."""
        written, extra = cells.copy(), cells[self.width :]
        cells[:] = (cells + [""] * self.width)[: self.width]
        if extra and (not "".join(extra).strip() or extra[0].lstrip().startswith("#")):
            return None
        cells[-1] = self.separator.join([cells[-1], *extra])
        return written

    def _ragged(self, misfits: dict[int, list[str]], lines: list[int]) -> Flags:
        ragged = np.zeros(len(lines), bool)
        if not misfits:
            return ragged
        long = [row for row, cells in misfits.items() if len(cells) > self.width]
        row = long[0] if long else min(misfits)
        text = quoted(self.separator.join(misfits[row]))
        fault = f"line {lines[row]} ({text}) has {counted(len(misfits[row]), 'field')}, not {self.width}"
        # Between spaces there is no telling which field is missing, and a last line may be cut in mid-number.
        ragged[list(misfits) if self.separator in (SPACES, WIDE_SPACES) else long] = True
        ragged[-1] |= len(lines) - 1 in misfits and not self.data.endswith(b"\n")
        footnote = long == [len(lines) - 1] and sum(map(is_value, misfits[row])) < 2
        if ragged.all() or (len(long) > _TOLERATED_LONG * len(lines) and not footnote):
            skip, columns = self.reading.key("skip_rows"), self.reading.key("columns")
            raise self.reading.error(
                f"{fault}; put quotes around a value that holds the separator, "
                f"or pass over a header that does not fit with {skip} and give {columns} by number"
            )
        self.reading.warn(f"{fault} ({counted(len(misfits), 'such line')})")
        return ragged


def _single_spaces(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
