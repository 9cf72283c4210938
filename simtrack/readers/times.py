"""The time of each row: which column holds it, checked against the motion, and that column as seconds."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from simtrack.base.arrays import Floats
from simtrack.base.text import counted
from simtrack.readers import names
from simtrack.readers.dates import DAY, ParsedTimes, choose_order, parse_formatted, parse_times
from simtrack.readers.reading import Column, LoadedRows, Reading, Table, as_column, distinct, flags, present
from simtrack.readers.roles import candidates, free_keys, guess, only, unknown
from simtrack.readers.tracks import mean_step
from simtrack.readers.type_inference import is_amount, plain_numbers

_DATE = re.compile(r"\d[-/. ]\w+[-/., ]+\d|\d{8}T\d|\d:\d+:")
_CHECKED_ROWS = 20_000
_SHORTER = 0.7  # a wrong order makes a path several times longer, and noise a little
_EARLIEST, _LATEST = 3e8, 4.2e9  # 1979 and 2103, in seconds since 1970
_SHEET_DAYS, _SHEET_1970 = (30_000, 60_000), 25_569  # 1982 to 2064, and 1970, as a spreadsheet counts days
_ROLLOVER = 1024 * 7 * DAY  # GPS counts weeks in ten bits
_THIRD_ROLLOVER = 315_964_800 + 3 * _ROLLOVER  # November 2038
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")
_PACKED_CLOCKS = {"%H%M": (r"^0*(\d\d)(\d\d)$", r"\1:\2:00")}
_PACKED_CLOCKS |= {"%H%M%S": (r"^0*(\d\d)(\d\d)(\d\d(\.\d*)?)$", r"\1:\2:\3")}
_PADDED_CLOCKS = re.compile(r"(?=.*\b0)(?:([0-2]\d[0-5]\d\b ?)+|([0-2]\d[0-5]\d[0-5]\d\b ?)+)")
_CLOCK = re.compile(r"\d+:\d\d")
UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_FRAME_RATE = re.compile(r"(?i)(?:frame.?rate|fps)[ :=]+([1-9]\d*\.?\d*)|\b([1-9]\d*\.?\d*) *fps")
_MIDNIGHT = "[ T]00:00:00$"  # as a workbook adds to every date


class Clock(NamedTuple):
    """Seconds, since 1970 if `dated`. `assumed` is the unit of a number, where only its size told it."""

    times: Floats
    dated: bool
    assumed: float | None


def with_time(table: Table, roles: dict[str, int], reading: Reading) -> tuple[dict[str, int], list[int]]:
    """`roles` with the `time` and any `date` or `clock` that completes it, and the rivals of that time."""
    dates = [column for column in free_keys(table, roles) if _holds_dates(table, column)]
    free = {column: " ".join(names.words(table.names[column])) for column in free_keys(table, roles)}
    hinted = [
        column for column, name in free.items() if names.TIME_HINT.search(name) and table.written(column)
    ]
    parts = _seconds_in_parts(table)
    others = roles | {f"fraction {column}": column for column in parts.values()}
    time = roles["time"] if "time" in roles else guess(table, "time", others, reading)
    if time is None and "date" in roles:
        time = roles["date"]
    elif time is None or (parts and "time" not in roles and _is_counter(table, time, reading)):
        time = only(table, "time", dates or [*parts] or hinted, reading)
    if time is None:
        raise unknown(table, reading, "the time", "time")
    roles = roles | {"time": time} | ({"fraction": parts[time]} if time in parts else {})
    if _is_counter(table, time, reading) and "time" not in reading.columns and "date" not in roles:
        return roles, sorted({*dates, *hinted, *candidates(table, "time", roles)} - {time})
    date = roles.pop("date") if "date" in roles else _date_column(table, roles, reading)
    if date is not None and not _holds_dates(table, time):
        roles["date"] = date
    for column, key in free_keys(table, roles).items():
        if key in names.CLOCKS and (cells := table.written(column)) and all(map(_CLOCK.match, cells)):
            roles.setdefault("clock", column)
    # Seconds are not padded with zeros, so beside a date 0630 is a time of day.
    padded = "date" in roles and _PADDED_CLOCKS.fullmatch(" ".join(table.written(time)))
    if padded and not reading.time_format and reading.time_scale == 1:
        reading.time_format = "%H%M" if padded[1] else "%H%M%S"
    rivals = sorted({*dates, *candidates(table, "time", roles)} - set(roles.values()))
    return roles, [] if "time" in reading.columns or reading.time_format else rivals


def _seconds_in_parts(table: Table) -> dict[int, int]:
    """Each column of whole seconds, with that of their fraction, as in stamp.sec and stamp.nanosec."""
    words = [names.words(name) or [""] for name in table.names]
    sizes = [names.SECONDS_PER_UNIT.get(own[-1], np.inf) for own in words]
    wholes = {n: words[n][:-1] for n, size in enumerate(sizes) if size == 1}
    wholes |= {n: [] for n, own in enumerate(words) if own[-1] in ("time", "timestamp")}
    # On its own, ms may be anything.
    parts = [n for n, size in enumerate(sizes) if size < 1 and words[n] not in (["ms"], ["us"], ["ns"])]
    pairs = ((whole, part) for whole in wholes for part in parts if wholes[whole] == words[part][:-1])
    return {whole: part for whole, part in pairs if _is_fraction(table, whole, part, sizes[part])}


def _is_fraction(table: Table, whole: int, part: int, size: float) -> bool:
    seconds, fractions = (plain_numbers(as_column(table.written(column))) for column in (whole, part))
    return not ((seconds % 1 != 0).any() or (fractions * size >= 1).any())


def _is_counter(table: Table, column: int, reading: Reading) -> bool:
    """Whether a column counts frames or steps, and nothing says how long one is."""
    counts = names.RANKS["time"].get(names.key(table.names[column])) == names.COUNTER_RANK
    return (
        counts
        and reading.time_scale == 1
        and not reading.time_format
        and not _FRAME_RATE.search(table.preamble)
    )


def _holds_dates(table: Table, column: int) -> bool:
    cells, last_word = table.written(column) or [""], names.words(table.names[column])[-1:]
    if not _DATE.search(cells[0]) and last_word not in (["at"], ["ts"], ["utc"]):
        return False
    seconds, dated = _seconds(as_column(cells))
    return dated and np.isfinite(seconds).mean() > 0.5


def _date_column(table: Table, roles: Mapping[str, int], reading: Reading) -> int | None:
    """The date that goes with the time column: LMT_Date with LMT_Time. Refuses to guess where it matters."""
    free, own = free_keys(table, roles), set(names.words(table.names[roles["time"]])) - names.CLOCKS
    words = {column: names.words(table.names[column]) for column in free}
    paired = [c for c in free if set(words[c]) - own in ({"date"}, {"datum"}) and own < set(words[c])]
    plain = [column for column, key in free.items() if key in ("date", "datum")]
    plain = plain or [column for column, key in free.items() if key == "day" and _holds_dates(table, column)]
    dates = paired or plain or [column for column in free if words[column][-1:] in (["date"], ["datum"])]
    matters = any(map(_CLOCK.match, table.written(roles["time"])))
    return only(table, "date", dates if matters else dates[:1], reading)


def _seconds(cells: Column) -> tuple[Floats, bool]:
    """Any column as times, well enough to order its rows, and whether they are dated."""
    if holds_numbers(cells):
        unit = epoch_unit(values := plain_numbers(cells))
        return values * (unit or 1), unit is not None
    parsed = parse_times(present(cells))
    return max(parsed.seconds.values(), key=lambda seconds: np.isfinite(seconds).sum()), parsed.dated


def swap_time(rows: LoadedRows, rivals: list[int], ids: list[int], positions: Floats) -> bool:
    """Give the role to a rival with dates if it fits the fixes better, or else name any doubt.

    By the right time an object takes short steps, and is in one place at a time. A plain number that runs
    backwards while a rival's dates run on is only a part of the time, such as the second of the minute.
    A count of steps gives way to any time that rises with it.
    """
    some, chosen = np.flatnonzero(rows.kept)[:_CHECKED_ROWS], rows.roles["time"]
    if len(some) < 3 or "clock" in rows.roles:
        return False
    groups = (distinct(rows.columns[column].take(some))[1] for column in ids)
    objects = next((group for group in groups if group.max() < 0.9 * len(some)), np.zeros(len(some), int))
    own, dated = _seconds(rows.columns[chosen].take(some))
    if "date" in rows.roles and not holds_numbers(rows.columns[chosen]):
        own, dated = own + _seconds(rows.columns[rows.roles["date"]].take(some))[0], True

    def ordered_by(times: Floats) -> tuple[float, Floats, Floats]:
        """The mean step, and the intervals within each track by these times and by the chosen ones."""
        order = np.lexsort([own, times, objects])
        intervals = np.diff([times[order], own[order]])[:, np.diff(objects[order]) == 0]
        return mean_step(objects[order], positions[some[order]]), intervals[0], intervals[1]

    step, intervals, _ = ordered_by(own)
    counter = _is_counter(rows.table, chosen, rows.reading)
    for rival in rivals:
        times, rival_dated = _seconds(rows.columns[rival].take(some))
        rival_step, gaps, own_gaps = ordered_by(times)
        if np.isnan(times).mean() > 0.1 or rival_step > step or not (gaps > 0).any():
            continue
        finer = (gaps > 0).sum() / ((intervals > 0).sum() or 0.1)  # how many more fixes it tells apart
        scale = np.nansum(gaps) / (np.nansum(np.abs(own_gaps)) or 1)
        misses = np.abs(scale * own_gaps - gaps) > 1 + gaps / 10
        shorter, fit = rival_step < _SHORTER * step, rival_dated and finer > 0.9
        disagrees = fit and not dated and misses.mean() > 0.01
        in_step = counter and finer > 0.9 and (own_gaps >= 0).all()
        if in_step or (fit and (shorter or finer > 2 or (disagrees and (own_gaps < 0).any()))):
            rows.roles["time"], advice = rival, f"if not, set {rows.mapping(time=chosen)}"
            rows.reading.warn(f"{rows.title(rival)} is the time, as it fits the fixes better; {advice}")
            return True
        if shorter or disagrees:
            doubt = f"{rows.title(chosen)} is the time, but {rows.title(rival)} disagrees"
            rows.reading.warn(f"{doubt}; if that is right, set {rows.mapping(time=rival)}")
    return False


def holds_numbers(column: Column) -> bool:
    """Whether a time column is mostly plain numbers; 20240131120000 is a date."""
    texts = _some(column)
    return 2 * sum(map(is_amount, texts)) > len(texts) and not all(map(_PACKED_DATE.fullmatch, texts))


def epoch_unit(values: Floats) -> float | None:
    """The unit in which the values would count from 1970 to a recent date, if there is one."""
    usable = values[~np.isnan(values)]
    middle = np.median(usable[:: len(usable) // 1000 + 1]) if len(usable) else 0.0
    return next((unit for unit in UNITS if _EARLIEST < middle * unit < _LATEST), None)


def read_times(rows: LoadedRows, numbers: Mapping[str, Floats]) -> Clock:
    """Each row's time. `numbers` has the role `time` if that column holds numbers.

    Rows with no time, or from a clock that was never set, are dropped.
    """
    if "time" in numbers and "fraction" in numbers:
        unit = names.SECONDS_PER_UNIT[names.words(rows.table.names[rows.roles["fraction"]])[-1]]
        numbers = {**numbers, "time": numbers["time"] + unit * numbers["fraction"]}
    times, dated, assumed = _scale_numbers(rows, numbers["time"]) if "time" in numbers else _read_dates(rows)
    if "fix" in numbers:
        times = times + numbers["fix"] * (rows.reading.interval or 1)
    rows.drop(np.isnan(times), "no time")
    if dated and epoch_unit(times[rows.kept]) == 1:
        rows.drop(np.abs(times) < DAY, "sentinel time")
        times = _without_rollover(rows, times)
    return Clock(times, dated, assumed)


def _without_rollover(rows: LoadedRows, times: Floats) -> Floats:
    """The times, with those that lie 1,024 weeks from the others moved to join them."""
    used = times[rows.kept]
    if not abs(np.ptp(used) - _ROLLOVER) < _ROLLOVER / 10:
        return times
    late = times > (used.min() + used.max()) / 2
    first, second = times[rows.kept & ~late] + _ROLLOVER, times[rows.kept & late]
    apart, span = max(first.min() - second.max(), second.min() - first.max()), np.ptp(np.r_[first, second])
    if span > _ROLLOVER / 10 or apart > max(DAY, span / 10):
        return times
    wrong, shift, word = (
        (late, -_ROLLOVER, "late") if second.min() > _THIRD_ROLLOVER else (~late, _ROLLOVER, "early")
    )
    rows.reading.warn(
        f"{rows.cell(wrong & rows.kept, rows.roles['time'])} is 1,024 weeks {word}, as after a GPS "
        f"week rollover ({counted(int((wrong & rows.kept).sum()), 'such time')} mended)"
    )
    return times + wrong * shift


def _past_midnight(rows: LoadedRows, column: int, seconds: Floats) -> Floats:
    """Times of day. If the file runs through midnight, those before its longest pause are on the next day."""
    used = seconds[rows.kept & ~np.isnan(seconds)]
    if len(used) < 2 or used.max() >= DAY:
        return seconds
    ordered, steps = np.sort(used), np.diff(used)
    named = "id" in rows.roles or candidates(rows.table, "id", rows.roles)
    # One log, through any number of days.
    if not named and (steps < 0).any() and (steps % DAY < DAY / 4).all():
        rows.reading.note("times pass midnight, so they run on to the next day")
        seconds = seconds.copy()
        seconds[rows.kept & ~np.isnan(seconds)] = np.unwrap(used, period=DAY).round(6)
        return seconds
    pause, across = np.diff(ordered).max(), DAY - np.ptp(used)
    if pause > max(DAY / 4, 4 * across) and (steps < 0).any():
        later = seconds <= ordered[np.diff(ordered).argmax()]
        tell = rows.reading.note if across < 3600 else rows.reading.warn
        tell(f"times pass midnight, so {rows.cell(later & rows.kept, column)} is on the next day")
        return seconds + DAY * later
    if across < 2 * 3600 and steps.min() < -DAY / 2:
        rows.reading.warn("times lie on both sides of midnight, and with no date all are taken as one day")
    return seconds


def is_sheet_date(values: Floats) -> bool:
    """Whether all the values could be a spreadsheet's count of days."""
    return bool(len(values) and _SHEET_DAYS[0] < values.min() and values.max() < _SHEET_DAYS[1])


