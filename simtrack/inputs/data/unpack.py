"""A file's bytes, unpacked, and refused before they fill the memory if they are too many."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO, Any

import pyarrow as pa

from simtrack.inputs.data.reading import Reading, quoted
from simtrack.model import sizes
from simtrack.model.errors import InputError

ZIP = b"PK\x03\x04"
_BLOCK = 2**22
# Up to this size a file is simply read. A larger one is measured to its end first.
_HARMLESS_BYTES = 2**27
_STREAMS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
    b"\x28\xb5\x2f\xfd": ("zstd", lambda file: pa.CompressedInputStream(_Borrowed(file), "zstd")),
    **{b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}
_DATA_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx", ".gpx", ".geojson", ".kml", ".gpkg")
_DAMAGE = (EOFError, RuntimeError, ValueError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def read_bytes(reading: Reading, most_lines: int | None = None) -> bytes:
    """The content of the file, or of the one data file packed in it. Its name's ending plays no part."""
    path = reading.path
    try:
        if path.is_dir():
            raise reading.error("this is a folder, not a file")
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise reading.error("this is a device, not a file")
        with path.open("rb") as file:
            return _unpack(file if path.is_file() else _drain(file, reading), reading, most_lines)
    except FileNotFoundError:
        raise reading.error("no such file") from None
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, InputError):
            raise
        raise reading.error(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def check_unpacked(size: int, packed: int | None, reading: Reading) -> None:
    """Refuse an unpacked `size` that is too large in itself, or against the `packed` size."""
    if size > sizes.MAX_UNPACKED_BYTES:
        raise reading.error(f"unpacks to more than the limit of {_amount(sizes.MAX_UNPACKED_BYTES)}")
    if packed is not None and size > max(_HARMLESS_BYTES, packed * sizes.MAX_PACKING_RATIO):
        raise reading.error(
            f"unpacks to more than {sizes.MAX_PACKING_RATIO} times its size, the limit for a packed file; "
            "unpack it first if it is sound"
        )


def _drain(pipe: IO[bytes], reading: Reading) -> IO[bytes]:
    copy = io.BytesIO()
    while block := pipe.read(_BLOCK):
        copy.write(block)
        _check_size(copy.tell(), reading)
    return copy


def _check_size(size: int, reading: Reading) -> None:
    if size > sizes.MAX_FILE_BYTES:
        raise reading.error(f"holds {_amount(size)}; the limit is {_amount(sizes.MAX_FILE_BYTES)}")


def _unpack(file: IO[bytes], reading: Reading, most_lines: int | None) -> bytes:
    packed = file.seek(0, io.SEEK_END)
    _check_size(packed, reading)
    file.seek(0)
    start = file.read(8)
    kind, opener = next((way for magic, way in _STREAMS.items() if start.startswith(magic)), ("", _Borrowed))
    if kind:
        reading.note(f"unpacked from {kind}")
    archive = zipfile.ZipFile(file) if start.startswith(ZIP) else None
    member = archive and _member(archive, packed, reading)

    def reopen() -> Any:
        file.seek(0)
        return archive.open(member) if archive and member else opener(file)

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
    if size <= _HARMLESS_BYTES:
        return b"".join(blocks)
    blocks.clear()
    return reopen().read(size)


def _member(archive: zipfile.ZipFile, packed: int, reading: Reading) -> zipfile.ZipInfo | None:
    """The data file in an archive; None for a workbook or a shapefile, which have several parts."""
    names = archive.namelist()
    if "[Content_Types].xml" in names or any(name.lower().endswith((".shp", ".gdbtable")) for name in names):
        return None
    if "mimetype" in names:
        raise reading.error("this is an OpenDocument file; save it as xlsx or CSV")
    files = [n for n in names if not n.endswith("/") and not PurePosixPath(n).name.startswith(".")]
    files = [name for name in files if not PurePosixPath(name).name.lower().startswith(("readme", "licen"))]
    files = [name for name in files if name.lower().endswith(_DATA_SUFFIXES)] or files
    if len(files) != 1:
        some = "".join(f", {quoted(name)}" for name in files[:3])
        raise reading.error(f"the archive holds {len(files)} data files{some}; unpack the one to read")
    check_unpacked(archive.getinfo(files[0]).file_size, packed, reading)
    reading.note(f"unpacked {quoted(files[0])} from the archive")
    return archive.getinfo(files[0])


def _amount(size: int) -> str:
    return f"{size / 2**30:.3g} GiB" if size >= 2**30 else f"{size:,} bytes"


class _Borrowed(io.RawIOBase):
    """Reads a file, and leaves it open when it is closed itself."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._file.read(size)
