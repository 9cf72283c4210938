"""Which line of a text table names its columns."""

from typing import NamedTuple

from simtrack.inputs.data import names
from simtrack.inputs.data.looks import is_value
from simtrack.inputs.data.table import MISSING


class Row(NamedTuple):
    """The fields on lines `start` up to `end`, which count from 0."""

    start: int
    end: int
    cells: list[str]
    commented: bool = False


def recognised(row: Row, asked: set[str]) -> int:
    """How many of the cells are usual names, or names that the user `asked` for."""
    return len({cell for cell in row.cells if names.is_usual(cell) or names.key(cell) in asked})


def fits(row: Row, width: int) -> bool:
    """Whether a row has `width` fields, a trailing separator aside."""
    return len(row.cells) == width or (len(row.cells) == width + 1 and not row.cells[-1].strip())


def is_heading(row: Row, values: list[int], asked: set[str]) -> bool:
    """Whether a row has words where the others have values."""
    cells = [
        row.cells[i].strip() for i in values if i < len(row.cells) and row.cells[i].strip() not in MISSING
    ]
    texts = [cell for cell in cells if not is_value(cell)]
    if any(names.is_usual(cell) or names.key(cell) in asked for cell in texts):
        return True
    if len(row.cells) > 2 and row.cells == ["", *map(str, range(len(row.cells) - 1))]:
        return True  # as pandas writes a table with no names
    return 2 * len(texts) > len(cells)


def find_header(
    rows: list[Row], first: Row, width: int, values: list[int], asked: set[str], top_first: bool
) -> Row | None:
    """The likeliest header: a row of known names anywhere, or else a full row above the `first` of data."""
    filled = max(index for index, cell in enumerate(first.cells) if cell.strip()) + 1
    # A row of unknown names must reach the data with no shorter line in between.
    top = max(
        (
            row.end
            for row in rows
            if row.start < first.start and len(row.cells) < filled and not row.commented
        ),
        default=0,
    )

    def merit(row: Row) -> tuple[int, ...] | None:
        known, full = recognised(row, asked), fits(row, width) or filled <= len(row.cells) < width
        written = len({cell for cell in row.cells if cell.strip()})
        if row.commented:
            plausible = full and known >= min(2, width)
        else:
            plausible = known >= 2 or (top <= row.start < first.start and full and written >= min(2, width))
        if not plausible or not is_heading(row, values, asked):
            return None
        nearness = -row.start if top_first or known >= 2 else row.start
        return known >= 2, not row.commented, full, known, written, nearness

    merits = [(found, row) for row in rows if (found := merit(row))]
    return max(merits)[1] if merits else None
