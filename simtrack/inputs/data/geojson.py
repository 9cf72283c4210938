"""GeoJSON: points and timed lines as a table, and polygons as rings."""

import json
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from simtrack.inputs.data.crs import LONLAT, axes_of, parse_crs
from simtrack.inputs.data.reading import Reading
from simtrack.inputs.data.table import Table, from_records
from simtrack.model.text import counted

_TIME_LISTS = ("coordTimes", "times", "timestamps", "datetimes", "time", "timestamp")
_LINES = ("LineString", "MultiLineString", "MovingPoint", "MultiPoint")


def geojson_polygons(data: bytes, reading: Reading) -> tuple[list[Any], str | None]:
    """The geometries of a GeoJSON file, and their reference system."""
    import shapely.geometry

    root = _parse(data, reading)
    shapes: list[Any] = []
    for number, feature in enumerate(_features(root, reading), 1):
        with _refusing_damage(reading, number), np.errstate(invalid="ignore"):
            shapes += map(shapely.geometry.shape, _shapes(feature))
    return shapes, _crs(root, reading)


def _crs(root: Any, reading: Reading) -> str | None:
    with _refusing_damage(reading):
        named = root.get("crs") if isinstance(root, dict) else None
        return parse_crs(named["properties"]["name"], reading) if named else LONLAT


def read_geojson(data: bytes, reading: Reading, tracks: bool) -> Table:
    """A row for each position, with its feature's properties. A list of plain records is a table too."""
    root = _parse(data, reading)
    features = _features(root, reading)
    if not features:
        raise reading.error("has no rows of data")
    if not any("geometry" in item or "temporalGeometry" in item for item in features):
        if len(features) == 1 and any(isinstance(value, list | dict) for value in features[0].values()):
            raise reading.error("holds one nested object; JSON must be GeoJSON or a list of flat records")
        return from_records([_texts(item) for item in features], "record", {})
    with _refusing_damage(reading):
        axes = axes_of(crs := _crs(root, reading))
        labels = _labels(features)
    records = []
    for number, feature in enumerate(features, 1):
        with _refusing_damage(reading, number):
            shared = _texts(({"id": feature["id"]} if "id" in feature else {}) | _properties(feature))
            shared = {f"properties.{key}" if key in axes else key: text for key, text in shared.items()}
            for position, time, along in _positions(feature, tracks):
                record = shared | _texts(dict(zip(axes, position, strict=False)))
                records.append(
                    record | _texts({"feature": labels[number - 1], "timestamp": time}) if along else record
                )
    if not any(axes[1] in record for record in records):
        raise reading.error(
            "holds no points" + (" and no lines with a time for each position" if tracks else "")
        )
    reading.note(f"GeoJSON with {counted(len(features), 'feature')}")
    return replace(from_records(records, "position", dict(zip(axes, axes, strict=True))), crs=crs)


def _refusing_damage(reading: Reading, number: int | None = None) -> Any:
    return reading.refusing(f"{f'feature {number} ' if number else ''}is not valid GeoJSON")


def _parse(data: bytes, reading: Reading) -> Any:
    with _refusing_damage(reading):
        try:
            return json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return [json.loads(line) for line in data.splitlines() if line.strip()]  # a feature a line


def _features(root: Any, reading: Reading) -> list[dict[str, Any]]:
    items = root.get("features", [root]) if isinstance(root, dict) else root
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise reading.error("is not valid GeoJSON: expected a list of features")
    bare = ("coordinates", "geometries")
    return [
        {"geometry": item} if "type" in item and any(key in item for key in bare) else item for item in items
    ]


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    return feature.get("properties") or {}


def _labels(features: list[dict[str, Any]]) -> list[Any]:
    """The features' names if these tell them apart, else their numbers."""
    titles = [_properties(feature).get("name") for feature in features]
    return (
        titles
        if all(titles) and max(Counter(map(str, titles)).values()) == 1
        else [*range(1, len(titles) + 1)]
    )


def _shapes(feature: dict[str, Any]) -> list[dict[str, Any]]:
    shape = feature.get("temporalGeometry") or feature["geometry"]
    if shape and shape["type"] == "GeometryCollection":
        return [part for member in shape["geometries"] for part in _shapes({"geometry": member})]
    return [shape] if shape else []


def _positions(feature: dict[str, Any], tracks: bool) -> list[tuple[Any, Any, bool]]:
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
            times = _times(shape, _properties(feature), positions)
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


def _texts(values: dict[str, Any]) -> dict[str, str]:
    """Single values as text. JSON can spell half a character, which no other format can hold."""

    def whole(value: Any) -> str:
        return "" if value is None else str(value).encode(errors="replace").decode()

    return {whole(key): whole(value) for key, value in values.items() if not isinstance(value, list | dict)}
