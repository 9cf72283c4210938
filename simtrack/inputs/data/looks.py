"""What cells look like, judged on a sample before any is converted."""

import re
from collections import Counter
from collections.abc import Callable
from math import isnan

from simtrack.inputs.data.spelling import readings
from simtrack.inputs.data.table import MISSING

_NUMBER = r"[-+−]?(\d+([ '’\xa0\u202f,.]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eEdD][-+]?\d+)?"
_ANGLE = r"[-+NSEW]?\d[\d.,°º'′\"″ ]*[°º'′\"″NSEW]"
_CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[-+][\d:]+)?"
_DATE = r"\d{1,4}[-/. ](\d\d?|[A-Z][a-z]{2})[-/. ]\d{1,4}"
_VALUE = re.compile(rf"{_NUMBER}|{_ANGLE}|{_CLOCK}|{_DATE}([T ]{_CLOCK})?")


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time."""
    return len(cell) < 100 and _VALUE.fullmatch(cell.strip()) is not None


def is_amount(cell: str) -> bool:
    """Whether a cell is a number in any spelling that can be read, such as $1,200."""
    return not all(map(isnan, readings(cell)))


def value_columns(rows: list[list[str]], test: Callable[[str], bool] = is_value) -> list[int]:
    """The columns in which most of what is written passes `test`."""
    votes: Counter[int] = Counter()
    for row in rows:
        for index, cell in enumerate(row):
            if cell.strip() not in MISSING:
                votes[index] += 2 if test(cell) else -1
    return sorted(index for index, vote in votes.items() if vote > 0)


def counts_rows(cells: list[str]) -> bool:
    """Whether the cells read 0, 1, 2... or 1, 2, 3..."""
    texts = [cell.strip() for cell in cells]
    return any(texts == list(map(str, range(start, start + len(texts)))) for start in (0, 1))
