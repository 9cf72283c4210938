"""A table of demand points."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from simtrack.inputs.data import names, values
from simtrack.inputs.data.axes import with_position
from simtrack.inputs.data.companions import find_companions
from simtrack.inputs.data.formats import open_table
from simtrack.inputs.data.identity import read_ids
from simtrack.inputs.data.located import Located, load_rows, located_fields
from simtrack.inputs.data.numbers import read_numbers
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.roles import axes_in, stated_roles, with_amounts
from simtrack.inputs.data.rows import Rows
from simtrack.model import sizes
from simtrack.model.arrays import Flags, Floats

_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|totale|sum|summe|gesamt|somme):?\s*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class PointTable(Located):
    """Points. `kept` marks them among the rows of `table`."""

    table: pd.DataFrame  # every row and column, as text as it was written
    kept: Flags
    coordinate_names: list[str]  # the d columns of `table` that hold the positions
    ids: NDArray | None  # (N,), all different: integers if all are, else text


def read_points(path: str | Path, **options: Any) -> PointTable:
    """Read a file with a row a point. The options are those of `Reading`."""
    reading = Reading(Path(path), **options)
    table = open_table(reading, tracks=False)
    stated = stated_roles(table, ["id"], reading)
    roles = with_position(table, stated, reading, any_numbers=True)
    roles = with_amounts(table, roles, reading, guessing=not axes_in(stated))
    companions = find_companions(table, roles, reading)
    rows = load_rows(table, range(len(table.names)), companions, reading)
    if len(rows.kept) > sizes.MAX_POINTS:
        raise reading.error(f"has {len(rows.kept):,} rows; the limit is {sizes.MAX_POINTS:,}")

    numbers = read_numbers(rows, {role: column for role, column in roles.items() if role != "id"})
    _drop_totals(rows, numbers)
    if "z" not in stated and any(table.names):
        roles = values.without_patchy_height(rows, roles, numbers)
    positions = values.read_positions(rows, roles, numbers, companions)
    values.check_amounts(rows, roles, numbers)
    rows.check_yield(int(rows.kept.sum()))
    titles = _titles(rows, roles)
    return PointTable(
        **located_fields(rows, roles, numbers, positions, np.flatnonzero(rows.kept)),
        table=pd.DataFrame({title: rows.columns[column].to_pandas() for column, title in titles.items()}),
        kept=rows.kept,
        coordinate_names=[titles[roles[axis]] for axis in axes_in(roles)],
        ids=_ids(rows, roles),
    )


def _drop_totals(rows: Rows, numbers: Mapping[str, Floats]) -> None:
    """A last row called Total is no point, if it adds up. It may be a filling station if it does not."""
    if len(rows.kept) < 3 or not any(_TOTAL.fullmatch(cells[-1].as_py()) for cells in rows.columns.values()):
        return
    with np.errstate(all="ignore"):
        adds_up = any(
            np.isclose(np.nansum(column[:-1]), column[-1], rtol=1e-3) for column in numbers.values()
        )
    if adds_up:
        rows.drop(np.arange(len(rows.kept)) == len(rows.kept) - 1, "row of totals")


def _ids(rows: Rows, roles: Mapping[str, int]) -> NDArray | None:
    """The stated id column, or else one called id, if it tells all points apart."""
    named = (column for column, name in enumerate(rows.table.names) if names.key(name) == "id")
    column = roles.get("id", next(named, None))
    if column is None:
        return None
    ids = read_ids(rows, column)
    index = ids.index[rows.kept]
    if index.min() >= 0 and np.bincount(index).max() == 1:
        return ids.names[index]
    tell = rows.reading.warn if "id" in roles else rows.reading.note
    tell(f"{rows.title(column)} has gaps or repeats, so the points are numbered from 0 instead")
    return None


def _titles(rows: Rows, roles: Mapping[str, int]) -> dict[int, str]:
    """A name of its own for each column, but none for one that only a trailing separator made."""
    played = {column: role for role, column in roles.items()}
    titles, taken = {}, set()
    for column, name in enumerate(rows.table.names):
        if name or column in played or pc.any(pc.match_substring_regex(rows.columns[column], r"\S")).as_py():
            title = name or played.get(column, f"column {column}")
            while title in taken:
                title += f" ({column})"
            titles[column] = title
            taken.add(title)
    return titles
