"""GPX, as a table with a row a point."""

from collections import Counter
from xml.parsers import expat

from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.table import Table, from_records
from simtrack.model.text import counted

_POINTS = {"trkpt": "track point", "rtept": "route point", "wpt": "waypoint"}


def read_gpx(data: bytes, reading: Reading, tracks: bool) -> Table:
    """One kind of point: for `tracks` those of tracks if there are any, and otherwise the waypoints."""
    found = _Collector(reading)
    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EndElementHandler = found.start, found.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = found.text.append, found.refuse_entity
    try:
        parser.Parse(data.strip(), True)
    except expat.ExpatError as error:
        raise reading.error(f"is not well-formed GPX: {error}") from None
    kinds = [kind for kind in (_POINTS if tracks else reversed(_POINTS)) if found.points[kind]]
    if not kinds:
        raise reading.error("holds no GPX points")
    for other in kinds[1:]:
        reading.drop(f"{_POINTS[other]} beside the {_POINTS[kinds[0]]}s", len(found.points[other]))
    records, uses = found.points[kinds[0]], Counter(found.titles.values())
    for record in records:
        title = found.titles.get(record.get("track", ""))
        if title:
            record["track"] = title if uses[title] == 1 else f"{title} ({record['track']})"
    if tracks and not any("time" in record for record in records):
        raise reading.error(f"its {_POINTS[kinds[0]]}s have no times, so they can be points but not tracks")
    reading.note(f"GPX with {counted(len(records), _POINTS[kinds[0]])}")
    return from_records(records, _POINTS[kinds[0]], {"lon": "lon", "lat": "lat"})


class _Collector:
    """Gathers points as the XML streams past. A track is known by its number until its title is read."""

    def __init__(self, reading: Reading) -> None:
        self.points: dict[str, list[dict[str, str]]] = {kind: [] for kind in _POINTS}
        self.titles: dict[str, str] = {}
        self.text: list[str] = []
        self._reading = reading
        self._open: list[str] = []
        self._point: dict[str, str] | None = None
        self._tracks = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if not self._open and tag != "gpx":
            raise self._reading.error(f"is XML that begins with <{tag[:20]}>, not GPX")
        self._open.append(tag)
        self.text.clear()
        self._tracks += tag in ("trk", "rte")
        if tag in _POINTS:
            self._point = {} if tag == "wpt" else {"track": str(self._tracks)}
            self._point |= {axis: attributes.get(axis, "") for axis in ("lat", "lon")}
            self.points[tag].append(self._point)

    def end(self, name: str) -> None:
        tag, text = self._open.pop(), "".join(self.text).strip()
        self.text.clear()
        if tag in _POINTS:
            self._point = None
        elif text and self._point is not None:
            self._point.setdefault(tag, text)
        elif text and tag == "name" and self._open[-1] in ("trk", "rte"):
            self.titles[str(self._tracks)] = text

    def refuse_entity(self, *_: object) -> None:
        raise self._reading.error(
            "declares XML entities, which GPX does not use and which can grow without end"
        )
