"""Which column plays which part: as the user says, or else by its name."""

import re
from collections.abc import Mapping
from itertools import product

from simtrack.inputs.data import names
from simtrack.inputs.data.looks import is_amount, value_columns
from simtrack.inputs.data.reading import Reading, quoted
from simtrack.inputs.data.table import MISSING, Table
from simtrack.model import sizes
from simtrack.model.arrays import axis_names
from simtrack.model.choices import suggestion

AMOUNTS = ("weight", "consumption")
GLOBE = ["lon", "lat"]
AXES = axis_names(sizes.MAX_DIMENSION)


def axes_in(roles: Mapping[str, int]) -> list[str]:
    """The roles that are coordinates, in order."""
    return [role for role in (*GLOBE, *AXES) if role in roles]


def stated_roles(table: Table, others: list[str], reading: Reading) -> dict[str, int]:
    """The column number of each role in `columns`. `others` are the roles allowed besides the usual."""
    roles, option = {}, reading.key("columns")
    allowed = [*GLOBE, *AXES[:4], *AMOUNTS, *others]
    for role, column in (reading.columns or {}).items():
        if role not in allowed and role not in AXES:
            raise reading.error(f"{option} has the unknown role {role!r}; {suggestion(role, allowed)}")
        roles[role] = locate(table, role, column, reading)
    axes = axes_in(roles)
    if len({roles[axis] for axis in axes}) < len(axes):
        raise reading.error(f"{option} gives the same column for two coordinates")
    if set(axes) & set(GLOBE) and set(axes) - set(GLOBE):
        raise reading.error(f"{option} mixes {' and '.join(axes)}; give lat and lon, or else x, y, z")
    return roles


def with_amounts(table: Table, roles: dict[str, int], reading: Reading, *, guessing: bool) -> dict[str, int]:
    """`roles`, with weight and consumption by their names if `guessing`. Says what else could be one."""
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
        if not usual:
            _doubt_text(table, role, named, reading)
        if suspects := usual or (_like_weights(table, roles) if role == "weight" else []):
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
    for column, name in enumerate(table.names):
        if column in roles.values():
            continue
        if names.key(name) in ranks:
            found[column] = ranks[names.key(name)]
        elif names.GIVEAWAYS.get(role, set()) & set(names.words(name)):
            found[column] = names.GIVEAWAY_RANKS.get(role, len(ranks))
    return dict(sorted(found.items(), key=lambda item: item[1]))


def guess(table: Table, role: str, roles: Mapping[str, int], reading: Reading) -> int | None:
    """The one column whose name best suggests the role. Refuses if several do so equally."""
    found = candidates(table, role, roles)
    best = [column for column, rank in found.items() if rank == min(found.values())]
    if len(best) > 1:
        rivals = " or ".join(quoted(table.names[column]) for column in best[:4])
        raise reading.error(
            f"{role} may be {rivals}; set {reading.mapping(**{role: table.label(best[0])})} or the like"
        )
    return best[0] if best else None


def unknown(table: Table, reading: Reading, what: str, *roles: str) -> Exception:
    """The refusal for roles that no name suggests."""
    if any(table.names):
        example = reading.mapping(**dict.fromkeys(roles, "NAME"))
        return reading.error(f"cannot tell which columns hold {what}; set {example}. {_listing(table)}")
    example = reading.mapping(**{role: number for number, role in enumerate(roles)})
    return reading.error(
        f"has no header, so give the columns by number from 0, as in {example}. "
        f"The first row is {quoted(' '.join(table.sample[0]))}"
    )


def report_roles(table: Table, roles: Mapping[str, int], reading: Reading) -> None:
    """Say which column plays which part."""
    shown = [role for role in roles if role not in AXES[4:]]
    more = f" and {len(roles) - len(shown)} more coordinates" if len(shown) < len(roles) else ""
    reading.note("columns: " + ", ".join(f"{role} = {table.label(roles[role])!r}" for role in shown) + more)


def _with_numbers(table: Table, columns: list[int]) -> list[int]:
    return [c for c in columns if value_columns([[row[c]] for row in table.sample], is_amount)]


def _like_weights(table: Table, roles: Mapping[str, int]) -> list[int]:
    """The free columns of numbers with a name such as population."""
    alike = [c for c, name in enumerate(table.names) if names.WEIGHT_WORDS & set(names.words(name))]
    return _with_numbers(table, [column for column in alike if column not in roles.values()])


def _doubt_text(table: Table, role: str, columns: list[int], reading: Reading) -> None:
    """Warn of the first of `columns` that is not empty."""
    for column, row in product(columns, table.sample):
        if row[column].strip() not in MISSING:
            title, text = quoted(table.label(column)), quoted(row[column])
            reading.warn(f"column {title} is not used, as {text} is not a number, so every {role} is 1")
            return


def _listing(table: Table) -> str:
    return "The columns are " + ", ".join(map(quoted, table.names[:20])) + ", ..." * (len(table.names) > 20)


def locate(table: Table, role: str, column: str | int, reading: Reading) -> int:
    """The number of the column that a user names for `role`."""
    missing = f"has no column {column!r} for {role}"
    if isinstance(column, str):
        for spelling in (str, names.words, names.key):
            same = [
                index for index, name in enumerate(table.names) if name and spelling(name) == spelling(column)
            ]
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