def _scale_numbers(rows: LoadedRows, values: Floats) -> Clock:
    reading, column, scale = rows.reading, rows.roles["time"], rows.reading.time_scale
    title, name, usable = rows.title(column), rows.table.names[column], values[rows.kept & ~np.isnan(values)]
    frames, rate = re.search("frame|^fr$", names.key(name)), _FRAME_RATE.search(rows.table.preamble)
    words, assumed = names.words(name), None
    if scale == 1 and len(words) > 1 and words[-1] in names.SECONDS_PER_UNIT:  # as in 'time (ms)'
        scale = names.SECONDS_PER_UNIT[words[-1]]
    elif scale == 1 and frames and rate:
        scale = 1 / float(rate[1] or rate[2])
    elif scale == 1 and "fraction" not in rows.roles:
        if (scale := epoch_unit(usable) or 1) != 1:
            confirm = reading.setting("time_scale", scale)
            reading.warn(f"{title} is read as {UNITS[scale]} since 1970; set {confirm} to confirm this")
        if frames or _is_counter(rows.table, column, reading):
            noun = "frame" if frames else "step"
            reading.warn(f"{title} is read as one {noun} a second; set time_scale if it is not")
        else:
            assumed = scale
    if reading.time_scale == DAY and is_sheet_date(usable):
        reading.note("times are a spreadsheet's dates, which count days from 1900")
        return Clock(np.round((values - _SHEET_1970) * DAY, 3), True, None)
    dated = epoch_unit(usable * scale) == 1 and scale <= 1
    if not dated and "date" in rows.roles and len(set(_some(rows.columns[rows.roles["date"]]))) > 1:
        reading.warn(
            f"{title} is read as a plain number and {rows.title(rows.roles['date'])} is not used; "
            'for a time of day, set time_format = "%H%M" or "%H%M%S"'
        )
    reading.note(f"times are numbers, in units of {scale:g} s" + (" since 1970" if dated else ""))
    return Clock(values * scale, dated, assumed)


