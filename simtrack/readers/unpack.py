"""A file's bytes: unpacked, refused before they fill the memory if too many, and text as UTF-8.

GDAL opens its files itself, so what they unpack to is not checked beforehand.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from itertools import islice
from pathlib import PurePosixPath
from typing import IO, Any

import pyarrow as pa

from simtrack.base import sizes
from simtrack.readers.reading import Reading, quoted

ZIP = b"PK\x03\x04"
_BLOCK = 2**22
# Up to this size a file is simply read. A larger one is measured to its end first.
_HARMLESS_BYTES = 2**27
_STREAMS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
    b"\x28\xb5\x2f\xfd": ("zstd", lambda file: pa.CompressedInputStream(file, "zstd")),
    **{b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}
GDAL_SUFFIXES = (".shp", ".gpkg", ".fgb", ".gdb", ".gml", ".mif", ".sqlite", ".dxf")
_DATA_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx", ".gpx", ".geojson", ".kml", ".gpkg")
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_WIDE = re.compile(rb"\0?([^\0]\0+){3}")
_HEAD = 4096
# A declaration that can be read as bytes is wrong if it says UTF-16, as those from .NET often do.
_XML_ENCODING = re.compile(rb"""(?i)\s*<\?xml[^>]*encoding *= *["'](?!utf)([\w-]+)""")


def read_bytes(reading: Reading, most_lines: int | None = None) -> bytes:
    """The content of the file, or of the one data file packed in it. Its name's ending plays no part."""
    path = reading.path
    with reading.refusing("cannot be read"):
        if not (path.is_file() or path.is_fifo()):
            kind = "folder" if path.is_dir() else "device"
            raise reading.error(f"this is a {kind}, not a file" if path.exists() else "no such file")
        with path.open("rb") as file:
            if path.is_file():
                return _unpack(file, reading, most_lines)
            blocks = islice(iter(lambda: file.read(_BLOCK), b""), sizes.MAX_FILE_BYTES // _BLOCK + 1)
            return _unpack(io.BytesIO(b"".join(blocks)), reading, most_lines)


def check_unpacked(size: int, packed: int | None, reading: Reading) -> None:
    """Refuse an unpacked `size` that is too large in itself, or against the `packed` size."""
    if size > sizes.MAX_UNPACKED_BYTES:
        raise reading.error(f"unpacks to more than the limit of {sizes.MAX_UNPACKED_BYTES:,} bytes")
    if packed is not None and size > max(_HARMLESS_BYTES, packed * sizes.MAX_PACKING_RATIO):
        raise reading.error(
            f"unpacks to more than {sizes.MAX_PACKING_RATIO} times its size, the limit for a packed file; "
            "unpack it first if it is sound"
        )


def _unpack(file: IO[bytes], reading: Reading, most_lines: int | None) -> bytes:
    packed = file.seek(0, io.SEEK_END)
    if packed > sizes.MAX_FILE_BYTES:
        raise reading.error(f"holds {packed:,} bytes; the limit is {sizes.MAX_FILE_BYTES:,}")
    file.seek(0)
    start = file.read(8)
    kind, opener = next((way for magic, way in _STREAMS.items() if start.startswith(magic)), ("", None))
    if kind:
        reading.note(f"unpacked from {kind}")
    archive = zipfile.ZipFile(file) if start.startswith(ZIP) else None
    member = archive and _member(archive, packed, reading)

    def reopen() -> Any:
        file.seek(0)
        return archive.open(member) if archive and member else opener(file) if opener else file

    blocks, size, lines = [], 0, 0
    stream = reopen()
    while block := stream.read(_BLOCK):
        if not size and not block.strip(b"\0"):
            raise reading.error("holds zero bytes where data should be; it may be a failed copy")
        if not size and block.startswith((b"PAR1", ZIP, b"{", b"[", b"<")):
            most_lines = None  # its lines are not rows
        size, lines = size + len(block), lines + block.count(b"\n")
        check_unpacked(size, packed, reading)
        if most_lines is not None and lines > most_lines + 1:
            raise reading.error(f"has more than the limit of {most_lines:,} rows")
        if size <= _HARMLESS_BYTES:
            blocks.append(block)
        else:
            blocks.clear()
    return b"".join(blocks) if size <= _HARMLESS_BYTES else reopen().read(size)


def _member(archive: zipfile.ZipFile, packed: int, reading: Reading) -> zipfile.ZipInfo | None:
    """The data file in an archive; None for a workbook, or for what GDAL reads in place."""
    names = archive.namelist()
    if "[Content_Types].xml" in names or any(name.lower().endswith((".shp", ".gdbtable")) for name in names):
        return None
    if "mimetype" in names:
        raise reading.error("this is an OpenDocument file; save it as xlsx or CSV")
    files = [n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
    files = [name for name in files if not PurePosixPath(name).name.lower().startswith(("readme", "licen"))]
    tables = [name for name in files if name.lower().endswith(_DATA_SUFFIXES)]
    layers = [name for name in files if name.lower().endswith(GDAL_SUFFIXES)]
    if layers and set(tables) <= set(layers):
        return None
    files = tables or files
    if len(files) != 1:
        some = "".join(f", {quoted(name)}" for name in files[:3])
        raise reading.error(f"the archive holds {len(files)} data files{some}; unpack the one to read")
    check_unpacked(archive.getinfo(files[0]).file_size, packed, reading)
    reading.note(f"unpacked {quoted(files[0])} from the archive")
    return archive.getinfo(files[0])


def as_utf8(data: bytes, reading: Reading) -> bytes:
    """`data` with no byte-order mark, no NUL padding and only \\n for a line end."""
    if reading.encoding or not data.isascii() or b"\0" in data[:2]:
        stated = _XML_ENCODING.match(data)
        data = reading.decode(data, stated[1].decode() if stated else None).encode(errors="replace")
    head = data[:_HEAD].rstrip(b"\0")
    if len(_CONTROLS.findall(head)) > max(2, len(head) // 50) or _WIDE.match(head):
        advice = f"if it is text, set {reading.setting('encoding', 'utf-16-le')}, or whichever it is in"
        reading.undecoded = ""
        raise reading.error(f"is not text in UTF-8, nor in any other format that can be read; {advice}")
    data = data.replace(codecs.BOM_UTF8, b"")  # files that were joined end to end have a mark at each joint
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b" ").removesuffix(b"\x1a")
