"""A track file's time column, as seconds."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from simtrack.inputs.data import names
from simtrack.inputs.data.companions import CLOCK
from simtrack.inputs.data.dates import DAY, Moments, read_formatted, read_moments
from simtrack.inputs.data.day_order import choose_order
from simtrack.inputs.data.looks import is_amount
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.table import Column, flags, present
from simtrack.model.arrays import Floats

_EPOCH_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
_SHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")
_TWO_FIELDS = re.compile(r"\d+:\d\d")
_MIDNIGHT = "[ T]00:00:00$"  # as a workbook adds to every date


def holds_numbers(column: Column) -> bool:
    """Whether a time column is mostly plain numbers; 20240131120000 is a date."""
    texts = _some(column)
    numbers = sum(map(is_amount, texts))
    return 2 * numbers > len(texts) and not all(map(_PACKED_DATE.fullmatch, texts))


def scale_numbers(
    rows: Rows, column: int, companions: Mapping[str, int], values: Floats, time_scale: float
) -> tuple[Floats, bool]:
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
        if re.search("frame|^fr$", names.key(name)):
            reading.warn(
                f"{title} is read as one frame a second; set {reading.key('time_scale')} if it is not"
            )
        elif _like_sheet_dates(usable):
            days = reading.setting("time_scale", DAY)
            reading.warn(f"{title} is read as seconds, but looks like spreadsheet dates; if so, set {days}")
        elif _like_packed_clocks(usable):
            packed = reading.setting("time_format", "%H%M%S")
            reading.warn(f"{title} is read as seconds, but looks like times of day; if so, set {packed}")
    dated = _is_epoch(middle * time_scale) and time_scale <= 1
    if not dated and "date" in companions and len(set(_some(rows.columns[companions["date"]]))) > 1:
        date = rows.title(companions["date"])
        reading.warn(
            f"{title} is read as a plain number and {date} is not used; a time of day needs its colons"
        )
    reading.note(f"times are numbers, in units of {time_scale:g} s" + (" since 1970" if dated else ""))
    return values * time_scale, dated


def read_dates(
    rows: Rows, column: int, companions: Mapping[str, int], time_format: str | None
) -> tuple[Floats, bool]:
    """Seconds from a column of text, and whether they count from 1970. Unreadable rows are dropped."""
    reading, cells = rows.reading, present(rows.columns[column])
    if time_format == "%H%M%S":  # as a number it has lost its leading zeros
        cells, time_format = _with_colons(cells), None
    # A format with only a date, or only a time of day, describes this column alone.
    if time_format is None or (re.search("%[dj]", time_format) and re.search("%[HI]", time_format)):
        cells = _with_other_half(rows, column, cells, companions)
    elif "date" in companions and not re.search("%[dj]", time_format):
        reading.warn(f"{rows.title(companions['date'])} is not used, as time_format has no day")
    written = flags(cells.is_valid())
    if time_format is None:
        if any(len(text) == 8 and text.isdigit() for text in _some(cells)):
            cells = pc.replace_substring_regex(cells, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
            reading.warn(f"{rows.cell(written, column)} is read as a year, month and day")
        moments = read_moments(cells)
        if not moments.dated and written.any() and all(map(_TWO_FIELDS.fullmatch, _some(cells))):
            hours, minutes = (reading.setting("time_format", form) for form in ("%H:%M", "%M:%S"))
            reading.warn(
                f"{rows.cell(written, column)} is read as hours and minutes; "
                f"set {hours} to confirm this, or else {minutes}"
            )
        advice = f"describe it with a key such as {reading.setting('time_format', '%d/%m/%Y %H:%M')}"
    else:
        stated = reading.setting("time_format", time_format)
        try:
            moments = read_formatted(cells, time_format)
        except (ValueError, re.error) as error:
            raise reading.error(f"{stated} is not a format: {error}") from None
        advice = f"it does not match {stated}"
    seconds = choose_order(rows, column, cells, moments)
    rows.drop_unreadable(written & np.isnan(seconds), written, column, "time", advice)
    _report_zone(rows, column, moments, seconds)
    return seconds, moments.dated


def drop_timeless(rows: Rows, column: int, times: Floats, dated: bool) -> None:
    """Leave out rows with no time, or from a clock that was never set. Warn of times far from the rest."""
    rows.drop(np.isnan(times), "no time")
    some = times[rows.kept][:: len(times) // 10_000 + 1]
    if not dated or not len(some):
        return
    low, middle, high = np.quantile(some, [0.1, 0.5, 0.9], method="nearest")
    if _is_epoch(middle):
        rows.drop(np.abs(times) < DAY, "sentinel time")
    stray = (np.abs(times - middle) > max(100 * (high - low), 365 * DAY)) & rows.kept
    if stray.any():
        rows.reading.warn(f"{rows.cell(stray, column)} lies far from the other times, but is used")


def _with_colons(cells: Column) -> Column:
    padded = pc.replace_substring_regex(cells, r"^(\d{1,5}(\.\d*)?)$", r"00000\1")
    return pc.replace_substring_regex(padded, r"^0*(\d\d)(\d\d)(\d\d(\.\d*)?)$", r"\1:\2:\3")


def _with_other_half(rows: Rows, column: int, cells: Column, companions: Mapping[str, int]) -> Column:
    """The time column, joined to the date or the time of day that another column holds."""
    some = _some(cells)
    if "date" in companions and any(map(CLOCK.match, some)):
        other = companions["date"]
        dates, clocks = present(rows.columns[other]), cells
    elif "clock" in companions and not any(":" in re.sub(_MIDNIGHT, "", text) for text in some):
        other = companions["clock"]
        dates, clocks = cells, present(rows.columns[other])
    else:
        return cells
    rows.reading.note(f"{rows.title(column)} and {rows.title(other)} together give the time")
    return pc.binary_join_element_wise(pc.replace_substring_regex(dates, _MIDNIGHT, ""), clocks, " ")


def _is_epoch(seconds: float) -> bool:
    return _EPOCH_SECONDS[0] < seconds < _EPOCH_SECONDS[1]


def _like_sheet_dates(values: Floats) -> bool:
    """Whether the values are days since 1900, with fractions for the time of day."""
    within = len(values) > 0 and _SHEET_DAYS[0] < values.min() and values.max() < _SHEET_DAYS[1]
    return bool(within and (np.round(values, 3) != values).any())


def _like_packed_clocks(values: Floats) -> bool:
    """Whether the values are such as 115930, 120000: they skip the seconds and minutes from 60 to 99."""
    if not len(values) or values.min() < 100 or values.max() >= 240_000 or np.ptp(values) < 100:
        return False
    return bool(values.max() >= 10_000 and (values % 100 < 60).all() and (values % 10_000 < 6000).all())


def _some(column: Column) -> list[str]:
    """Some written cells from all over the column."""
    spread = present(column.take(np.arange(0, len(column), len(column) // 200 + 1))).drop_null()
    return (spread if len(spread) else present(column).drop_null()[:200]).to_pylist()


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
