"""Which column plays which part: as the user says, or else by its name."""

import re
from collections.abc import Mapping

from simtrack.base import sizes
from simtrack.base.arrays import axis_names
from simtrack.base.choices import suggestion
from simtrack.readers import names
from simtrack.readers.reading import Reading, Table, quoted
from simtrack.readers.type_inference import counts_rows, is_amount, value_columns

AMOUNTS = ("weight", "consumption")
BOX_ENDS = (("width", "height"), ("right", "bottom"))
GLOBE = ["lon", "lat"]
AXES = axis_names(sizes.MAX_DIMENSION)
_BOX_PREFIX = re.compile("(?i)^(b?box|bb)[ ._-]?")
_INDEX = re.compile(r"__index_level_\d+__|Unnamed: 0|index|level_0")  # what pandas calls its row labels


def axes_in(roles: Mapping[str, object]) -> list[str]:
    """The roles that are coordinates, in order."""
    return [role for role in (*GLOBE, *AXES) if role in roles]


def free_keys(table: Table, roles: Mapping[str, int]) -> dict[int, str]:
    """The names, as `names.key` spells them, of the columns that play no role yet."""
    return {n: names.key(name) for n, name in enumerate(table.names) if n not in roles.values()}


def stated_roles(table: Table, others: list[str], reading: Reading) -> dict[str, int]:
    """The column number of each role in `columns`. `others` are the roles allowed besides the usual."""
    roles, option = {}, reading.key("columns")
    allowed = [*GLOBE, *AXES[:4], *AMOUNTS, *names.BOX, *others]
    for role, column in reading.columns.items():
        if role not in allowed and role not in AXES:
            raise reading.error(f"{option} has the unknown role {role!r}; {suggestion(role, allowed)}")
        roles[role] = locate(table, role, column, reading)
    axes = axes_in(roles)
    if len({roles[axis] for axis in axes}) < len(axes):
        raise reading.error(f"{option} gives the same column for two coordinates")
    if set(axes) & set(GLOBE) and set(axes) - set(GLOBE):
        raise reading.error(f"{option} mixes {' and '.join(axes)}; give lat and lon, or else x, y, z")
    return roles


def _with_box(table: Table, stated: dict[str, int], reading: Reading) -> dict[str, int]:
    """`stated`, with x and y at the corner of a bounding box, and its size or far corner; or nothing."""
    keys = {names.key(_BOX_PREFIX.sub("", table.names[n])): n for n in free_keys(table, stated)}
    named = {role: keys[key] for role, usual in names.BOX.items() for key in usual.split() if key in keys}
    box = named | stated
    far = next((pair for pair in BOX_ENDS if set(pair) <= box.keys()), ())
    placed = axes_in(stated) or table.roles or keys.keys() & {*names.RANKS["x"], *names.RANKS["lat"]}
    if stated.keys() & names.BOX.keys() or ({"left", "top"} <= box.keys() and far and not placed):
        if not (far and {"left", "top"} <= box.keys()) or axes_in(stated):
            raise reading.error(
                "a box needs left and top in place of x and y, with width and height or right and bottom"
            )
        reading.note("each position is the centre of its box")
        others = {role: column for role, column in stated.items() if role not in names.BOX}
        return {"x": box["left"], "y": box["top"], **{role: box[role] for role in far}, **others}
    if {"x", "y"} <= keys.keys() and far == BOX_ENDS[0] and not axes_in(stated):
        corner = {"left": box.get("left", keys["x"]), "top": box.get("top", keys["y"])}
        sides = stated | corner | {role: box[role] for role in far}
        advice = reading.mapping(**{role: table.label(column) for role, column in sides.items()})
        reading.warn(f"x and y are read as centres; if they are the corners of boxes, set {advice}")
    return {}


def _with_position(table: Table, roles: dict, reading: Reading, any_numbers: bool) -> dict[str, int]:
    stated = axes_in(roles)
    if not stated:
        found = dict(table.roles) or _named_position(table, roles, reading)
        found = found or (_all_numbers(table, roles, reading) if any_numbers else {})
        if not found:
            raise unknown(table, reading, "the position", "x", "y")
        return found | roles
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
        reading.warn(f"has two positions; to use the other, set {reading.mapping(**other)}")
    return found if len(found) > 1 else {}


