"""Formats of nested records, as tables with a row a position: GeoJSON, GPX, KML and SUMO's output."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import takewhile
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import shapely.geometry

from simtrack.base.text import counted
from simtrack.readers.coordinates import LONLAT, as_points, axes_of, parse_crs
from simtrack.readers.reading import Reading, Table, from_records

_TIME_LISTS = ("coordTimes", "times", "timestamps", "datetimes", "time", "timestamp")
_INVALID = "is not valid GeoJSON"
_LINES = ("LineString", "MultiLineString", "MovingPoint", "MultiPoint")
_Found = Iterator[tuple[str, dict[str, str]]]  # records, each with its kind
_KINDS = ("track point", "route point", "waypoint", "placemark", "position")  # the likeliest fixes first


def geojson_polygons(data: bytes, reading: Reading) -> tuple[list[Any], str | None]:
    """The geometries of a GeoJSON file, and their reference system."""
    features, crs = _parse(data, reading)
    shapes: list[Any] = []
    for number, feature in enumerate(features, 1):
        with reading.refusing(f"feature {number} {_INVALID}"), np.errstate(invalid="ignore"):
            shapes += map(shapely.geometry.shape, _shapes(feature))
    return shapes, crs


def read_geojson(data: bytes, reading: Reading, tracks: bool) -> Table:
    """A row for each position, with its feature's properties. A list of plain records is a table too."""
    features, crs = _parse(data, reading)
    if not features:
        raise reading.error("has no rows of data")
    nested = len(features) == 1 and any(isinstance(value, list | dict) for value in features[0].values())
    if nested and not _has_shapes(features):
        lists = {key: items for key, items in _flattened(features[0]).items() if _are_records(items)}
        if not lists:
            raise reading.error("holds one nested object; it must be GeoJSON or hold a list of flat records")
        longest = sorted(lists, key=lambda key: -len(lists[key]))
        features = lists[reading.choose_layer("list", longest, longest)]
    if not _has_shapes(features):
        return from_records([_texts(_flattened(item)) for item in features], "record", [])
    with reading.refusing(_INVALID):
        axes, properties = axes_of(crs), [feature.get("properties") or {} for feature in features]
        titles = [own.get("name") for own in properties]
    distinct = all(titles) and len(set(map(str, titles))) == len(titles)
    records, centres = [], []
    with reading.refusing(_INVALID):
        if all("Polygon" in shape["type"] for feature in features for shape in _shapes(feature)):
            areas = (shapely.GeometryCollection([*map(shapely.geometry.shape, _shapes(f))]) for f in features)
            centres = as_points(list(areas), crs, reading).tolist()
    for number, (feature, own) in enumerate(zip(features, properties, strict=True), 1):
        label = own["name"] if distinct else number
        with reading.refusing(f"feature {number} {_INVALID}"):
            shared = _texts(({"id": feature["id"]} if "id" in feature else {}) | own)
            shared = {f"properties.{key}" if key in axes else key: text for key, text in shared.items()}
            found = [(centres[number - 1], None, False)] if centres else _positions(feature, own, tracks)
            for position, time, along in found:
                record = shared | _texts(dict(zip(axes, position, strict=False)))
                records.append(record | _texts({"feature": label, "timestamp": time} if along else {}))
    if not any(axes[1] in record for record in records):
        raise reading.error("holds no points" + " and no lines with a time for each position" * tracks)
    reading.note(f"GeoJSON with {counted(len(features), 'feature')}")
    return from_records(records, "position", axes, crs)


def _parse(data: bytes, reading: Reading) -> tuple[list[dict[str, Any]], str | None]:
    """The features or plain records, and their reference system."""
    with reading.refusing(_INVALID):
        try:
            root = json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            root = [json.loads(line) for line in data.splitlines() if line.strip()]  # a feature a line
        named = root.get("crs") if isinstance(root, dict) else None
        crs = parse_crs(named["properties"]["name"], reading) if named else LONLAT
    items = root.get("features", [root]) if isinstance(root, dict) else root
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise reading.error(f"{_INVALID}: expected a list of features")
    bare = {"coordinates", "geometries"}
    return [{"geometry": item} if "type" in item and bare & item.keys() else item for item in items], crs


