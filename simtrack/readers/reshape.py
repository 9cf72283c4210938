"""Other layouts, brought to one column for each role: points, poses, trips, wide tables, times in parts."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from simtrack.base.arrays import lengths
from simtrack.readers import names
from simtrack.readers.coordinates import as_points, axes_of, parse_crs
from simtrack.readers.reading import Cells, Column, Reading, Table, as_column, flags, present, quoted
from simtrack.readers.roles import candidates, free_keys
from simtrack.readers.type_inference import counts_rows, parse_number, plain_numbers

_POINT = re.compile(
    r"(?i)^\s*(?:SRID=(?:0|(?P<srid>\d+));)?POINT ?Z?M? ?\(\s*(?P<x>[-+.\de]+) +(?P<y>[-+.\de]+)[ )]"
)
_POLYGON = re.compile(r"(?i)(MULTI)?POLYGON ?Z? ?\(")
_AXIS = re.compile(r"(?i:(?<![a-z])([xyz]|lat|lon|lng)(?:g?itude|g)?(?![a-z]))|(?<=[a-z])([XYZ]|Lat|Lon)$")
_DATE_PARTS, _CLOCK_PARTS = ("year", "month", "day"), ("hour", "minute", "second")
# Words for a pair that is no position, and for another position of the same object.
_NO_POSITION = re.compile(
    r" [vd]$|\b(vel|velocity|speed|acc|accel|acceleration|gyro|mag|err|error|std|orientation|rotation|"
    r"twist|linear|angular|ctrltarget|setpoint|cmd|desired)\b"
)
_NO_OBJECT = re.compile(
    _NO_POSITION.pattern
    + r"|\b(min|max|raw|prev|next|start|end|from|to|origin|dest|destination|pickup|dropoff)\b"
)
_RATE = re.compile(r"[(\[].*(/ ?s|s\^-|rad).*[)\]]")
_TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
_TRIP = re.compile(r"\s*\[\s*[\[(]\s*-?[\d.]+\s*,")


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
    areas = [column for column in range(width) if any(map(_POLYGON.match, table.written(column)))]
    sources = [column for column in range(width) if any(map(_POINT.match, table.written(column)))]
    placed = sources or candidates(table, "lat", {}) or reading.columns.keys() & {"x", "lon"}
    if len(areas) == 1 and not placed:

        def centroids(cells: Column) -> list[Column]:
            shapes = shapely.from_wkt(present(cells).to_pylist(), on_invalid="ignore")
            points = as_points(shapes, None, reading)
            return [as_column(f"POINT ({x} {y})" if np.isfinite(x) else "" for x, y in points)]

        table, sources, width = _with_columns(table, ["centroid"], areas, centroids), [width], width + 1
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


def with_pose(table: Table, reading: Reading) -> Table:
    """A log of poses, with its one position told from its orientation, velocities and the like."""
    if not any(table.names) and len(table.names) == len(_TUM) and not reading.columns:
        values = np.array([[parse_number(cell)[0] for cell in row] for row in table.sample])
        if np.allclose(lengths(values[:, 4:]), 1, atol=0.01) and (np.diff(values[:, 0]) > 0).all():
            reading.note(f"the last four columns are a rotation, so all are TUM's: {' '.join(_TUM)}")
            table = replace(table, names=_TUM)
    if table.names[0] == "time" and table.names[-1].startswith("field."):  # rostopic echo -p
        table = replace(table, names=["time [ns]", *table.names[1:]])
    if _has_plain_position(table) or candidates(table, "lat", {}):
        return table
    vectors: dict[str, dict[str, int]] = defaultdict(dict)
    for column, name in enumerate(table.names):
        *stem, last = names.words(re.sub(r"[(\[].*|(?<=^[tp])(?=[xyz]$)", " ", name)) or [""]
        if stem and last in ("x", "y", "z", "w") and not _RATE.search(name):
            vectors[" ".join(stem)][last] = column
    # Four axes make a quaternion.
    places = [
        {axis: column for axis, column in own.items() if axis != "w"}
        for stem, own in vectors.items()
        if {"x", "y"} <= own.keys() and len(own) < 4 and not _NO_POSITION.search(stem)
    ]
    return replace(table, roles=places[0]) if len(places) == 1 else table


def with_trips(table: Table, reading: Reading) -> Table:
    """A table with a list of positions in each row, as one with a row for each fix. Each row is a track."""
    width = len(table.names)
    lists = [column for column in range(width) if any(map(_TRIP.match, table.written(column)))]
    if len(lists) != 1 or _has_plain_position(table):
        return table
    if reading.interval is None:
        title = quoted(table.label(lists[0]))
        reading.warn(f"the fixes in {title} are read as 1 s apart; set interval to the seconds between them")
    ids = [c for c in candidates(table, "id", {}) if len(set(table.written(c))) == len(table.sample)][:1]

    def spread(cells: Cells) -> Cells:
        pairs = pc.split_pattern_regex(cells.columns[lists[0]], r"[\])]\s*,").combine_chunks()
        row = np.asarray(pc.list_parent_indices(pairs))
        points = pc.replace_substring_regex(
            pairs.flatten(), r"^[\s\[(]*([^,]+),([^,\])]+).*", r"POINT(\1 \2)"
        )
        trips = cells.columns[ids[0]].take(row) if ids else as_column(map(str, cells.lines[row]))
        added = pc.replace_substring(points, "[]", ""), trips, np.arange(len(row)) - np.searchsorted(row, row)
        columns = {n: column.take(row) for n, column in cells.columns.items() if n != lists[0]}
        points, trips, numbers = (pa.table({"": each})[0].cast(pa.string()) for each in added)
        columns |= {lists[0]: points, width: trips, width + 1: numbers}
        return Cells(columns, cells.lines[row], None if cells.ragged is None else cells.ragged[row])

    def load(wanted: Sequence[int]) -> Cells:
        return spread(table.load(sorted({*lists, *ids, *(column for column in wanted if column < width)})))

    head = [row for row in table.sample if _TRIP.match(row[lists[0]])][:10]
    first = spread(Cells(dict(enumerate(map(as_column, zip(*head, strict=True)))), np.arange(len(head))))
    sample = list(map(list, zip(*(first.columns[n].to_pylist() for n in range(width + 2)), strict=True)))
    long = with_point_columns(
        replace(table, names=[*table.names, "trip", "fix"], sample=sample, load=load), reading
    )
    return replace(long, roles={**long.roles, "id": width, "fix": width + 1})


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
