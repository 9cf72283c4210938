"""A track file's time column, as seconds."""

import re
from math import isnan

import numpy as np
import pyarrow.compute as pc

from simtrack.inputs.data import names
from simtrack.inputs.data.dates import DAY, Moments, read_formatted, read_moments
from simtrack.inputs.data.reading import quoted
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.spelling import readings
from simtrack.inputs.data.table import Column, flags, present
from simtrack.model.arrays import Flags, Floats

_EPOCH_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
_SHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")
_CLOCK_ONLY = re.compile(r"\d+:\d\d")
_EXAMPLES = {"day first": "%d{0}%m{0}%Y", "month first": "%m{0}%d{0}%Y", "year first": "%y{0}%m{0}%d"}


def holds_numbers(column: Column) -> bool:
    """Whether a time column is mostly plain numbers; 20240131120000 is a date."""
    texts = _some(column)
    numbers = sum(not all(map(isnan, readings(text))) for text in texts)
    return 2 * numbers > len(texts) and not all(map(_PACKED_DATE.fullmatch, texts))


def scale_numbers(rows: Rows, column: int, values: Floats, time_scale: float) -> tuple[Floats, bool]:
    """Seconds from a numeric column, and whether they count from 1970."""
    reading, title, name = rows.reading, rows.title(column), rows.table.names[column]
    usable = values[rows.kept & ~np.isnan(values)]
    middle = float(np.median(usable[:: len(usable) // 1000 + 1])) if len(usable) else 0.0
    unit = names.time_unit(name)
    if time_scale == 1 and unit:
        time_scale = names.SECONDS_PER_UNIT[unit]
    elif time_scale == 1:
        for finer in ("milliseconds", "microseconds", "nanoseconds"):
            if _is_epoch(middle * names.SECONDS_PER_UNIT[finer]):
                time_scale = names.SECONDS_PER_UNIT[finer]
                confirm = reading.setting("time_scale", time_scale)
                reading.warn(f"{title} is read as {finer} since 1970; set {confirm} to confirm this")
        if "frame" in names.key(name):
            reading.warn(
                f"{title} is read as one frame a second; set {reading.key('time_scale')} if it is not"
            )
        elif _like_sheet_dates(usable):
            days = reading.setting("time_scale", DAY)
            reading.warn(f"{title} is read as seconds, but looks like spreadsheet dates; if so, set {days}")
    dated = _is_epoch(middle * time_scale) and time_scale <= 1
    reading.note(f"times are numbers, in units of {time_scale:g} s" + (" since 1970" if dated else ""))
    return values * time_scale, dated


def read_dates(
    rows: Rows, column: int, date_column: int | None, time_format: str | None
) -> tuple[Floats, bool]:
    """Seconds from a column of text, and whether they count from 1970. Unreadable rows are dropped."""
    reading, cells = rows.reading, present(rows.columns[column])
    if date_column is not None and any(map(_CLOCK_ONLY.match, _some(cells))):
        # A workbook's dates carry a midnight of their own.
        dates = pc.replace_substring_regex(present(rows.columns[date_column]), "[ T]00:00:00$", "")
        cells = pc.binary_join_element_wise(dates, cells, " ")
        reading.note(f"dates from {rows.title(date_column)}")
    written = flags(cells.is_valid())
    if time_format is None:
        if any(len(text) == 8 and text.isdigit() for text in _some(cells)):
            cells = pc.replace_substring_regex(cells, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
            reading.warn(f"{rows.cell(written, column)} is read as a year, month and day")
        moments = read_moments(cells)
        advice = f"describe it with a key such as {reading.setting('time_format', '%d/%m/%Y %H:%M')}"
    else:
        stated = reading.setting("time_format", time_format)
        try:
            moments = read_formatted(cells, time_format)
        except (ValueError, re.error) as error:
            raise reading.error(f"{stated} is not a format: {error}") from None
        advice = f"it does not match {stated}"
    seconds = _choose_order(rows, column, cells, moments)
    rows.drop_unreadable(written & np.isnan(seconds), written, column, "time", advice)
    _report_zone(rows, column, moments, seconds)
    return seconds, moments.dated


def _is_epoch(seconds: float) -> bool:
    return _EPOCH_SECONDS[0] < seconds < _EPOCH_SECONDS[1]


def _like_sheet_dates(values: Floats) -> bool:
    """Whether the values are days since 1900, with fractions for the time of day."""
    within = len(values) > 0 and _SHEET_DAYS[0] < values.min() and values.max() < _SHEET_DAYS[1]
    return bool(within and (np.round(values, 3) != values).any())


def _some(column: Column) -> list[str]:
    """Some written cells from all over the column."""
    spread = present(column.take(np.arange(0, len(column), len(column) // 200 + 1))).drop_null()
    return (spread if len(spread) else present(column).drop_null()[:200]).to_pylist()


def _choose_order(rows: Rows, column: int, cells: Column, moments: Moments) -> Floats:
    """The seconds under the one order of day and month that fits every date."""
    fits = {order: ~np.isnan(seconds) & rows.kept for order, seconds in moments.seconds.items()}
    readable = np.logical_or.reduce(list(fits.values()))
    orders = [order for order, fit in fits.items() if np.array_equal(fit, readable)]
    if not orders:
        best = max(fits, key=lambda order: int(fits[order].sum()))
        raise rows.reading.error(
            f"{rows.cell(readable & ~fits[best], column)} is not written {best}, as other dates are; "
            f"write them all alike, or set {rows.reading.key('time_format')} to drop the others"
        )
    seconds = moments.seconds[orders[0]]
    if not readable.any():
        return seconds
    shifts = {order: np.round(moments.seconds[order] - seconds) for order in orders[1:]}
    rivals = [order for order, shift in shifts.items() if np.ptp(shift[readable]) > 0]
    if rivals:
        raise _ambiguity(rows, column, cells, readable & (shifts[rivals[0]] != 0), orders[0], rivals[0])
    if any(shift[readable].any() for shift in shifts.values()):
        rows.reading.note(f"dates are read {orders[0]}; {orders[1]} fits too, and gives the same intervals")
    elif orders in (["day first"], ["month first"]):
        rows.reading.note(f"dates are written {orders[0]}")
    return seconds


def _ambiguity(rows: Rows, column: int, cells: Column, doubtful: Flags, *orders: str) -> Exception:
    """A refusal that spells out the format for each order."""
    row = int(np.argmax(doubtful))
    text = cells[row].as_py()
    date = re.search(r"\d+(\D+)\d+\D+(\d+)(\D*)(.*)", text)
    mark, year, gap, clock = date.groups() if date else ("/", "", "", "")
    half = re.search(r" ?[AaPp][Mm]", clock)
    fields = ["%I" if half else "%H", "%M", "%S"][: re.split("[-+]", clock)[0].count(":") + 1]
    tail = gap + ":".join(fields) * bool(clock) + ".%f" * ("." in clock)
    tail += (half[0][:-2] + "%p" if half else "") + "%z" * bool(re.search(r"\d[-+Z]", clock))
    formats = [
        _EXAMPLES[order].format(mark).replace("%Y", "%y" if len(year) == 2 else "%Y") for order in orders
    ]
    either = " or ".join(rows.reading.setting("time_format", start + tail) for start in formats)
    place = f"{rows.place(row)}, {rows.title(column)}"
    return rows.reading.error(f"{place}: {quoted(text)} may be {' or '.join(orders)}; set {either}")


def _report_zone(rows: Rows, column: int, moments: Moments, seconds: Floats) -> None:
    reading, read = rows.reading, ~np.isnan(seconds) & rows.kept
    if not moments.dated:
        reading.note("times have no date, and count from 0:00:00")
        if read.any() and seconds[read].min() < 3600 and DAY - 3600 < seconds[read].max() < DAY:
            reading.warn(
                "times of day lie on both sides of midnight, and with no date all are taken as one day"
            )
    elif not moments.zoned[read].any():
        reading.note("times have no zone, and are read as UTC")
    elif not moments.zoned[read].all():
        reading.warn(
            f"{rows.cell(read & ~moments.zoned, column)} has no zone, unlike others; it is read as UTC"
        )
