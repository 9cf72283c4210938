"""The facilities' routes with their times, for a GIS, Google Earth or a chart plotter."""

import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import shapely

from simtrack.base.arrays import Floats, axis_names, lengths
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.base.text import for_terminal
from simtrack.base.version import __version__
from simtrack.presentation.palette import facility_colors
from simtrack.runs.files import replace_file
from simtrack.runs.folders import writing_to
from simtrack.runs.reader import Run

# Of a degree: about a millimetre.
_DECIMALS = 8
_DEGREES = "EPSG:4326"
# GDAL's code for the time zone.
_GDAL_UTC = 100


@dataclass(frozen=True, eq=False)
class _Routes:
    """M facilities at T times. `places` (M, T, 2) are in the system `crs`, and `dates` are ISO 8601 text.

    `columns` holds more values (M, T), and `distances` (M,) the length of each route.
    """

    title: str
    names: list[str]
    times: Floats
    dates: list[str]
    dated: bool
    crs: str | None
    places: Floats
    distances: Floats
    columns: dict[str, np.ndarray]


def export_routes(run: Run, path: str | Path) -> None:
    """Write a new .geojson, .gpkg, .kml or .gpx file with every logged position of the facilities."""
    path, scene = Path(path), run.scene
    kind = path.suffix.lower()
    if kind not in _FORMATS:
        raise InputError(f"{path} must end in one of {', '.join(_FORMATS)}, which says what to write")
    if path.exists():
        raise InputError(f"{path} exists; name a new file, as none is overwritten")
    if not len(run.frames):
        raise InputError("the run logged no frame, so it has no routes")
    if scene.dimension != 2:
        raise InputError(
            f"routes are exported from two dimensions, not {scene.dimension}; see facilities.csv"
        )
    for_globes = kind in (".kml", ".gpx")
    unplaced = scene.projection is None and scene.crs is None
    if unplaced and for_globes:
        raise InputError(f"{kind} needs lat/lon, but this run has plane coordinates; use .gpkg or .geojson")
    content = _FORMATS[kind](_routes(run, in_degrees=kind != ".gpkg"))
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
    if unplaced and kind == ".geojson":
        _warn(f"{path.name} holds the run's plane coordinates, which a GIS will take for degrees")
    if scene.epoch is None and for_globes and scene.duration:
        _warn(f"the run has no dates, so the times in {path.name} count from 1 January 1970")


def _routes(run: Run, in_degrees: bool) -> _Routes:
    scene = run.scene

    def table(*names: str) -> np.ndarray:
        return run.facilities[list(names)].to_numpy().reshape(-1, scene.count, len(names)).swapaxes(0, 1)

    times, planar = run.metrics["t"].to_numpy(), table(*axis_names(2))
    places, crs = planar, scene.crs
    if scene.projection:
        places, crs = table("lon", "lat").round(_DECIMALS), _DEGREES
    elif crs and in_degrees:
        from simtrack.readers import transform

        places = transform(planar.reshape(-1, 2), crs, _DEGREES).reshape(planar.shape).round(_DECIMALS)
        crs = _DEGREES
    moments = np.rint(1000 * ((scene.epoch or 0) + times)).astype("datetime64[ms]")
    return _Routes(
        title=for_terminal(scene.name),
        names=[for_terminal(name) for name in scene.names or (f"facility {j}" for j in range(scene.count))],
        times=times,
        dates=[f"{moment}Z".replace(".000Z", "Z") for moment in moments],
        dated=scene.epoch is not None,
        crs=crs,
        places=places,
        distances=lengths(np.diff(planar, axis=1)).sum(axis=1),
        columns={
            "speed": np.nan_to_num(lengths(table("vx", "vy"))),
            "load": table("load")[..., 0],
            "failed": table("failed")[..., 0] > 0,
        },
    )


def _layers(routes: _Routes) -> Iterator[tuple[str, Any, dict[str, np.ndarray]]]:
    """The name, shapes and fields of two layers: a line for each facility, and a point for each position."""
    count, ticks = routes.places.shape[:2]
    who = {"facility": np.arange(count), "name": np.array(routes.names, object)}
    dates = np.array(routes.dates, object)
    if ticks > 1:
        period = {"start": dates[:1].repeat(count), "end": dates[-1:].repeat(count)} if routes.dated else {}
        lines = [_line(places, routes.crs == _DEGREES) for places in routes.places]
        yield "routes", lines, who | period | {"distance": routes.distances}
    fields = {name: values.repeat(ticks) for name, values in who.items()}
    fields["t"] = np.tile(routes.times, count)
    fields |= {"time": np.tile(dates, count)} if routes.dated else {}
    fields |= {name: values.ravel() for name, values in routes.columns.items()}
    yield "positions", shapely.points(routes.places.reshape(-1, 2)), fields


