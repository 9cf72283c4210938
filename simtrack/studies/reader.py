"""A study folder, read back."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from simtrack.base.errors import InputError
from simtrack.base.text import from_csv
from simtrack.runs.files import newest
from simtrack.studies.design import KIND
from simtrack.studies.folder import TABLES, read_manifest

_TEXT = dict.fromkeys(("controller", KIND, "case", "reference", "error", "run"), str)
_OF_A_GOAL = ("sizing", "sizing_curve", "posts")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study's CSV files as DataFrames. Those on fleet sizing are None unless it has a goal."""

    folder: Path
    results: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    timings: pd.DataFrame
    sizing: pd.DataFrame | None = None
    sizing_curve: pd.DataFrame | None = None
    posts: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r}, {len(self.results):,} runs)"


def load_study(folder: str | Path) -> Study:
    """The finished study in a folder, written by this release or an earlier one."""
    folder = Path(folder)
    if read_manifest(folder).get("status") != "finished":
        raise InputError(f"the study in {folder} is unfinished; the command that began it resumes it")
    tables = {}
    for name in TABLES:
        path = newest(folder / f"{name}.csv")
        if name in _OF_A_GOAL and not path.exists():
            continue
        try:
            table = pd.read_csv(path, dtype=_TEXT, keep_default_na=False, na_values=[""])
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        tables[name] = table.rename(columns=from_csv).apply(_as_written)
    return Study(folder, **tables)


def _as_written(column: pd.Series) -> pd.Series:
    """The column without the marks that keep a spreadsheet from running its text."""
    return column.replace({cell: from_csv(cell) for cell in column.unique() if isinstance(cell, str)})
