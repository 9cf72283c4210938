"""The ways in which one number is written."""

import re
import unicodedata
from math import nan

_SIGNS = str.maketrans("−–‐’′″º", "---''\"°")
_TRIMMINGS = re.compile(r"^['$€£¥]\s*|\s*[$€£¥]$|\s+#.*")
_NEGATIVE = re.compile(r"\((.*)\)|(.*\d)-")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[ '_]\d{{3}})+|(?:[{thousands}]\d\d)*(?:[{thousands}]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?")


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")
_TO_PLAIN = str.maketrans("dD", "ee", " '_,"), str.maketrans("dD,", "ee.", " '_.")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(rf"(-?){_PART}(?:[°d: ] *(?:{_PART}(?:['m: ] *(?:{_PART}(?:\"|'')?)?)?)?)?")


def readings(text: str, hemispheres: str = "") -> tuple[float, float]:
    """The value of `text` if a point marks decimals, and if a comma does; NaN where it has none.

    With `hemispheres`, "NS" or "EW", it may also be an angle such as 40°30'15"N.
    """
    if len(text) > 100:
        return nan, nan
    if not text.isascii():
        text = text.translate(_SIGNS)
        text = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
        )
    text = _TRIMMINGS.sub("", text.strip())
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2] or "")
    point, comma = (
        float(text.translate(plain)) if pattern.fullmatch(text) else nan
        for pattern, plain in zip((_WITH_POINT, _WITH_COMMA), _TO_PLAIN, strict=True)
    )
    if hemispheres and point != point and comma != comma:
        return (_degrees(text, hemispheres),) * 2
    return point, comma


def _degrees(text: str, hemispheres: str) -> float:
    letters = [letter for letter in (text[:1], text[-1:]) if letter and letter.upper() in hemispheres]
    angle = _ANGLE.fullmatch(text.strip("".join(letters)).strip())
    if not angle or len(letters) + len(angle[1]) > 1:
        return nan
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in angle.groups()[1:])
    if max(minutes, seconds) >= 60:
        return nan
    negative = angle[1] or "".join(letters).upper() == hemispheres[1]
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative else 1)
