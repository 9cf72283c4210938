"""Text in any usual encoding, as UTF-8 with plain line ends."""

import codecs
import re

from simtrack.inputs.data.reading import Reading

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_HEAD = 4096


def as_utf8(data: bytes, reading: Reading) -> bytes:
    """`data` with no byte-order mark, no NUL padding and only \\n for a line end."""
    wide = _wide_encoding(data[:_HEAD])
    if wide:
        try:
            data = data.decode(wide).encode()
        except UnicodeError as error:
            raise reading.error(f"begins as {wide.upper()} text but is damaged: {error}") from None
        reading.note(f"encoding {wide.upper()}")
    if len(_CONTROLS.findall(data[:_HEAD])) > max(2, len(data[:_HEAD]) // 50):
        raise reading.error("is not text, Parquet or xlsx")
    if not data.isascii():
        # Files that were joined end to end have a mark at each joint.
        data = _narrow_to_utf8(data.replace(codecs.BOM_UTF8, b""), reading)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        data = data.replace(b"\0", b" ")
    return data.removesuffix(b"\x1a")


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _narrow_to_utf8(data: bytes, reading: Reading) -> bytes:
    decoder, block = codecs.getincrementaldecoder("utf-8")(), 2**22
    try:
        for start in range(0, len(data), block):
            decoder.decode(data[start : start + block], final=start + block >= len(data))
    except UnicodeDecodeError:
        pass
    else:
        return data
    # Western words seldom hold three accented letters in a row; other scripts nearly always do.
    if re.search(rb"[\x80-\xff]{3}", data):
        reading.warn("is not UTF-8 and was read as Windows-1252, which may garble names; save it as UTF-8")
    else:
        reading.note("not UTF-8, so read as Windows-1252")
    try:
        return data.decode("cp1252").encode()
    except UnicodeDecodeError:
        return data.decode("latin-1").encode()
