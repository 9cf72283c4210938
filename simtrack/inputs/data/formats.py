"""From a file of any format to a table. The content tells the format before the name does."""

import re

from simtrack.inputs.data.delimited import read_delimited
from simtrack.inputs.data.encoding import as_utf8
from simtrack.inputs.data.geojson import read_geojson
from simtrack.inputs.data.gpx import read_gpx
from simtrack.inputs.data.parquet import read_parquet
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.table import Table
from simtrack.inputs.data.unpack import ZIP, read_bytes
from simtrack.inputs.data.wkt import with_point_columns
from simtrack.inputs.data.workbook import read_workbook
from simtrack.model import sizes
from simtrack.model.arrays import as_whole

JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[{\[\]])')
_XML = re.compile(rb"\s*<(\?xml|!|(\w+:)?(gpx|kml|html)\b)", re.IGNORECASE)
_LONE_DECIMAL = re.compile(rb"\s*-?\d+,\d+ *\n")
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or locked Excel workbook; save it as xlsx with no password, or as CSV",
    b"version https://git-lfs": "is a Git LFS pointer, not the data; fetch it with `git lfs pull`",
    b"SQLite format 3": "is a database or GeoPackage; export it as CSV or GeoJSON",
}


def open_table(reading: Reading, *, tracks: bool) -> Table:
    """The file's table. `tracks` says whether a row should be a fix or a point."""
    if reading.skip_rows is not None:
        as_whole(reading.key("skip_rows"), reading.skip_rows, 0)
    if reading.decimal not in (None, ".", ","):
        raise reading.error(f"{reading.key('decimal')} must be '.' or ',', not {reading.decimal!r}")
    return with_point_columns(_read(reading, tracks), reading)


def _read(reading: Reading, tracks: bool) -> Table:
    skip_rows, decimal = reading.skip_rows, reading.decimal
    asked = [name for name in (reading.columns or {}).values() if isinstance(name, str)]
    most_rows = sizes.MAX_FIXES if tracks else sizes.MAX_POINTS
    data, suffix = read_bytes(reading, most_rows), reading.path.suffix.lower()
    for start, cause in _REFUSED.items():
        if data.startswith(start):
            raise reading.error(cause)
    if data.startswith(ZIP):
        return read_workbook(data, reading, skip_rows, asked)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15"):
        table = read_parquet(data, reading, most_rows)
    elif JSON.match(data := as_utf8(data, reading)) or (data and suffix in (".json", ".geojson")):
        table = read_geojson(data, reading, tracks)
    elif _XML.match(data) or (data and suffix == ".gpx"):
        table = read_gpx(data, reading, tracks)
    elif decimal == "," and _LONE_DECIMAL.match(data):
        return read_delimited(data, reading, skip_rows, asked, ["\t"])
    else:
        return read_delimited(data, reading, skip_rows, asked)
    if skip_rows:
        raise reading.error(f"{reading.key('skip_rows')} applies only to text tables and workbooks")
    return table
