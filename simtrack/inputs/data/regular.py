"""The quick way through a text table: Arrow cuts the lines that are plain rows, and hands back the rest."""

import io
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from simtrack.inputs.data.layout import SPACES
from simtrack.inputs.data.table import Cells, flags
from simtrack.model.arrays import Flags

# Beyond this many odd lines, it is quicker to take every line by itself.
_MOST_ODD = 10_000


def cut_regular(
    data: bytes, start: int, separator: str, width: int, wanted: Sequence[int]
) -> tuple[Cells, list[tuple[int, str]]] | None:
    """The rows with `width` fields from line `start` on, and the other lines with their numbers from 1.

    None if a field spans lines, or if a row might be a comment.
    """
    offset, quotes = sum(map(len, itertools.islice(io.BytesIO(data), start))), b'"' in data
    if separator == SPACES:
        data, offset = _single_spaces(data[offset:]), 0
    odd: list[tuple[int, str]] = []

    def set_aside(row: Any) -> str:
        odd.append((start + row.number, row.text + "\n"))
        return "skip" if len(odd) <= _MOST_ODD else "error"

    keys = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[offset:]),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quotes,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(keys, pa.string()),
                include_columns=[keys[index] for index in sorted({0, *wanted})],
            ),
        )
    except pa.ArrowInvalid:
        return None
    count = len(table) + len(odd)
    if quotes and count != data.count(b"\n", offset) + (not data.endswith(b"\n")):
        return None
    leading = pc.utf8_slice_codeunits(pc.utf8_ltrim_whitespace(table["0"]), 0, 1)
    if pc.any(pc.is_in(leading, pa.array(list("#%/`")))).as_py():
        return None
    lines = np.delete(np.arange(count) + start + 1, [number - start - 1 for number, _ in odd])
    empty = _empty_rows(table, flags(pc.equal(leading, "")))
    if empty.any():
        # The columns that were not loaded must be empty too.
        blank = re.compile(rb'^(?=[\s\S])[ \t"%s]*$' % re.escape(separator.encode()), re.MULTILINE)
        if len(blank.findall(data, offset)) != empty.sum() + sum(
            bool(blank.match(text.encode())) for _, text in odd
        ):
            return None
        table, lines = table.filter(~empty), lines[~empty]
    return Cells({index: table[keys[index]] for index in wanted}, lines), odd


def _empty_rows(table: pa.Table, suspects: Flags) -> Flags:
    for column in table.columns:
        if suspects.any():
            suspects = suspects & flags(pc.equal(pc.utf8_trim_whitespace(column), ""))
    return suspects


def _single_spaces(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
