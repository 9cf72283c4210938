"""A table in a text file such as CSV, or on a sheet of an xlsx workbook, which is read as such text."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from simtrack.base import sizes
from simtrack.base.text import counted
from simtrack.readers.fields import Body
from simtrack.readers.layout import SEPARATORS, SPACES, TextLayout, describe, find_layout
from simtrack.readers.reading import Reading, Table
from simtrack.readers.type_inference import counts_rows, is_value
from simtrack.readers.unpack import check_unpacked

_STRAY_QUOTE = re.compile(rb'"(?<![^\t\n]")(?!(?:[^"\t\n]|"")*+" *(?:[\t\n]|$))[^\t\n]*')
_DATE_AND_TIME = re.compile(r"\d+[-/.]\w+[-/.]\d+ \d+:\d\d")
_PHANTOM_LEAP_DAY = datetime.datetime(1900, 3, 1)  # Excel counts a 29 February just before it
_LAST_ROW = 2**20  # the format has no more, whatever a damaged file claims


def read_delimited(data: bytes, reading: Reading, separators: Collection[str] = tuple(SEPARATORS)) -> Table:
    """The table in UTF-8 `data`."""
    data = _with_stray_quotes_escaped(data)
    layout = _mend_header(find_layout(data, reading, separators))
    if layout.width > sizes.MAX_COLUMNS:
        raise reading.error(f"has {layout.width:,} columns; the limit is {sizes.MAX_COLUMNS:,}")
    if not layout.rows:
        raise reading.error("has no rows of data")
    if reading.skip_rows is None and layout.header is None:
        layout = _without_count(layout, data, reading)
    if len(separators) > 1 and layout.width > 1:
        reading.note(f"fields separated by {SEPARATORS[layout.separator]}")
    reading.note(f"header on line {layout.header.start + 1}" if layout.header else "no header")
    if layout.titles:
        _report_titles(layout, reading)
    start = layout.header.end if layout.header else layout.rows[0].start
    above = b"".join(itertools.islice(io.BytesIO(data), start))
    body = Body(data[len(above) :], start, layout, reading)
    names = [" ".join(cell.split()) for cell in layout.header.cells] if layout.header else [""] * layout.width
    sample = [(row.cells + [""] * layout.width)[: layout.width] for row in layout.rows]
    decimal = "," if layout.separator == ";" else None
    return Table(names, sample, body.load, likely_decimal=decimal, preamble=above.decode())


def _with_stray_quotes_escaped(data: bytes) -> bytes:
    """Tab-separated dumps such as GeoNames never quote, so a field may just begin with a quote mark."""
    tabs = data[: data.find(b"\n")].count(b"\t")
    lines = data.count(b"\n") + (not data.endswith(b"\n")) if tabs and b'"' in data else 0
    if not lines or data.count(b"\t") != tabs * lines:  # some field may hold a tab or a line end
        return data
    return _STRAY_QUOTE.sub(lambda field: b'"' + field[0].replace(b'"', b'""') + b'"', data)


def _mend_header(layout: TextLayout) -> TextLayout:
    """Between blanks, a header may have more fields than its rows, or fewer."""
    header, rows = layout.header, [row.cells for row in layout.rows]
    if not header or not rows or layout.separator not in ("\t", SPACES):
        return layout
    names: list[str] = []
    for cell in header.cells:
        if names and len(header.cells) > len(rows[0]) and re.fullmatch(r"[(\[].*[)\]]", cell):
            names[-1] += " " + cell  # a unit
        else:
            names.append(cell)
    if len(rows[0]) == len(names) + 1 and rows[0][-1].strip():
        pairs = map(" ".join, itertools.pairwise(rows[0]))
        dates = [column for column, pair in enumerate(pairs) if _DATE_AND_TIME.match(pair)]
        if dates:
            name = names[dates[0]]
            names[dates[0] : dates[0] + 1] = [name, "time"] if name.lower() == "date" else ["date", name]
        elif len(rows) > 1 and counts_rows([row[0] for row in rows]):
            names.insert(0, "")  # R and pandas give their row numbers no name
    return layout._replace(header=header._replace(cells=names), width=len(names))


def _without_count(layout: TextLayout, data: bytes, reading: Reading) -> TextLayout:
    """Benchmark sets often begin with their numbers of rows and columns, which look just like a point."""
    first, rest = layout.rows[0], layout.rows[1:]
    cells = [cell.strip() for cell in first.cells if cell.strip()]
    if not rest or not all(cell.isascii() and cell.isdigit() and len(cell) < 12 for cell in cells):
        return layout
    line, count = describe(first, layout.separator), int(cells[0])
    skip = reading.setting("skip_rows", first.end)
    lines = itertools.islice(io.BytesIO(data), first.end, None)
    if len(cells) > 1 and cells == list(map(str, range(len(cells)))):
        if not any(cell.strip().lstrip("-").isdigit() for row in rest for cell in row.cells):
            reading.warn(f"{line} is read as data, but may number the columns; if so, set {skip}")
    elif count >= len(rest) and count == sum(line.strip(b" \t\n,;")[:1] not in (b"", b"#") for line in lines):
        if cells[1:] == [str(len(cells))] and count > 2:
            keep = reading.setting("skip_rows", first.start)
            reading.warn(
                f"{line} is skipped, as it gives the numbers of rows and columns; "
                f"set {skip} to confirm this, or {keep} to read it as data"
            )
            return layout._replace(rows=rest)
        if count >= 10:
            reading.warn(f"{line} is read as data, but may count the rows; if so, set {skip}")
    return layout


def _report_titles(layout: TextLayout, reading: Reading) -> None:
    skipped = f"skipped {counted(len(layout.titles), 'line')} above the table"
    numeric = [row for row in layout.titles if all(is_value(cell) for cell in row.cells if cell.strip())]
    if layout.header and not any(len(row.cells) > 1 for row in numeric):
        reading.note(f"{skipped}, from {describe(layout.titles[0], layout.separator)}")
        return
    start = (layout.header or layout.rows[0]).start
    example = describe((numeric or layout.titles)[-1], layout.separator)
    reading.warn(f"{skipped}, such as {example}; set {reading.setting('skip_rows', start)} to confirm this")


def read_workbook(data: bytes, reading: Reading) -> Table:
    """The first visible sheet that holds numbers. Its titles and header are found as in a text file."""
    # The warnings of openpyxl are about styles and extensions, which play no part here.
    with reading.refusing("cannot be read as an xlsx workbook"), warnings.catch_warnings(action="ignore"):
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_unpacked(sum(part.file_size for part in parts), len(data), reading)
        rows = _sheet(data, reading)
    text, width = io.StringIO(), max(map(len, rows), default=0)
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
    table = read_delimited(text.getvalue().encode(errors="replace"), reading, ["\t"])
    return replace(table, unit="row", likely_decimal=".")


def _sheet(data: bytes, reading: Reading) -> list[list[str]]:
    import openpyxl  # slow, and seldom needed

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets
    numeric = [sheet for sheet in visible if any(sum(map(is_value, row)) > 1 for row in _rows(sheet, 100))]
    likely = [sheet.title for sheet in numeric or visible[:1]]
    rows = _rows(book[title := reading.choose_layer("sheet", book.sheetnames, likely)])
    if any(cell.startswith("=") for row in rows for cell in row):
        # A formula stands for its saved result. One that was never worked out stays as text.
        results = _rows(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[title])
        for row, values in zip(rows, results, strict=True):
            row[: len(values)] = [value or cell for cell, value in zip(row, values, strict=False)]
    return rows


def _rows(sheet: Any, most: int = _LAST_ROW) -> list[list[str]]:
    sheet.reset_dimensions()  # many writers state them wrongly
    values = itertools.islice(sheet.iter_rows(values_only=True), most)
    rows = [[_text(value, sheet.parent.epoch) for value in row] for row in values]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return rows


def _text(value: Any, epoch: datetime.datetime) -> str:
    if hasattr(value, "ref"):  # an array formula, or a data table
        return getattr(value, "text", None) or "="
    if isinstance(value, datetime.datetime) and 0 <= (value - epoch).days < 366:
        # In the calendar's first year it is no date, but a time that ran past 24:00.
        days = (value - epoch).days - (value < _PHANTOM_LEAP_DAY)
        return f"{days * 24 + value.hour}:{value:%M:%S.%f}"
    if isinstance(value, datetime.timedelta):
        return str(value.total_seconds())
    return "" if value is None else str(value).replace("\r\n", "\n").replace("\r", "\n")
