"""Dates and times of day, written as text, and whether 01/02 is in January or in February."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simtrack.base.arrays import Flags, Floats
from simtrack.readers.reading import Column, LoadedRows, distinct, flags

DAY = 86400
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: n for n, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONE_HOURS |= {"edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
# Cuts a text into parts that have few different values each, and the fraction of a second.
_PARTS = r"^(?P<date>.*?)(?:(?P<clock>\d+:\d[\d:]*)(?:(?P<mark>[.,])(?P<fraction>\d+))?(?P<zone>.*))?$"
_REWRITES = {
    "[\xa0\u202f]": " ",
    r"^(\d{4})\D(\d\d)\D(\d\d)[T _-](\d\d)[._-](\d\d)[._-](\d\d)": r"\1-\2-\3 \4:\5:\6",
    r"^(\d{4}):?(\d\d):?(\d\d)[T ](\d+:|$)": r"\1-\2-\3 \4",
    r"^(\d{4})(\d\d)(\d\d)[T _]?(\d\d)(\d\d)(\d\d)?": r"\1-\2-\3 \4:\5:\6",
    r"^(.*[a-z] +\d\d?) (\d+:\d\d:.*) (\d{4})$": r"\1 \3 \2",  # the year last, as C's ctime writes it
}
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(\d{1,4}|[a-z]{3,9})([-/., ]+)(\d\d?|[a-z]{3,9})[-/., ]+(\d{1,4})[t ,._]*"
)
_CLOCK = re.compile(
    r"(\d{1,4}):([0-5]\d|\d(?=:))(?::([0-5]?\d|60))?([.,])?\s*(?:([ap])\.?m\.?)?\s*"
    r"([a-z]{1,4})?\s*(?:([-+])(\d\d?):?([0-5]\d)?(?: ?[(\[].*| [-+a-z].*)?)?"  # an offset outranks a name
)
ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_EXAMPLES = {"day first": "%d/%m/%Y", "month first": "%m/%d/%Y", "year first": "%y/%m/%d"}


class ParsedTimes(NamedTuple):
    """For each order of day, month and year that fits some row, the seconds; NaN where a row does not fit."""

    seconds: dict[str, Floats]
    zoned: Flags
    dated: bool


def parse_times(cells: Column) -> ParsedTimes:
    """Seconds since 1970 UTC, or since midnight where no cell has a date."""
    for zone in (None, "UTC"):
        try:
            cells.drop_null()[:10].cast(pa.timestamp("ns", zone))  # a cast that fails is slow to do so
            stamps = cells.cast(pa.timestamp("ns", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
        whole, part = np.divmod(stamps.fill_null(0).to_numpy(), 10**9)
        seconds = np.where(flags(cells.is_valid()), whole + part / 1e9, np.nan)
        return ParsedTimes({"year first": seconds}, np.full(len(cells), zone is not None), True)
    texts, where = distinct(cells)
    for pattern, plain in _REWRITES.items():
        texts = pc.replace_substring_regex(texts.fill_null("").cast(pa.string()), pattern, plain)
    parts = pc.extract_regex(texts, _PARTS)
    date, clock, mark, digits, zone = (pc.struct_field(parts, n).fill_null("") for n in range(5))
    dates, date_of = distinct(date)
    clocks, clock_of = distinct(pc.binary_join_element_wise(pc.utf8_rtrim(clock, ":"), mark, zone, ""))
    date_of, clock_of = date_of[where], clock_of[where]
    clock, zoned = np.array([_clock(text) for text in clocks.to_pylist()], float)[clock_of].T
    clock += pc.binary_join_element_wise("0.", digits, "0", "").cast(pa.float64()).to_numpy()[where]
    written = [text.strip().lower() for text in dates.to_pylist()]
    midnights = {order: np.array([_midnight(text, order) for text in written]) for order in ORDERS}
    fitting = {order: days[date_of] + clock for order, days in midnights.items() if np.isfinite(days).any()}
    if fitting:
        return ParsedTimes(fitting, zoned > 0, True)
    has_clock = flags(pc.not_equal(clocks, ""))[clock_of]
    days = [re.fullmatch(r"(?:(\d{1,6}) days?,?)?", text) for text in written]
    elapsed = np.array([float(found[1] or 0) if found else np.nan for found in days])[date_of] * DAY + clock
    return ParsedTimes({"": np.where(has_clock, elapsed, np.nan)}, zoned > 0, False)


def parse_formatted(cells: Column, time_format: str) -> ParsedTimes:
    """As `parse_times`, by a strptime format. Raises ValueError or re.error if it is no format."""
    if "%" not in time_format:
        raise ValueError("it has no field such as %d")
    if time_format == "%M:%S":  # a match clock runs past 59 minutes, which strptime refuses
        return parse_times(pc.replace_substring_regex(cells, r"^(\d+:\d\d)$", r"\1.0"))
    texts, where = distinct(cells)
    stamps = pd.to_datetime(texts.to_pylist(), format=time_format, errors="coerce", utc=True)
    elapsed = stamps.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")
    seconds = elapsed / np.timedelta64(1, "s")
    dated = re.search("%[djYycx]", time_format) is not None
    seconds = seconds if dated else seconds % DAY
    return ParsedTimes({"": seconds[where]}, np.full(len(cells), "%z" in time_format.lower()), dated)


def choose_order(rows: LoadedRows, column: int, cells: Column, parsed: ParsedTimes) -> Floats:
    """The seconds under the one order of day and month that fits every date."""
    fits = {order: ~np.isnan(seconds) & rows.kept for order, seconds in parsed.seconds.items()}
    readable = np.logical_or.reduce(list(fits.values()))
    orders = [order for order, fit in fits.items() if np.array_equal(fit, readable)]
    if not orders:
        best, readings = max(fits, key=lambda order: int(fits[order].sum())), list(parsed.seconds.values())
        fault = f"{rows.cell(readable & ~fits[best], column)} is not written {best}, as other dates are"
        earliest, latest = np.fmin.reduce(readings), np.fmax.reduce(readings)
        if (earliest != latest)[readable].any():
            key = rows.reading.key("time_format")
            raise rows.reading.error(f"{fault}; write them all alike, or set {key} to drop the others")
        rows.reading.warn(f"{fault}; each date fits only one order, and is read in it")
        return earliest
    seconds = parsed.seconds[orders[0]]
    if not readable.any():
        return seconds
    shifts = {order: np.round(parsed.seconds[order] - seconds) for order in orders[1:]}
    rivals = [order for order, shift in shifts.items() if np.ptp(shift[readable]) > 0]
    if rivals:
        doubtful, both = readable & (shifts[rivals[0]] != 0), (orders[0], rivals[0])
        formats = (_format(cells[int(np.argmax(doubtful))].as_py(), order) for order in both)
        either = " or ".join(rows.reading.setting("time_format", form) for form in formats)
        raise rows.reading.error(f"{rows.cell(doubtful, column)} may be {' or '.join(both)}; set {either}")
    if any(shift[readable].any() for shift in shifts.values()):
        rows.reading.note(f"dates are read {orders[0]}; {orders[1]} fits too, and gives the same intervals")
    elif orders in (["day first"], ["month first"]):
        rows.reading.note(f"dates are written {orders[0]}")
    return seconds


def _format(text: str, order: str) -> str:
    """The strptime format of a date in figures that is written in this order."""
    date = re.search(r"\d+(\D+)\d+\D+(\d+)(\D*)(.*)", text)
    mark, year, gap, clock = date.groups() if date else ("/", "", "", "")
    half = re.search(r" ?[AaPp][Mm]", clock)
    fields = ["%I" if half else "%H", "%M", "%S"][: re.split("[-+]", clock)[0].count(":") + 1]
    tail = gap + ":".join(fields) * bool(clock) + ".%f" * ("." in clock)
    tail += (half[0][:-2] + "%p" if half else "") + "%z" * bool(re.search(r"\d[-+Z]", clock))
    return _EXAMPLES[order].replace("/", mark).replace("Y", "Yy"[len(year) == 2]) + tail


def _midnight(text: str, order: str) -> float:
    """The start of a date, read in this order unless it shows its own."""
    date = _DATE.fullmatch(text)
    if not date:
        return np.nan
    parts, mark = (date[1], date[3], date[4]), date[2]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "year first"
    elif parts[0].isalpha():
        order = "month first"
    elif parts[1].isalpha() or mark == ".":  # nobody writes the month first with dots
        order = "day first"
    elif order == "year first" and mark != "-":  # nor a short year first without dashes
        return np.nan
    year, month, day = (parts[index] for index in ORDERS[order])
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    try:
        full_year = int(year) if len(year) == 4 else (int(year) - 69) % 100 + 1969
        return datetime(full_year, _MONTH_NUMBERS.get(month) or int(month), int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan


def _clock(text: str) -> tuple[float, bool]:
    """Whole seconds from midnight UTC, and whether a zone is stated. No text is midnight."""
    clock = _CLOCK.fullmatch(text.lower())
    if not clock:
        return (np.nan if text else 0.0), False
    hours, minutes, seconds, fraction, half, zone, sign, zone_hours, zone_minutes = clock.groups()
    if fraction and seconds is None:
        hours, minutes, seconds = 0, hours, minutes  # a stopwatch: 12:30.5
    if (half and int(hours) > 12) or (zone and zone not in _ZONE_HOURS):
        return np.nan, False
    hours = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    ahead = int(zone_hours or 0) * 3600 + int(zone_minutes or 0) * 60
    ahead = (-ahead if sign == "-" else ahead) + _ZONE_HOURS.get(zone, 0) * 3600
    within = int(minutes) * 60 + int(seconds or 0)
    return hours * 3600 + within - ahead, bool(zone or sign)
