"""Other layouts, brought to one column for each role: POINT (x y), wide tables, and times in parts."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simtrack.readers import names
from simtrack.readers.coordinates import axes_of, parse_crs
from simtrack.readers.reading import Cells, Column, Reading, Table, as_column, flags, present, quoted
from simtrack.readers.roles import candidates, free_keys
from simtrack.readers.type_inference import counts_rows, parse_number, plain_numbers

_POINT = re.compile(
    r"(?i)^\s*(?:SRID=(?:0|(?P<srid>\d+));)?POINT ?Z?M? ?\(\s*(?P<x>[-+.\de]+) +(?P<y>[-+.\de]+)[ )]"
)
_AXIS = re.compile(r"(?i:(?<![a-z])([xyz]|lat|lon|lng)(?:g?itude|g)?(?![a-z]))|(?<=[a-z])([XYZ]|Lat|Lon)$")
_DATE_PARTS, _CLOCK_PARTS = ("year", "month", "day"), ("hour", "minute", "second")
# Words for another position of the same object, or for a pair that is no position.
_NO_OBJECT = re.compile(
    r" [vd]$|\b(vel|velocity|speed|acc|accel|acceleration|gyro|mag|err|error|std|min|max|raw|prev|next|"
    r"start|end|from|to|origin|dest|destination|pickup|dropoff)\b"
)


def _has_plain_position(table: Table) -> bool:
    keys = list(map(names.key, table.names))
    return bool(table.roles) or any(keys.count(key) == 1 for key in names.RANKS["x"] | names.RANKS["lon"])


def _with_columns(table: Table, names: list[str], sources: list[int], derive: Callable[..., list]) -> Table:
    """The table with more columns, which `derive` computes from the columns `sources`."""
    width = len(table.names)

    def load(wanted: Sequence[int]) -> Cells:
        cells = table.load(sorted({*sources, *(column for column in wanted if column < width)}))
        added = enumerate(derive(*(cells.columns[column] for column in sources)), width)
        return replace(cells, columns=cells.columns | {n: column.fill_null("") for n, column in added})

    added = derive(*(as_column(row[column] for row in table.sample) for column in sources))
    sample = [row + [column[n].as_py() or "" for column in added] for n, row in enumerate(table.sample)]
    return replace(table, names=table.names + names, sample=sample, load=load)


def with_point_columns(table: Table, reading: Reading) -> Table:
    """The table with two more columns, if its only position is one column of well-known text."""
    width = 0 if _has_plain_position(table) else len(table.names)
    sources = [column for column in range(width) if any(map(_POINT.match, table.written(column)))]
    if len(sources) != 1:
        return table
    points = list(filter(None, map(_POINT.match, table.written(sources[0]))))
    crs = parse_crs(reading.crs or (points[0]["srid"] and f"EPSG:{points[0]['srid']}"), reading)
    plane = any(abs(parse_number(p["x"])[0]) > 180 or abs(parse_number(p["y"])[0]) > 90 for p in points)
    axes = axes_of(crs) if crs or plane else ["lon", "lat"]
    if not crs and not plane:
        title, instead = quoted(table.label(sources[0])), reading.mapping(x="lon", y="lat")
        reading.warn(f"the points in {title} are read as degrees; if not, set {instead}")
    table = _with_columns(table, axes, sources, lambda c: pc.extract_regex(c, _POINT.pattern).flatten()[1:])
    return replace(table, roles={axis: column for column, axis in enumerate(axes, width)}, crs=crs)


def as_long(table: Table, reading: Reading) -> Table:
    """A table with columns such as ball_x and ball_y for each object, as one with a row for each fix."""
    named = {} if reading.columns.keys() & {"x", "lon", "id"} else _objects_in(table)
    pair = {"lon", "lat"} if any("lat" in own for own in named.values()) else {"x", "y"}
    unrelated = {name for name in named if _NO_OBJECT.search(" ".join(names.words(name)))}
    objects = {name: own for name, own in named.items() if pair <= own.keys() and name not in unrelated}
    if len(objects) < 2:
        return table
    if others := [quoted(name) for name in named if name not in objects]:
        reading.warn(f"the columns of {', '.join(others[:4])} are taken for no object's position")
    shared = set.intersection(*map(set, objects.values()))
    axes = ["lon", "lat"] if "lat" in shared else sorted(shared & set("xyz"))
    width, used = len(table.names), {own[axis] for own in objects.values() for axis in axes}
    reading.note(f"columns for each of {len(objects):,} objects: {', '.join(map(quoted, list(objects)[:4]))}")

    def load(wanted: Sequence[int]) -> Cells:
        cells = table.load(sorted({*used, *(column for column in wanted if column < width)}))
        ragged = np.zeros(len(cells.lines), bool) if cells.ragged is None else cells.ragged
        parts = []
        for name, own in objects.items():
            added = [*(cells.columns[own[axis]] for axis in axes), pa.repeat(name, len(ragged))]
            columns = {str(n): cells.columns[n] if n < width else added[n - width] for n in wanted}
            part = pa.table(columns | {"line": cells.lines, "ragged": ragged})
            parts.append(part.filter(flags(present(added[0]).is_valid())))  # an object may be absent
        long = pa.concat_tables(parts)
        return Cells({n: long[str(n)] for n in wanted}, long["line"].to_numpy(), flags(long["ragged"]))

    sample = [[*r, *(r[own[a]] for a in axes), name] for name, own in objects.items() for r in table.sample]
    roles = {role: column for column, role in enumerate([*axes, "id"], width)}
    titles = ["" if column in used else name for column, name in enumerate(table.names)]
    return replace(table, names=[*titles, *axes, "object"], sample=sample, load=load, roles=roles)


def _objects_in(table: Table) -> dict[str, dict[str, int]]:
    """The column of each coordinate of each object that the header names."""
    ids = [column for column, rank in candidates(table, "id", {}).items() if rank <= names.RANKS["id"]["id"]]
    named_id = not all(counts_rows(table.written(column)) for column in ids)
    objects: dict[str, dict[str, int]] = defaultdict(dict)
    titles = [re.sub(r"^Unnamed: \d+$", "", name) for name in table.names]  # as pandas fills a blank
    for column, name in enumerate([] if named_id or _has_plain_position(table) else titles):
        if found := _AXIS.search(name := re.sub(r"\(.*?\)|\[.*?\]", "", name)):
            axis = (found[1] or found[2]).lower().replace("lng", "lon")
            title = (name[: found.start()].rstrip(" _.-") + name[found.end() :]).strip(" _.-")
            objects[title or str(1 + sum(axis in own for own in objects.values()))][axis] = column
        elif name and titles[column + 1 : column + 2] == [""]:  # one name over merged cells
            objects[name] = {a: n for n, a in enumerate("xyz", column) if a == "x" or titles[n:][:1] == [""]}
    return objects


def with_joined_times(table: Table, roles: dict[str, int], reading: Reading) -> tuple[Table, dict[str, int]]:
    """The table with a date from its year, month and day, and a time from its hour, minute and second."""
    stated = {part: roles[part] for part in names.TIME_PARTS if part in roles}
    roles, parts = {role: column for role, column in roles.items() if role not in stated}, dict(stated)
    free = [] if "time" in roles or candidates(table, "time", roles) else free_keys(table, roles).values()
    prefixes = [key[:-4] for key in free if key.endswith("year") and key[:-4] + "month" in free]  # gps_year
    for part, (keys, pattern) in names.TIME_PARTS.items():
        for column, key in free_keys(table, roles | parts).items():
            key = key.removeprefix(min(prefixes, default=""))
            cells = table.written(column) if key in keys.split() else []
            if sum(re.fullmatch(pattern, cell) is not None for cell in cells) > 0.9 * len(cells):
                parts.setdefault(part, column)
    calendar, clock = ({p: parts[p] for p in g if p in parts} for g in (_DATE_PARTS, _CLOCK_PARTS))
    named = candidates(table, "time", roles | parts)
    # A column called date may well hold the time of day too.
    days = [c for c in named if names.key(table.names[c]) in ("date", "datum")]
    days = [c for c in days if not re.search(r"[1-9]\d?:|:\d?[1-9]", " ".join(table.written(c)))]
    dated, timed = "date" in roles or bool(days), "time" in roles or (len(named) > len(days) and not stated)
    if {"year", "day"} <= calendar.keys() and (stated.keys() & calendar.keys() or not dated):
        table, roles["date"], dated = _joined(table, calendar, _join_date), len(table.names), True
    if not timed and (("hour" in clock and dated) or (len(clock) > 1 and not calendar)):
        table, roles["time"] = _joined(table, clock, _join_clock), len(table.names)
    elif stated.keys() & clock.keys() or (stated and not dated):
        raise reading.error(f"{reading.key('columns')} needs a whole date, or hour and minute with no time")
    return table, roles


def _joined(table: Table, parts: dict[str, int], join: Callable[[dict[str, Column]], Column]) -> Table:
    title, sources = f"joined {'+'.join(parts)}", list(parts.values())
    return _with_columns(table, [title], sources, lambda *cells: [join(dict(zip(parts, cells, strict=True)))])


def _join_date(parts: dict[str, Column]) -> Column:
    """From a year, a month and a day, or from a year and a day of the year."""
    dates = pc.binary_join_element_wise(*map(present, parts.values()), "-")
    for old, new in [(r"\.0*", ""), (r"^(69|[7-9]\d)-", r"19\1-"), (r"^(\d\d)-", r"20\1-")]:
        dates = pc.replace_substring_regex(dates, old, new)
    if "month" in parts:
        return dates
    return as_column(pd.to_datetime(dates, format="%Y-%j", errors="coerce").strftime("%Y-%m-%d").fillna(""))


def _join_clock(parts: dict[str, Column]) -> Column:
    hours, minutes, seconds = (plain_numbers(parts[p]) if p in parts else 0 for p in _CLOCK_PARTS)
    if len(parts) == 1 and np.mean(hours >= 100) > 1 / 3:  # 1830 is 18:30
        hours, minutes = np.divmod(hours, 100)
    times, where = np.unique(np.round(hours * 3600 + minutes * 60 + seconds, 6), return_inverse=True)
    texts = (f"{t // 3600:.0f}:{t % 3600 // 60:02.0f}:{t % 60:09.6f}" if t >= 0 else "" for t in times)
    return as_column(texts).take(where)