def _read_dates(rows: LoadedRows) -> Clock:
    reading, column, time_format = rows.reading, rows.roles["time"], rows.reading.time_format
    cells = present(rows.columns[column])
    if time_format in _PACKED_CLOCKS:  # as a number it has lost its leading zeros
        padded = pc.replace_substring_regex(cells, r"^(\d{1,5}(\.\d*)?)$", r"00000\1")
        cells, time_format = pc.replace_substring_regex(padded, *_PACKED_CLOCKS[time_format]), None
    # A format with only a date, or only a time of day, describes this column alone.
    if time_format is None or (re.search("%[dj]", time_format) and re.search("%[HI]", time_format)):
        cells = _with_other_half(rows, column, cells)
    elif "date" in rows.roles and not re.search("%[dj]", time_format):
        reading.warn(f"{rows.title(rows.roles['date'])} is not used, as time_format has no day")
    written = flags(cells.is_valid())
    if time_format is None:
        if any(len(text) == 8 and text.isdigit() for text in _some(cells)):
            cells = pc.replace_substring_regex(cells, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
            reading.warn(f"{rows.cell(written, column)} is read as a year, month and day")
        parsed = parse_times(cells)
        if not parsed.dated and written.any() and all(map(_CLOCK.fullmatch, _some(cells))):
            advice = 'set time_format = "%H:%M" to confirm this, or else time_format = "%M:%S"'
            reading.warn(f"{rows.cell(written, column)} is read as hours and minutes; {advice}")
        advice = 'describe it with a key such as time_format = "%d/%m/%Y %H:%M"'
    else:
        advice = f"it does not match {(stated := reading.setting('time_format', time_format))}"
        with reading.refusing(f"{stated} is not a format"):
            parsed = parse_formatted(cells, time_format)
    seconds = choose_order(rows, column, cells, parsed)
    rows.drop_unreadable(written & np.isnan(seconds), written, column, "time", advice)
    _report_zone(rows, column, parsed, seconds)
    if reading.time_scale != 1:
        reading.warn(f"time_scale is not applied, as {rows.title(column)} is not a plain number")
    return Clock(seconds if parsed.dated else _past_midnight(rows, column, seconds), parsed.dated, None)


def _with_other_half(rows: LoadedRows, column: int, cells: Column) -> Column:
    """The time column, joined to the date or the time of day that another column holds."""
    some = _some(cells)
    if "date" in rows.roles and any(map(_CLOCK.match, some)):
        other = rows.roles["date"]
        dates, clocks = present(rows.columns[other]), cells
    elif "clock" in rows.roles and not any(":" in re.sub(_MIDNIGHT, "", text) for text in some):
        other = rows.roles["clock"]
        dates, clocks = cells, present(rows.columns[other])
    else:
        return cells
    rows.reading.note(f"{rows.title(column)} and {rows.title(other)} together give the time")
    return pc.binary_join_element_wise(pc.replace_substring_regex(dates, _MIDNIGHT, ""), clocks, " ")


def _some(column: Column) -> list[str]:
    """Some written cells from all over the column."""
    spread = present(column.take(np.arange(0, len(column), len(column) // 200 + 1))).drop_null()
    return (spread if len(spread) else present(column).drop_null()[:200]).to_pylist()


def _report_zone(rows: LoadedRows, column: int, parsed: ParsedTimes, seconds: Floats) -> None:
    reading, read = rows.reading, ~np.isnan(seconds) & rows.kept
    if not parsed.dated:
        reading.note("times have no date, and count from 0:00:00")
    elif not parsed.zoned[read].any():
        reading.note("times have no zone, and are read as UTC")
    elif (bare := read & ~parsed.zoned).any():
        reading.warn(f"{rows.cell(bare, column)} has no zone, unlike others; it is read as UTC")
