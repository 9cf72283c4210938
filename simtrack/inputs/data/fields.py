"""The rows of a text table, cut into fields, with comments, stray quotes and ragged rows dealt with."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from simtrack.inputs.data.layout import COMMENT, SPACES, WIDE_SPACES, spaces_as
from simtrack.inputs.data.looks import is_value
from simtrack.inputs.data.reading import Reading, quoted
from simtrack.inputs.data.regular import cut_regular
from simtrack.inputs.data.table import Cells
from simtrack.model.arrays import Flags, Integers
from simtrack.model.text import counted

_Lines = Iterable[tuple[int, str]]  # each with its number from 1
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
        quoted_blanks = self._padded_quotes() or (self.separator == SPACES and b'"' in self.data)
        quick = None
        if self.separator != WIDE_SPACES and not quoted_blanks:
            quick = cut_regular(self.data, self.start, self.separator, self.width, wanted)
        if quick:
            cells, misfits = self._cut_each(quick[1], wanted)
            cells = _merged(quick[0], cells)
        else:
            lines = map(bytes.decode, itertools.islice(io.BytesIO(self.data), self.start, None))
            cells, misfits = self._cut_each(enumerate(lines, self.start + 1), wanted)
        return replace(cells, ragged=self._ragged(misfits, cells.lines)) if misfits else cells

    def _cut_each(self, source: _Lines, wanted: Sequence[int]) -> tuple[Cells, dict[int, list[str]]]:
        """The rows on these lines, and by its line each row that has the wrong number of fields."""
        chunks: dict[int, list[pa.Array]] = {index: [] for index in wanted}
        lines: list[int] = []
        misfits: dict[int, list[str]] = {}
        rows = self._rows(source)
        while batch := list(itertools.islice(rows, _BATCH)):
            for line, cells in batch:
                lines.append(line)
                if len(cells) != self.width and (misfit := self._fit(cells)):
                    misfits[line] = misfit
            for index, column in chunks.items():
                column.append(pa.array([cells[index] for _, cells in batch], pa.string()))
        columns = {index: pa.chunked_array(column, pa.string()) for index, column in chunks.items()}
        return Cells(columns, np.array(lines, np.int64)), misfits

    def _padded_quotes(self) -> bool:
        pattern = re.escape(self.separator.encode()) + rb' +"(?!")'
        return b' "' in self.data and re.search(pattern, self.data) is not None

    def _rows(self, source: _Lines) -> Iterator[tuple[int, list[str]]]:
        """Each row's line, counted from 1, and its fields."""
        held: list[tuple[int, str]] = []  # the lines of the row being read
        delimiter = spaces_as(self.separator, "")[1]

        def lines() -> Iterator[str]:
            comments = 0
            for number, text in source:
                line = spaces_as(self.separator, text)[0]
                if not held and COMMENT.match(line) and not self._only_looks_commented(line, delimiter):
                    comments += 1
                else:
                    held.append((number, line))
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

    def _ragged(self, misfits: dict[int, list[str]], lines: Integers) -> Flags:
        long = [line for line, cells in misfits.items() if len(cells) > self.width]
        line = long[0] if long else min(misfits)
        text = quoted(self.separator.join(misfits[line]))
        fault = f"line {line} ({text}) has {counted(len(misfits[line]), 'field')}, not {self.width}"
        # Between spaces there is no telling which field is missing, and a last line may be cut in mid-number.
        ragged = np.isin(lines, list(misfits) if self.separator in (SPACES, WIDE_SPACES) else long)
        ragged[-1] |= lines[-1] in misfits and not self.data.endswith(b"\n")
        footnote = long == [lines[-1]] and sum(map(is_value, misfits[line])) < 2
        if ragged.all() or (len(long) > _TOLERATED_LONG * len(lines) and not footnote):
            skip, columns = self.reading.key("skip_rows"), self.reading.key("columns")
            raise self.reading.error(
                f"{fault}; put quotes around a value that holds the separator, "
                f"or pass over a header that does not fit with {skip} and give {columns} by number"
            )
        self.reading.warn(f"{fault} ({counted(len(misfits), 'such line')})")
        return ragged


def _merged(first: Cells, second: Cells) -> Cells:
    """The rows of both, in the order of the file."""
    if not len(second.lines):
        return first
    places = np.searchsorted(first.lines, second.lines)
    ends = [0, *places.tolist(), len(first.lines)]
    columns = {}
    for index, column in first.columns.items():
        chunks = column[: ends[1]].chunks
        for row, (start, end) in enumerate(itertools.pairwise(ends[1:])):
            chunks += second.columns[index][row : row + 1].chunks + column[start:end].chunks
        columns[index] = pa.chunked_array(chunks, pa.string())
    return Cells(columns, np.insert(first.lines, places, second.lines))