def _shapes(feature: dict[str, Any]) -> list[dict[str, Any]]:
    shape = feature.get("temporalGeometry") or feature["geometry"]
    if shape and shape["type"] == "GeometryCollection":
        return [part for member in shape["geometries"] for part in _shapes({"geometry": member})]
    return [shape] if shape else []


def _positions(feature: dict, properties: dict, tracks: bool) -> list[tuple[Any, Any, bool]]:
    """Each position with its time, and whether it lies along a track. A feature with none gives one blank."""
    found: list[tuple[Any, Any, bool]] = []
    for shape in _shapes(feature):
        kind, positions = shape["type"], shape["coordinates"]
        if kind == "Point":
            found.append((positions, None, False))
        elif kind == "MultiPoint" and not tracks:
            found += [(position, None, False) for position in positions]
        elif kind in _LINES and tracks:
            positions = _flat(positions) if kind == "MultiLineString" else positions
            times = _times(shape, properties, positions)
            found += [(position, time, True) for position, time in zip(positions, times, strict=False)]
    return found or [((), None, False)]


def _times(shape: dict[str, Any], properties: dict[str, Any], positions: list[Any]) -> list[Any]:
    """GeoJSON has no place for times, so each program has found its own."""
    for holder in (shape, properties.get("coordinateProperties") or {}, properties):
        for key in _TIME_LISTS:
            if isinstance(holder.get(key), list):
                times = _flat(holder[key])
                if len(times) != len(positions):
                    raise ValueError(f"it has {len(positions)} positions but {len(times)} {key}")
                return times
    return [position[3] for position in positions] if all(len(p) > 3 for p in positions) else []


def _flat(parts: list[Any]) -> list[Any]:
    return [item for part in parts for item in (part if isinstance(part, list) else [part])]


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """A record with the keys of the objects within it, as in location.lat."""
    flat = {key: value for key, value in record.items() if not isinstance(value, dict)}
    for key in (key for key in record if key not in flat):
        flat |= {f"{key}.{inner}": value for inner, value in _flattened(record[key]).items()}
    return flat


def _has_shapes(items: list[dict[str, Any]]) -> bool:
    return any("geometry" in item or "temporalGeometry" in item for item in items)


def _are_records(items: Any) -> bool:
    return isinstance(items, list) and bool(items) and all(isinstance(item, dict) for item in items)


def _texts(values: dict[str, Any]) -> dict[str, str]:
    """Single values as text. JSON can spell half a character, which no other format can hold."""

    def whole(value: Any) -> str:
        return "" if value is None else str(value).encode(errors="replace").decode()

    return {whole(key): whole(value) for key, value in values.items() if not isinstance(value, list | dict)}


def read_xml(data: bytes, reading: Reading, timed: bool) -> Table:
    """One kind of position: if `timed` those along tracks, and otherwise the ones that stand alone."""
    found, titles = _collect(data, reading)
    kinds = [kind for kind in (_KINDS if timed else reversed(_KINDS)) if found[kind]]
    if not kinds:
        raise reading.error("holds no points of GPX, KML or SUMO")
    for other in kinds[1:]:
        reading.drop(f"{other} beside the {kinds[0]}s", len(found[other]))
    records, uses = found[kinds[0]], Counter(titles.values())
    for record in records:
        if title := titles.get(record.get("track", "")):
            record["track"] = title if uses[title] == 1 else f"{title} ({record['track']})"
    if timed and not any("time" in record for record in records):
        raise reading.error(f"its {kinds[0]}s have no times, so they can be points but not tracks")
    reading.note(f"XML with {counted(len(records), kinds[0])}")
    if kinds[0] != "position":
        return from_records(records, kinds[0], ["lon", "lat"], LONLAT)
    # SUMO numbers its vehicles and its persons apart, and lists its options in a comment.
    geographic = re.search(rb'output\.geo value="(true|1)"', data[: 2**16])
    ids = Counter(name for name, _ in {(record["id"], record["kind"]) for record in records})
    for record in records:
        record["id"] = f"{record['kind']} {record['id']}" if ids[record["id"]] > 1 else record["id"]
        record |= {"lon": record.pop("x"), "lat": record.pop("y")} if geographic else {}
    axes = ["lon", "lat"] if geographic else ["x", "y"]
    return from_records(records, "position", axes + ["id"] * timed)