def _numbered_position(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """Columns x1, x2 and so on, or a lone x where no other column could be its partner."""
    keys = free_keys(table, roles)
    numbered = [column for column, key in keys.items() if re.fullmatch(r"x\d*", key)]
    explained = {key for role in ("id", "time", *AMOUNTS) for key in names.RANKS[role]}
    others = {keys[c] for c in value_columns(table.sample) if c in keys and c not in numbered}
    return dict(zip(AXES, numbered, strict=False)) if others <= explained else {}


def _all_numbers(table: Table, roles: Mapping[str, int], reading: Reading) -> dict[str, int]:
    free = [n for n in free_keys(table, roles) if table.names[n] or table.written(n)]
    free = [n for n in free if not _INDEX.fullmatch(table.names[n])]
    numeric = set(value_columns(table.sample))
    used, advice = [n for n in free if n in numeric], f"set {reading.key('columns')} to choose"
    counter = used and len(table.sample) > 4 and counts_rows([row[used[0]] for row in table.sample[:-1]])
    if any(table.names):
        if used and not table.names[used[0]]:
            free, used, counter = free[1:], used[1:], False  # the row numbers that pandas and R write
        counter = counter and table.sample[0][used[0]].strip() in ("0", "1")
        if used != free or counter or any(names.is_usual(table.names[column]) for column in used):
            return {}
        reading.warn(f"no column is named as a coordinate, so all {len(used)} are used; {advice}")
    elif used and used != free:
        reading.warn(f"column {min(set(free) - numeric)} holds text, so it is no coordinate; {advice}")
    elif counter and len(used) > 1:
        rest = reading.mapping(**dict(zip(AXES, used[1:4], strict=False)))
        if len(used) == 4:
            rest += f" or {reading.mapping(x=used[1], y=used[2], weight=used[3])}"
        reading.warn(f"column {used[0]} is used as a coordinate, but may count the rows; if so, set {rest}")
    if len(used) > sizes.MAX_DIMENSION:
        raise reading.error(f"has {len(used):,} coordinates; the limit is {sizes.MAX_DIMENSION:,}")
    return dict(zip(AXES, used, strict=False))


def with_usual(table: Table, stated: dict[str, int], reading: Reading, any_numbers: bool) -> dict[str, int]:
    """`stated`, with coordinates and amounts. With `any_numbers`, coordinates need no usual names."""
    roles = _with_box(table, stated, reading) or _with_position(table, stated, reading, any_numbers)
    guessing = not axes_in(stated)  # amounts are guessed only if the position was
    for role in (role for role in AMOUNTS if role not in roles):
        named = list(candidates(table, role, roles))
        usual = _with_numbers(table, named)
        if usual and guessing:
            roles = roles | {role: usual[0]}
            if len(usual) > 1:
                chosen, rival = map(table.label, usual[:2])
                instead = reading.mapping(**{role: rival})
                reading.warn(f"column {quoted(chosen)} is the {role}; if {quoted(rival)} is, set {instead}")
            continue
        for column in [] if usual else [column for column in named if table.written(column)][:1]:
            title, text = quoted(table.label(column)), quoted(table.written(column)[0])
            reading.warn(f"column {title} is not used, as {text} is not a number, so every {role} is 1")
        alike = [c for c, name in enumerate(table.names) if names.WEIGHT_WORDS & set(names.words(name))]
        alike += [column for column, name in enumerate(table.names) if names.key(name) == "w"]
        alike = [column for column in alike if role == "weight" and column not in roles.values()]
        if suspects := usual or _with_numbers(table, alike):
            label = table.label(suspects[0])
            # Someone who has listed the columns has seen the others.
            (reading.warn if usual or guessing else reading.note)(
                f"column {quoted(label)} is not used, so every {role} is 1; "
                f"to use it, set {reading.mapping(**{role: label})}"
            )
    return roles


def candidates(table: Table, role: str, roles: Mapping[str, int]) -> dict[int, int]:
    """The free columns whose names suggest the role, each with its rank, likeliest first."""
    ranks, found = names.RANKS.get(role, {role: 0}), {}
    for column, key in free_keys(table, roles).items():
        if key in ranks:
            found[column] = ranks[key]
        elif names.GIVEAWAYS.get(role, set()) & set(names.words(table.names[column])):
            found[column] = names.GIVEAWAY_RANKS.get(role, len(ranks))
    return dict(sorted(found.items(), key=lambda item: item[1]))


def guess(table: Table, role: str, roles: Mapping[str, int], reading: Reading) -> int | None:
    """The one column whose name best suggests the role. Refuses if several do so equally."""
    found = candidates(table, role, roles)
    best = [column for column, rank in found.items() if rank == min(found.values())]
    return only(table, role, best, reading)


def only(table: Table, role: str, columns: list[int], reading: Reading) -> int | None:
    """The one column that fits the role, if any. Refuses if several do."""
    if len(columns) > 1:
        rivals = " or ".join(quoted(table.names[column]) for column in columns[:4])
        example = reading.mapping(**{role: table.label(columns[0])})
        raise reading.error(f"{role} may be {rivals}; set {example} or the like")
    return columns[0] if columns else None


def unknown(table: Table, reading: Reading, what: str, *roles: str) -> Exception:
    """The refusal for roles that no name suggests."""
    if any(table.names):
        example = reading.mapping(**dict.fromkeys(roles, "NAME"))
        shown = ", ".join(map(quoted, table.names[:20])) + ", ..." * (len(table.names) > 20)
        return reading.error(f"cannot tell which columns hold {what}; set {example}. The columns are {shown}")
    example = reading.mapping(**{role: number for number, role in enumerate(roles)})
    return reading.error(
        f"has no header, so give the columns by number from 0, as in {example}. "
        f"The first row is {quoted(' '.join(table.sample[0]))}"
    )


def _with_numbers(table: Table, columns: list[int]) -> list[int]:
    return [c for c in columns if value_columns([[row[c]] for row in table.sample], is_amount)]


def locate(table: Table, role: str, column: str | int, reading: Reading) -> int:
    """The number of the column that a user names for `role`."""
    missing = f"has no column {column!r} for {role}"
    if isinstance(column, str):
        for spelling in (str, names.words, names.key):
            same = [n for n, name in enumerate(table.names) if name and spelling(name) == spelling(column)]
            if len(same) > 1:
                raise reading.error(f"columns {same} are all called {column!r}; give {role} by its number")
            if same:
                return same[0]
        if not re.fullmatch(r"[0-9]{1,9}", column):
            if not any(table.names):
                raise reading.error(f"{missing}, as it has no header; give a number, counting from 0")
            hint = suggestion(column, [name[:60] for name in table.names[:100] if name])
            raise reading.error(f"{missing}; {hint}")
    elif isinstance(column, bool) or not isinstance(column, int):
        raise reading.error(f"{missing}; give a name or a number")
    if not 0 <= int(column) < len(table.names):
        raise reading.error(f"{missing}; its columns count from 0 to {len(table.names) - 1}")
    return int(column)