def _line(places: Floats, on_globe: bool) -> Any:
    """The line through `places`, cut at the 180° meridian so that it does not circle the map."""
    jumps = np.flatnonzero(on_globe & (np.abs(np.diff(places[:, 0])) > 180))
    parts = [part.tolist() for part in np.split(places, jumps + 1)]
    for index, (before, after) in enumerate(zip(places[jumps], places[jumps + 1], strict=True)):
        edge, gaps = np.copysign(180, before[0]), 180 - np.abs([before[0], after[0]])
        lat = before[1] + (after[1] - before[1]) * gaps[0] / (gaps.sum() or 1)
        parts[index].append([edge, lat])
        parts[index + 1].insert(0, [-edge, lat])
    return shapely.MultiLineString(parts) if len(jumps) else shapely.LineString(places)


def _geojson(routes: _Routes) -> bytes:
    features = [
        {
            "type": "Feature",
            "properties": dict(zip(fields, values, strict=True)),
            "geometry": shapely.geometry.mapping(shape),
        }
        for _, shapes, fields in _layers(routes)
        for shape, *values in zip(shapes, *(values.tolist() for values in fields.values()), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode()


def _geopackage(routes: _Routes) -> bytes:
    try:
        from pyogrio.raw import write
    except ImportError:
        raise InputError("a GeoPackage is written by GDAL; pip install 'simtrack[maps]' adds it") from None
    # GDAL adds a second layer only to a file on disk.
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        path = Path(folder, "routes.gpkg")
        for layer, shapes, fields in _layers(routes):
            dates = [name for name in fields if name in ("start", "end", "time")]
            fields |= {
                name: np.array([date[:-1] for date in fields[name]], "datetime64[ms]") for name in dates
            }
            write(
                path,
                shapely.to_wkb(shapes),
                list(fields.values()),
                list(fields),
                layer=layer,
                driver="GPKG",
                geometry_type="MultiLineString" if layer == "routes" else "Point",
                promote_to_multi=layer == "routes",
                crs=routes.crs,
                gdal_tz_offsets={name: np.full(len(shapes), _GDAL_UTC) for name in dates},
            )
        return path.read_bytes()


def _kml(routes: _Routes) -> bytes:
    """A track for each facility, which Google Earth plays on its time slider."""
    spaces = {"xmlns": "http://www.opengis.net/kml/2.2", "xmlns:gx": "http://www.google.com/kml/ext/2.2"}
    document = SubElement(root := Element("kml", spaces), "Document")
    SubElement(document, "name").text = routes.title
    colors = facility_colors(len(routes.names))
    for name, places, color in zip(routes.names, routes.places, colors, strict=True):
        mark = SubElement(document, "Placemark")
        SubElement(mark, "name").text = name
        style = SubElement(SubElement(mark, "Style"), "LineStyle")
        SubElement(style, "color").text = "ff" + bytes(list(color)[::-1]).hex()
        SubElement(style, "width").text = "3"
        if len(places) == 1:
            SubElement(SubElement(mark, "Point"), "coordinates").text = "{:.8f},{:.8f}".format(*places[0])
            continue
        track = SubElement(mark, "gx:Track")
        for date in routes.dates:
            SubElement(track, "when").text = date
        for lon, lat in places:
            SubElement(track, "gx:coord").text = f"{lon:.8f} {lat:.8f} 0"
    return _xml(root)


def _gpx(routes: _Routes) -> bytes:
    root = Element(
        "gpx", xmlns="http://www.topografix.com/GPX/1/1", version="1.1", creator=f"simtrack {__version__}"
    )
    for name, places in zip(routes.names, routes.places, strict=True):
        track = SubElement(root, "trk")
        SubElement(track, "name").text = name
        segment = SubElement(track, "trkseg")
        for (lon, lat), date in zip(places, routes.dates, strict=True):
            SubElement(SubElement(segment, "trkpt", lat=f"{lat:.8f}", lon=f"{lon:.8f}"), "time").text = date
    return _xml(root)


def _xml(root: Element) -> bytes:
    indent(root, " ")
    return tostring(root, "utf-8", xml_declaration=True)


def _warn(text: str) -> None:
    warnings.warn(text, SimtrackWarning, stacklevel=3)


_FORMATS: dict[str, Callable[[_Routes], bytes]] = {
    ".geojson": _geojson,
    ".gpkg": _geopackage,
    ".kml": _kml,
    ".gpx": _gpx,
}
