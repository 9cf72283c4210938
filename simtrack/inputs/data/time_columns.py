"""Which column holds the time: by its name, or else by its cells, and then checked against the motion."""

import re
from collections.abc import Mapping

import numpy as np

from simtrack.inputs.data import names
from simtrack.inputs.data.dates import parse_times
from simtrack.inputs.data.identity import mean_step
from simtrack.inputs.data.numbers import plain_numbers
from simtrack.inputs.data.reading import Column, Reading, Rows, Table, as_column, distinct, present
from simtrack.inputs.data.roles import candidates, free_keys, guess, only, unknown
from simtrack.inputs.data.times import CLOCK, epoch_unit, holds_numbers
from simtrack.model.arrays import Floats

_DATE = re.compile(r"\d[-/. ]\w+[-/., ]+\d|\d{8}T\d|\d:\d+:")
_CHECKED_ROWS = 20_000
_SHORTER = 0.7  # a wrong order makes a path several times longer, and noise a little


def with_time(table: Table, roles: dict[str, int], reading: Reading) -> tuple[dict[str, int], list[int]]:
    """`roles` with the `time` and any `date` or `clock` that completes it, and the rivals of that time."""
    dates = [column for column in free_keys(table, roles) if _holds_dates(table, column)]
    time = roles["time"] if "time" in roles else guess(table, "time", roles, reading)
    if time is None and (time := roles.get("date") or only(table, "time", dates, reading)) is None:
        raise unknown(table, reading, "the time", "time")
    roles = roles | {"time": time}
    date = roles.pop("date") if "date" in roles else _date_column(table, roles, reading)
    if date is not None and not _holds_dates(table, time):
        roles["date"] = date
    for column, key in free_keys(table, roles).items():
        if key in names.CLOCKS and (cells := table.written(column)) and all(map(CLOCK.match, cells)):
            roles.setdefault("clock", column)
    rivals = sorted({*dates, *candidates(table, "time", roles)} - set(roles.values()))
    return roles, [] if "time" in reading.columns or reading.time_format else rivals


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
    dates = paired or plain or [column for column in free if words[column][-1:] in (["date"], ["datum"])]
    matters = any(map(CLOCK.match, table.written(roles["time"])))
    return only(table, "date", dates if matters else dates[:1], reading)


def _seconds(cells: Column) -> tuple[Floats, bool]:
    """Any column as times, well enough to order its rows, and whether they are dated."""
    if holds_numbers(cells):
        unit = epoch_unit(values := plain_numbers(cells))
        return values * (unit or 1), unit is not None
    parsed = parse_times(present(cells))
    return max(parsed.seconds.values(), key=lambda seconds: np.isfinite(seconds).sum()), parsed.dated


def swap_time(rows: Rows, rivals: list[int], ids: list[int], positions: Floats) -> bool:
    """Give the role to a rival with dates if it fits the fixes better, or else name any doubt.

    By the right time an object takes short steps, and is in one place at a time. A plain number that runs
    backwards while a rival's dates run on is only a part of the time, such as the second of the minute.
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
        if fit and (shorter or finer > 2 or (disagrees and (own_gaps < 0).any())):
            rows.roles["time"], advice = rival, f"if not, set {rows.mapping(time=chosen)}"
            rows.reading.warn(f"{rows.title(rival)} is the time, as it fits the fixes better; {advice}")
            return True
        if shorter or disagrees:
            doubt = f"{rows.title(chosen)} is the time, but {rows.title(rival)} disagrees"
            rows.reading.warn(f"{doubt}; if that is right, set {rows.mapping(time=rival)}")
    return False
