"""A table on a sheet of an xlsx workbook."""

import csv
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from simtrack.inputs.data.delimited import read_delimited
from simtrack.inputs.data.looks import is_value
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.table import Table
from simtrack.inputs.data.unpack import check_unpacked

_LAST_ROW = 2**20  # the format has no more, whatever a damaged file claims


def read_workbook(data: bytes, reading: Reading, skip_rows: int | None, asked: Collection[str]) -> Table:
    """The first visible sheet that holds numbers. Its titles and header are found as in a text file."""
    with reading.refusing("cannot be read as an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_unpacked(sum(part.file_size for part in parts), len(data), reading)
        rows = _sheet(data, reading)
    text, width = io.StringIO(), max(map(len, rows), default=0)
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
    table = read_delimited(text.getvalue().encode(errors="replace"), reading, skip_rows, asked, ["\t"])
    return replace(table, unit="row", likely_decimal=".")


def _sheet(data: bytes, reading: Reading) -> list[list[str]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets
    likely = [sheet.title for sheet in visible if _has_numbers(sheet)] or [visible[0].title]
    rows = _rows(book[title := reading.choose_layer("sheet", book.sheetnames, likely)])
    if any(cell.startswith("=") for row in rows for cell in row):
        # A formula stands for its saved result. One that was never worked out stays as text.
        results = _rows(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[title])
        for row, values in zip(rows, results, strict=True):
            row[: len(values)] = [value or cell for cell, value in zip(row, values, strict=False)]
    return rows


def _has_numbers(sheet: Any) -> bool:
    return any(sum(map(is_value, row)) > 1 for row in _rows(sheet, 100))


def _rows(sheet: Any, most: int = _LAST_ROW) -> list[list[str]]:
    sheet.reset_dimensions()  # many writers state them wrongly
    rows = [list(map(_text, row)) for row in itertools.islice(sheet.iter_rows(values_only=True), most)]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return rows


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return str(value.total_seconds())
    return "" if value is None else str(value).replace("\r\n", "\n").replace("\r", "\n")
