"""Which object each row belongs to."""

import itertools
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from simtrack.inputs.data import names
from simtrack.inputs.data.roles import candidates, unknown
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.table import Table, distinct
from simtrack.model.arrays import Integers

# Fewer than for numbers, since None and Nan are names too.
_NO_ID = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"}
_WHOLE = re.compile(r"-?(0|[1-9]\d{0,17})([.,]0{1,2}|\.0+)?|-?\d\.\d{1,30}[eE]\+?\d\d?", re.ASCII)
_STANDARD = names.RANKS["id"]["individuallocalidentifier"]  # up to here, a format defines the name
_LAST_RESORT = names.RANKS["id"]["feature"]


@dataclass(frozen=True, eq=False)
class Identities:
    """The different ids in order, integers if all are, and each row's place among them; -1 for none."""

    names: NDArray
    index: Integers


def read_ids(rows: Rows, column: int) -> Identities:
    """The ids of the rows that are still kept. 1 and 1.0 are the same id; 007 stays text."""
    values, where = distinct(rows.columns[column])
    texts = [unicodedata.normalize("NFC", text.strip()) for text in values.to_pylist()]
    known = np.array([text not in _NO_ID for text in texts], bool)
    known &= np.bincount(where[rows.kept], minlength=len(known)) > 0
    texts = list(itertools.compress(texts, known))
    numbers = [_integer(text) for text in texts]
    ids = np.array(texts, object) if None in numbers else np.array(numbers, np.int64)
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


def choose_id(rows: Rows, ranks: dict[int, int]) -> tuple[int, Identities] | None:
    """The likeliest column that groups the rows. One with a new value in every row only counts them."""
    reading = rows.reading
    found = {column: read_ids(rows, column) for column in ranks}
    found = {column: ids for column, ids in found.items() if len(ids.names)}
    counters = [
        c for c, ids in found.items() if ranks[c] > _STANDARD and len(ids.names) > 0.9 * rows.kept.sum()
    ]
    usable = [column for column in found if column not in counters]
    if counters and not usable:
        raise unknown(
            rows.table, reading, f"the object, as {rows.title(counters[0])} only counts the rows", "id"
        )
    if not usable:
        return None
    chosen, *rivals = usable
    for column in counters:
        reading.note(f"{rows.title(column)} counts the rows, so {rows.title(chosen)} is the id")
    for column in rivals:
        if ranks[column] < _LAST_RESORT and not _same_groups(found[chosen], found[column]):
            instead = reading.columns(id=rows.table.label(column))
            reading.warn(f"{rows.title(chosen)} is used as the id; if {rows.title(column)} is, set {instead}")
            break
    return chosen, found[chosen]


def _integer(text: str) -> int | None:
    if not _WHOLE.fullmatch(text):
        return None
    value = Decimal(text.replace(",", "."))
    return int(value) if value == int(value) and abs(value) < 2**63 else None


def _same_groups(first: Identities, second: Identities) -> bool:
    partner = np.empty(len(first.names) + 1, np.int64)
    partner[first.index] = second.index
    return len(first.names) == len(second.names) and np.array_equal(partner[first.index], second.index)
