"""From rows in any order to tracks: which object each row belongs to, and its fixes in rising time."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simtrack.base.arrays import Flags, Floats, Integers, lengths
from simtrack.readers import names
from simtrack.readers.reading import LoadedRows, Table, distinct
from simtrack.readers.roles import candidates, free_keys, unknown
from simtrack.readers.type_inference import counts_rows, is_amount, value_columns

# Fewer than for numbers, since None and Nan are names too.
_NO_ID = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"}
_WHOLE = re.compile(r"-?(0|[1-9]\d{0,17})([.,]0{1,2}|\.0+)?|-?\d\.\d{1,30}[eE]\+?\d\d?", re.ASCII)
_STANDARD = names.RANKS["id"]["individuallocalidentifier"]  # up to here, a format defines the name
_TRACK, _LAST_RESORT = names.RANKS["id"]["track"], names.RANKS["id"]["feature"]
_VAGUE = names.GIVEAWAY_RANKS["id"]
ALONE = "only fix of its object"
CHECK_COLUMNS = "check the id and the time in columns"
REPEATED = "repeated fix"
CONFLICTING = "conflicting fix"


class Identities(NamedTuple):
    """The different ids in order, integers if all are, and each row's place among them; -1 for none."""

    names: NDArray
    place: Integers


def read_ids(rows: LoadedRows, column: int) -> Identities:
    """The ids of the rows that are still kept. 1 is 1.0, and any blank is any other; 007 stays text."""
    values, where = distinct(rows.columns[column])
    texts = np.array([unicodedata.normalize("NFC", text.strip()) for text in values.to_pylist()], object)
    spellings = {" ".join(text.split()): text for text in sorted(texts, reverse=True)}
    texts = np.array([spellings[" ".join(text.split())] for text in texts], object)
    known = np.array([text not in _NO_ID for text in texts], bool)
    known &= np.bincount(where[rows.kept], minlength=len(known)) > 0
    numbers = [_integer(text) for text in texts[known]]
    ids = texts[known] if None in numbers else np.array(numbers, np.int64)
    ordered, places = np.unique(ids, return_inverse=True)
    index = np.full(len(known), -1)
    index[known] = places
    return Identities(ordered, index[where])


def id_candidates(table: Table, roles: dict[str, int]) -> dict[int, int]:
    """The columns that may name the object, with their ranks."""
    found = candidates(table, "id", roles)
    for column, rank in found.items():
        if rank <= _STANDARD and any(row[column].strip() not in _NO_ID for row in table.sample):
            return {column: rank}
    return found


def read_objects(rows: LoadedRows, ranks: dict[int, int], times: Floats, positions: Floats) -> Identities:
    """Each row's object; all are one if no column names it. Rows with none are dropped."""
    stated = rows.roles.get("id")
    ids = _choose_id(rows, ranks, times, positions) if stated is None else read_ids(rows, stated)
    rows.drop(ids.place < 0, "no id")
    if ids.names.dtype == object:
        # A stray row, such as one of totals, must not turn the other ids into text.
        rows.drop(np.bincount(ids.place[rows.kept], minlength=len(ids.names))[ids.place] == 1, ALONE)
        ids = read_ids(rows, rows.roles["id"]) if ALONE in rows.reading.dropped else ids
    return ids


def _choose_id(rows: LoadedRows, ranks: dict[int, int], times: Floats, positions: Floats) -> Identities:
    """The likeliest column that groups the rows. One with a new value in every row only counts them."""
    reading = rows.reading
    found = {column: read_ids(rows, column) for column in ranks}
    found = {column: ids for column, ids in found.items() if len(ids.names)}
    counters = [c for c in found if ranks[c] > _STANDARD and len(found[c].names) > 0.9 * rows.kept.sum()]
    usable = [column for column in found if column not in counters]
    # Every placemark has a name of its own, and KML no other place for an id.
    if counters and not usable and rows.table.unit != "placemark":
        what = f"the object, as {rows.title(counters[0])} only counts the rows"
        if len(np.unique(times[rows.kept])) < rows.kept.sum():
            raise unknown(rows.table, reading, what, "id")
        reading.warn(f"no column names {what}, so all are one track")
    if not usable:
        return Identities(np.zeros(1, np.int64), np.zeros(len(rows.kept), np.int64))
    # A name such as game_id says little, so there the values decide: true tracks move in small steps.
    if len(usable) > 1 and (ranks[usable[0]] in (_VAGUE, _TRACK) or rows.table.unit == "placemark"):
        kept = np.flatnonzero(rows.kept)
        early = kept[np.argsort(times[kept], kind="stable")[:10_000]]
        steps = {column: mean_step(found[column].place[early], positions[early]) for column in usable}
        if ranks[usable[0]] != _TRACK:
            usable.sort(key=lambda c: (len(found[c].names) == 1, ranks[c], steps[c]))
        elif steps[usable[0]] > 2 * steps[usable[1]]:
            usable.pop(0)  # an aircraft's track is its heading
    chosen, *rivals = usable
    doubtful = ranks[chosen] == _VAGUE or len(found[chosen].names) == 1
    for column in counters:
        reading.note(f"{rows.title(column)} counts the rows, so {rows.title(chosen)} is the id")
    rivals = [c for c in rivals if ranks[c] != _TRACK or "." not in str(found[c].names[0])]  # a heading
    rivals = [c for c in rivals if (doubtful or ranks[c] < _LAST_RESORT) and _differ(found[chosen], found[c])]
    if not rivals and ranks[chosen] == _VAGUE:
        rivals = _splitting(rows.table, chosen)
    if rivals:
        instead = rows.mapping(id=rivals[0])
        reading.warn(f"{rows.title(chosen)} is used as the id; if {rows.title(rivals[0])} is, set {instead}")
    rows.roles["id"] = chosen
    return found[chosen]


