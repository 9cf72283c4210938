"""Whether a cell holds a number or a time, and the ways in which one number is written."""

import re
from collections import Counter
from collections.abc import Callable
from math import isnan, nan
from unicodedata import category, normalize

from simtrack.inputs.data.reading import MISSING

_NUMBER = r"[-+−]?(\d+([ '’\xa0\u202f,.]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eEdD][-+]?\d+)?"
_ANGLE = r"[-+NSEW]?\d[\d.,°º'′\"″ ]*[°º'′\"″NSEW]"
_CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[-+][\d:]+)?"
_DATE = r"\d{1,4}[-/. ](\d\d?|[A-Z][a-z]{2})[-/. ]\d{1,4}"
_VALUE = re.compile(rf"{_NUMBER}|{_ANGLE}|{_CLOCK}|{_DATE}([T ]{_CLOCK})?")
_SIGNS = str.maketrans("−–‐’′″º", "---''\"°")
_TRIMMINGS = re.compile(r"^['$€£¥]\s*|\s*[$€£¥]$|\s+#.*")
_NEGATIVE = re.compile(r"\((.*)\)|(.*\d)-")
_GROUPED = r"[1-9]\d{0,2}(?:(?:[ '_]\d{3})+|(?:[,]\d\d)*(?:[,]\d{3})+)"
_WITH_POINT = re.compile(rf"[-+]?(?:(?:\d+|{_GROUPED})(?:[.]\d*)?|[.]\d+)(?:[eEdD][-+]?\d+)?")
_TO_PLAIN, _SWAP_MARKS = str.maketrans("dD", "ee", " '_,"), str.maketrans(".,", ",.")
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(rf"(-?){_PART}(?:[°d: ] *(?:{_PART}(?:['m: ] *(?:{_PART}(?:\"|'')?)?)?)?)?")


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time."""
    return len(cell) < 100 and _VALUE.fullmatch(cell.strip()) is not None


def is_amount(cell: str) -> bool:
    """Whether a cell is a number in any spelling that can be read, such as $1,200."""
    return not all(map(isnan, parse_number(cell)))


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


def parse_number(text: str, hemispheres: str = "") -> tuple[float, float]:
    """The value of `text` if a point marks decimals, and if a comma does; NaN where it has none.

    With `hemispheres`, "NS" or "EW", it may also be an angle such as 40°30'15"N.
    """
    if len(text) > 100:
        return nan, nan
    if not text.isascii():
        text = "".join(c if category(c) == "No" else normalize("NFKC", c) for c in text.translate(_SIGNS))
    text = _TRIMMINGS.sub("", text.strip())
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2] or "")
    forms = text, text.translate(_SWAP_MARKS)
    point, comma = (
        float(form.translate(_TO_PLAIN)) if _WITH_POINT.fullmatch(form) else nan for form in forms
    )
    if hemispheres and point != point and comma != comma:
        return (_degrees(text, hemispheres),) * 2
    return point, comma


def _degrees(text: str, hemispheres: str) -> float:
    letters = [letter for letter in (text[:1], text[-1:]) if letter and letter.upper() in hemispheres]
    angle = _DEGREES.fullmatch(text.strip("".join(letters)).strip())
    if not angle or len(letters) + len(angle[1]) > 1:
        return nan
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in angle.groups()[1:])
    if max(minutes, seconds) >= 60:
        return nan
    negative = angle[1] or "".join(letters).upper() == hemispheres[1]
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative else 1)