def _collect(data: bytes, reading: Reading) -> tuple[dict[str, list[dict[str, str]]], dict[str, str]]:
    """The records of each kind, and each track's title by its number. Elements are freed once read."""
    if b"<!ENTITY" in data:
        raise reading.error("declares XML entities, which can grow without end")
    root = re.search(rb"<(?:\w+:)?([\w-]{1,30})", re.sub(rb"(?s)<!--.*?-->", b"", data[: 2**16]))
    name = root[1].decode() if root else ""
    if name not in ("gpx", "kml") and not name.endswith("-export"):
        raise reading.error(f"is XML that begins with <{name}>, not GPX, KML or SUMO's output")
    readers = {"trk": _gpx, "rte": _gpx, "wpt": _gpx, "Placemark": _kml, "timestep": _sumo}
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    found, titles = defaultdict(list), dict[str, str]()

    def end(tag: str) -> None:
        element = builder.end(tag.rpartition(":")[2])
        if element.tag in readers:
            track = str(len(titles) + 1)
            for kind, record in readers[element.tag](element):
                if kind in _KINDS[:2]:
                    titles[track], record = element.findtext("name", "").strip(), {"track": track} | record
                found[kind].append(record)
            element.clear()
        elif element.tag == "Folder":  # the innermost closes first
            for record in takewhile(lambda record: "folder" not in record, reversed(found["placemark"])):
                record["folder"] = element.findtext("name", "").strip()

    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler, parser.CharacterDataHandler = end, builder.data
    with reading.refusing("is not well-formed XML"):
        parser.Parse(data.strip(), True)
    return found, titles


def _gpx(element: Element) -> _Found:
    tag, kind = {"trk": ("trkpt", 0), "rte": ("rtept", 1), "wpt": ("wpt", 2)}[element.tag]
    for point in element.iter(tag):
        record = {axis: point.get(axis, "") for axis in ("lat", "lon")}
        for part in point.iter():
            if not len(part) and part is not point and (text := (part.text or "").strip()):
                record.setdefault(part.tag, text)
        yield _KINDS[kind], record


def _kml(mark: Element) -> _Found:
    fields = {data.get("name", ""): data.findtext("value", "") for data in mark.iter("Data")}
    fields |= {data.get("name", ""): data.text or "" for data in mark.iter("SimpleData")}
    for track in mark.iter("Track"):
        for when, position in zip(track.iter("when"), track.iter("coord"), strict=True):
            yield "track point", fields | _lonlat(position) | {"time": when.text or ""}
    time = mark.findtext("TimeStamp/when") or mark.findtext("TimeSpan/begin")
    fields |= {"name": mark.findtext("name", "").strip()} | ({"time": time} if time else {})
    for position in mark.iterfind(".//Point/coordinates"):
        yield "placemark", fields | _lonlat(position)


def _lonlat(position: Element) -> dict[str, str]:
    return dict(zip(("lon", "lat"), [*(position.text or "").replace(",", " ").split(), "", ""], strict=False))


def _sumo(step: Element) -> _Found:
    for mover in step.iterfind(".//*[@id][@x][@y]"):
        yield "position", {"time": step.get("time", ""), "kind": mover.tag, **mover.attrib}
