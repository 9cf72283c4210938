"""The folder that `simtrack place --out` writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simtrack.base.errors import NoResultError
from simtrack.base.text import for_csv, for_spreadsheet
from simtrack.cli.messages import say
from simtrack.cli.place_answer import PlaceAnswer
from simtrack.runs.folders import claim_folder

if TYPE_CHECKING:
    from simtrack.analysis.placement import PlacementMap

FACILITIES, ASSIGNMENT, FRACTIONAL = "facilities.csv", "assignment.csv", "fractional.csv"
SITES = "chosen_sites.csv"
_LEAST_FRACTION = 1e-9
# Cells that surely are no formula, so that only the few others are looked at one by one.
_HARMLESS = r"^([\pL\pN]|$|-\d+(\.\d*)?$)"


def write_files(folder: Path, answer: PlaceAnswer, site: "PlacementMap") -> list[str]:
    """Write the tables, pictures and report, and give their names. A failure leaves the folder empty."""
    from simtrack.cli.place_report import ANNEALING, PLACEMENT, REPORT, write_report

    claim_folder(folder)
    tables = {FACILITIES: _facilities(answer), ASSIGNMENT: _assignment(answer)}
    if not answer.fit.within_limits or "beta" in answer.options:
        tables[FRACTIONAL] = _fractional(answer)
    if answer.site_rows is not None:
        tables[SITES] = _chosen_sites(answer, answer.site_rows)
    names = [*tables, PLACEMENT, *[ANNEALING] * (answer.site_rows is None), REPORT]
    try:
        for name, table in tables.items():
            _write_csv(table, folder / name)
        write_report(folder, answer, site)
    except BaseException as error:
        begun = [folder / name for name in names if (folder / name).exists()]
        for path in begun:
            path.unlink()
        if isinstance(error, OSError):  # a failed write, unlike a failed open, names no file
            path = error.filename or (begun or [folder])[-1]
            raise NoResultError(f"cannot write {path}: {error.strerror or error}") from None
        raise
    return names


def _facilities(answer: PlaceAnswer) -> pd.DataFrame:
    fit = answer.fit
    soft = {} if fit.within_limits else {"soft_load": fit.soft_loads}
    site = {} if answer.site_rows is None else {"site": pd.array(answer.site_rows, "Int64")}
    columns = {"facility": range(len(fit.loads)), **answer.coordinates, "load": fit.loads, **soft, **site}
    return pd.DataFrame(columns | ({"name": list(map(for_csv, answer.names))} if answer.names else {}))


def _chosen_sites(answer: PlaceAnswer, rows: list[int | None]) -> pd.DataFrame:
    """The rows of the file of sites that have a facility, with their names and whatever else they hold."""
    placed = [j for j, row in enumerate(rows) if row is not None]
    table = answer.job.site_table.table.iloc[[rows[j] for j in placed]]
    return _with_columns(table, {"facility": placed, "load": answer.fit.loads[placed]}, SITES)


def _assignment(answer: PlaceAnswer) -> pd.DataFrame:
    table = answer.job.table
    rows = table.table.index[table.kept]
    added = {
        "facility": pd.Series(answer.fit.labels, rows, "Int64"),
        "distance": pd.Series(answer.distances, rows),
    }
    if answer.in_range is not None:
        added["covered"] = pd.Series(answer.in_range, rows, "Int64")
    return _with_columns(table.table, added, ASSIGNMENT)


def _fractional(answer: PlaceAnswer) -> pd.DataFrame:
    """A row for each piece of a point."""
    table, fractions = answer.job.table, answer.fit.soft_assignment
    points, facilities = np.nonzero(fractions > _LEAST_FRACTION)
    rows = np.flatnonzero(table.kept)[points]
    added = {"row": rows + 1, "facility": facilities, "fraction": fractions[points, facilities]}
    return _with_columns(table.table.iloc[rows], added, FRACTIONAL)


def _with_columns(table: pd.DataFrame, added: Mapping[str, Any], file: str) -> pd.DataFrame:
    """The user's columns as safe text, then the `added` ones. A name that clashes gets `_input`."""
    columns = {}
    for name, cells in table.items():
        title = for_spreadsheet(name)
        while title in added or title in columns or (title != name and title in table.columns):
            title += "_input"
        if name in added:
            say(f"the input's column {name!r} is called {title!r} in {file}")
        columns[title] = _as_text(cells)
    return pd.DataFrame(columns).assign(**added)


def _as_text(cells: pd.Series) -> pd.Series:
    doubtful = ~np.asarray(pc.match_substring_regex(pa.array(cells), _HARMLESS).fill_null(True))
    if doubtful.any():
        cells = cells.copy()
        cells[doubtful] = [for_spreadsheet(cell) for cell in cells[doubtful]]
    return cells


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write with LF, or with CRLF if a cell holds a CR: older Pythons quote it only then."""
    texts = [
        pa.array(table.columns),
        *(pa.array(table[name]) for name in table.select_dtypes(exclude="number")),
    ]
    returns = any(pc.any(pc.match_substring(cells, "\r")).as_py() for cells in texts)
    table.to_csv(path, index=False, encoding="utf-8", lineterminator="\r\n" if returns else "\n")