def mean_step(objects: Integers, positions: Floats) -> float:
    """From one fix of an object to its next. The fixes come in order of time."""
    order = np.argsort(objects, kind="stable")
    steps = lengths(np.diff(positions[order], axis=0))[np.diff(objects[order]) == 0]
    return float(steps.mean()) if len(steps) else np.inf


def _splitting(table: Table, chosen: int) -> list[int]:
    """The columns of text whose values recur, and split the groups of the `chosen` one."""
    sample, numeric = table.sample, value_columns(table.sample)
    groups = len({row[chosen] for row in sample})
    texts = [column for column in range(len(table.names)) if column not in numeric]
    return [c for c in texts if groups < len({(row[chosen], row[c]) for row in sample}) <= len(sample) / 2]


def _integer(text: str) -> int | None:
    if not _WHOLE.fullmatch(text):
        return None
    value = Decimal(text.replace(",", "."))
    return int(value) if value == int(value) and abs(value) < 2**63 else None


def _differ(first: Identities, second: Identities) -> bool:
    partner = np.empty(len(first.names) + 1, np.int64)
    partner[first.place] = second.place
    return len(first.names) != len(second.names) or not np.array_equal(partner[first.place], second.place)


def sort_fixes(
    rows: LoadedRows, track: Integers, times: Floats, positions: Floats
) -> tuple[Integers, Integers]:
    """The numbers of the rows to use, by track and then by time, and of those that conflict with them."""
    order, reading = np.flatnonzero(rows.kept), rows.reading
    order = order[np.argsort(times[order], kind="stable")]
    # NumPy sorts 16-bit keys in linear time.
    keys = track.astype(np.uint16) if track.max() < 2**16 else track
    order = order[np.argsort(keys[order], kind="stable")]
    objects = track[order]
    clashes = (np.diff(objects) == 0) & (np.diff(times[order]) == 0)
    conflicting = order[:0]
    if clashes.any():
        again = np.append(False, clashes)
        conflicting = _settle(order, again, objects, times, positions)
        reading.drop(REPEATED, int(again.sum()) - len(conflicting))
        reading.drop(CONFLICTING, len(conflicting))
        order, objects = order[~again], objects[~again]
    alone = np.bincount(objects)[objects] == 1
    reading.drop(ALONE, int(alone.sum()))
    _check_objects(rows, int((~alone).sum()))
    return order[~alone], conflicting


def _check_objects(rows: LoadedRows, usable: int) -> None:
    """Refuse or warn where the rows do not group into tracks as they should."""
    reading, table, roles = rows.reading, rows.table, rows.roles
    if "id" not in roles:
        if reading.dropped.get(CONFLICTING, 0) > rows.kept.sum() / 10:
            raise unknown(table, reading, "the object, and there are several at a time", "id")
        doubtful = any(_may_name(table.written(column)) for column in free_keys(table, roles))
        tell = reading.warn if doubtful else reading.note
        tell("no column is named as an id, so all rows are one track; set columns if they are not")
    elif not usable and ALONE in reading.dropped:
        used = rows.mapping(id=roles["id"], time=roles["time"])
        raise reading.error(f"no object has fixes at two times under {used}; {CHECK_COLUMNS}")
    rows.check_yield(usable, harmless=reading.dropped.get(REPEATED, 0))


def _may_name(cells: list[str]) -> bool:
    """Whether cells could be ids: they differ, and are neither measurements nor a count of the rows."""
    measured = any(is_amount(cell) and re.search(r"[.,]\d*[1-9]|\d{16}", cell) for cell in cells)
    return len(set(cells)) > 1 and not measured and not (len(cells) > 2 and counts_rows(cells))


def _settle(order: Integers, again: Flags, objects: Integers, times: Floats, positions: Floats) -> Integers:
    """Among fixes of one object and time, move to the front of `order` the one that suits the track best.

    That is the nearest to where its neighbours put the object, so the order of the file plays no part.
    Gives the rows that lose, repeats aside.
    """
    clashing = np.flatnonzero(again | np.append(again[1:], False))
    group, rows = np.cumsum(~again[clashing]) - 1, order[clashing]
    first = ~again[clashing]
    differs = (positions[rows] != positions[rows[first]][group]).any(axis=1)
    disputed = np.bincount(group, differs)[group] > 0
    clashing, group, rows, first = clashing[disputed], group[disputed], rows[disputed], first[disputed]
    sound = np.delete(np.arange(len(order)), clashing)
    miss = np.zeros_like(positions[rows])
    if len(sound):
        after = np.searchsorted(sound, clashing)
        ends = sound[np.maximum(after - 1, 0)], sound[np.minimum(after, len(sound) - 1)]
        for end in ends:
            pull = (objects[end] == objects[clashing]) / (np.abs(times[order[end]] - times[rows]) + 1e-9)
            miss += (positions[order[end]] - positions[rows]) * pull[:, None]
    rows = rows[np.lexsort([*positions[rows].T, lengths(miss), group])]
    order[clashing] = rows
    repeats = (np.diff(positions[rows], axis=0) == 0).all(axis=1)
    return rows[1:][~repeats & ~first[1:]]
