"""The loaded rows of a table, and which of them are still usable."""

from collections.abc import Iterable

import numpy as np

from simtrack.inputs.data.reading import Reading, quoted
from simtrack.inputs.data.table import Table
from simtrack.model.arrays import Flags
from simtrack.model.text import counted

_MANY_DROPPED = 0.2
FILTERED = "left out by where"


class Rows:
    """Each row is dropped at most once, for the first reason found."""

    def __init__(self, table: Table, wanted: Iterable[int], reading: Reading) -> None:
        cells = table.load(sorted(set(wanted)))
        self.table, self.reading, self.columns = table, reading, cells.columns
        self._lines = cells.lines
        self.kept = np.ones(len(cells.lines), bool)
        if not len(self.kept):
            raise reading.error("has no rows of data")
        if cells.ragged is not None:
            self.drop(cells.ragged, "wrong number of fields")

    def drop(self, faulty: Flags, reason: str) -> None:
        """Leave out the `faulty` rows, and count them."""
        self.reading.drop(reason, int(np.count_nonzero(faulty & self.kept)))
        self.kept &= ~faulty

    def drop_unreadable(self, unreadable: Flags, written: Flags, column: int, kind: str, advice: str) -> None:
        """Leave out rows whose cell is no `kind`. Refuse if that is true of most that are `written`."""
        unreadable = unreadable & self.kept
        count = int(np.count_nonzero(unreadable))
        if not count:
            return
        fault = f"{self.cell(unreadable, column)} is not a {kind}"
        if 2 * count > np.count_nonzero(written & self.kept):
            raise self.reading.error(f"{fault}; {advice}")
        self.reading.warn(f"{fault} ({counted(count, 'such row')} dropped)")
        self.drop(unreadable, f"unreadable {kind}")

    def title(self, column: int) -> str:
        """A column, for a message."""
        label = self.table.label(column)
        return f"column {quoted(label) if isinstance(label, str) else label}"

    def place(self, row: int) -> str:
        """Where a row stands in the file."""
        return f"{self.table.unit} {self._lines[row]}"

    def cell(self, marked: Flags, column: int) -> str:
        """The place and text of the first `marked` cell of a column."""
        row = int(np.argmax(marked))
        return f"{self.place(row)}, {self.title(column)}: {quoted(self.columns[column][row].as_py())}"

    def check_yield(self, usable: int, harmless: int = 0) -> None:
        """Refuse if no row is usable, and warn if many are not. `harmless` rows held nothing new."""
        reasons = "; ".join(f"{count:,} × {reason}" for reason, count in self.reading.dropped.items())
        if not usable:
            raise self.reading.error(f"has no usable rows: {reasons}")
        total = len(self.kept) - self.reading.dropped.get(FILTERED, 0)
        if total - usable - harmless > _MANY_DROPPED * total:
            self.reading.warn(f"only {usable:,} of {total:,} rows are used: {reasons}")
