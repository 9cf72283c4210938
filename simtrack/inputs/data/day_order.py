"""Whether 01/02 is in January or in February."""

import re

import numpy as np

from simtrack.inputs.data.dates import Moments
from simtrack.inputs.data.reading import quoted
from simtrack.inputs.data.rows import Rows
from simtrack.inputs.data.table import Column
from simtrack.model.arrays import Flags, Floats

_EXAMPLES = {"day first": "%d{0}%m{0}%Y", "month first": "%m{0}%d{0}%Y", "year first": "%y{0}%m{0}%d"}


def choose_order(rows: Rows, column: int, cells: Column, moments: Moments) -> Floats:
    """The seconds under the one order of day and month that fits every date."""
    fits = {order: ~np.isnan(seconds) & rows.kept for order, seconds in moments.seconds.items()}
    readable = np.logical_or.reduce(list(fits.values()))
    orders = [order for order, fit in fits.items() if np.array_equal(fit, readable)]
    if not orders:
        best = max(fits, key=lambda order: int(fits[order].sum()))
        raise rows.reading.error(
            f"{rows.cell(readable & ~fits[best], column)} is not written {best}, as other dates are; "
            f"write them all alike, or set {rows.reading.key('time_format')} to drop the others"
        )
    seconds = moments.seconds[orders[0]]
    if not readable.any():
        return seconds
    shifts = {order: np.round(moments.seconds[order] - seconds) for order in orders[1:]}
    rivals = [order for order, shift in shifts.items() if np.ptp(shift[readable]) > 0]
    if rivals:
        raise _ambiguity(rows, column, cells, readable & (shifts[rivals[0]] != 0), orders[0], rivals[0])
    if any(shift[readable].any() for shift in shifts.values()):
        rows.reading.note(f"dates are read {orders[0]}; {orders[1]} fits too, and gives the same intervals")
    elif orders in (["day first"], ["month first"]):
        rows.reading.note(f"dates are written {orders[0]}")
    return seconds


def _ambiguity(rows: Rows, column: int, cells: Column, doubtful: Flags, *orders: str) -> Exception:
    """A refusal that spells out the format for each order."""
    row = int(np.argmax(doubtful))
    text = cells[row].as_py()
    date = re.search(r"\d+(\D+)\d+\D+(\d+)(\D*)(.*)", text)
    mark, year, gap, clock = date.groups() if date else ("/", "", "", "")
    half = re.search(r" ?[AaPp][Mm]", clock)
    fields = ["%I" if half else "%H", "%M", "%S"][: re.split("[-+]", clock)[0].count(":") + 1]
    tail = gap + ":".join(fields) * bool(clock) + ".%f" * ("." in clock)
    tail += (half[0][:-2] + "%p" if half else "") + "%z" * bool(re.search(r"\d[-+Z]", clock))
    formats = [
        _EXAMPLES[order].format(mark).replace("%Y", "%y" if len(year) == 2 else "%Y") for order in orders
    ]
    either = " or ".join(rows.reading.setting("time_format", start + tail) for start in formats)
    place = f"{rows.place(row)}, {rows.title(column)}"
    return rows.reading.error(f"{place}: {quoted(text)} may be {' or '.join(orders)}; set {either}")
