"""Which columns hold the coordinates."""

import re
from collections.abc import Mapping

from simtrack.inputs.data import names
from simtrack.inputs.data.looks import counts_rows, value_columns
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.roles import AMOUNTS, AXES, GLOBE, axes_in, candidates, guess, unknown
from simtrack.inputs.data.table import MISSING, Table
from simtrack.model import sizes


def with_position(
    table: Table, roles: dict[str, int], reading: Reading, *, any_numbers: bool
) -> dict[str, int]:
    """`roles`, with all coordinates. With `any_numbers`, a table that names none is all coordinates."""
    stated = axes_in(roles)
    if not stated:
        found = dict(table.geometry) or _named_position(table, roles, reading)
        found = found or (_all_numbers(table, roles, reading) if any_numbers else {})
        if not found:
            raise unknown(table, reading, "the position", "x", "y")
        return roles | found
    # One coordinate of a pair brings its partner along.
    needed = GLOBE if stated[0] in GLOBE else AXES[: AXES.index(stated[-1]) + 1]
    for axis in ["x", "y"] if stated == ["x"] else needed:
        if axis not in roles and (column := guess(table, axis, roles, reading)) is not None:
            roles = roles | {axis: column}
        if axis not in roles and axis in needed:
            raise reading.error(f"{reading.key('columns')} gives {stated[-1]} but not {axis}")
    return roles


def _named_position(table: Table, roles: Mapping[str, int], reading: Reading) -> dict[str, int]:
    def only_hinted(pair: list[str]) -> bool:
        return not all(any(names.key(name) in names.RANKS[axis] for name in table.names) for axis in pair)

    pairs = [pair for pair in (GLOBE, AXES[:2]) if all(candidates(table, axis, roles) for axis in pair)]
    pairs.sort(key=only_hinted)
    if not pairs:
        return _numbered_position(table, roles)
    found: dict[str, int] = {}
    for axis in GLOBE if pairs[0] == GLOBE else AXES:
        column = guess(table, axis, {**roles, **found}, reading)
        if column is None:
            break
        found[axis] = column
    if len(pairs) > 1:
        other = {axis: table.label(next(iter(candidates(table, axis, roles)))) for axis in pairs[1]}
        reading.warn(
            f"has two positions; {'/'.join(pairs[0])} is used unless you set {reading.mapping(**other)}"
        )
    return found if len(found) > 1 else {}


def _numbered_position(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """Columns x1, x2 and so on, or a lone x where no other column could be its partner."""
    keys = {
        column: names.key(name) for column, name in enumerate(table.names) if column not in roles.values()
    }
    numbered = [column for column, key in keys.items() if re.fullmatch(r"x\d*", key)]
    explained = {key for role in ("id", "time", *AMOUNTS) for key in names.RANKS[role]}
    others = {
        keys[column] for column in value_columns(table.sample) if column in keys and column not in numbered
    }
    return dict(zip(AXES, numbered, strict=False)) if others <= explained else {}


def _all_numbers(table: Table, roles: Mapping[str, int], reading: Reading) -> dict[str, int]:
    free = [n for n in range(len(table.names)) if n not in roles.values()]
    free = [n for n in free if table.names[n] or any(row[n].strip() not in MISSING for row in table.sample)]
    numeric = set(value_columns(table.sample))
    used, option = [column for column in free if column in numeric], reading.key("columns")
    counter = (
        bool(used) and len(table.sample) > 4 and counts_rows([row[used[0]] for row in table.sample[:-1]])
    )
    if any(table.names):
        if used and not table.names[used[0]]:
            free, used, counter = free[1:], used[1:], False  # the row numbers that pandas and R write
        if used != free or counter or any(names.is_usual(table.names[column]) for column in used):
            return {}
        reading.warn(
            f"no column is named as a coordinate, so all {len(used)} are used; set {option} to choose"
        )
    elif used and used != free:
        reading.warn(
            f"column {min(set(free) - numeric)} holds text, so it is no coordinate; set {option} to choose"
        )
    elif counter and len(used) > 1:
        rest = reading.mapping(**dict(zip(AXES, used[1:4], strict=False)))
        reading.warn(f"column {used[0]} is used as a coordinate, but may count the rows; if so, set {rest}")
    if len(used) > sizes.MAX_DIMENSION:
        raise reading.error(f"has {len(used):,} coordinates; the limit is {sizes.MAX_DIMENSION:,}")
    return dict(zip(AXES, used, strict=False))
