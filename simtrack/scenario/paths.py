"""The files that a scenario names, and those that are read along with them."""

import ast
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from simtrack.base.errors import InputError
from simtrack.base.user_calls import split_reference
from simtrack.geography.occupancy import ROS_ENDINGS, ros_image
from simtrack.scenario.land import WORLD

_DATA_KEYS = ("points", "tracks", "events", "image", "geojson", "land", "occupancy", "sites", "files")
_CODE_KEYS = ("function", "density", "model", "kind", "cost")
# The user's own tables, whose keys mean nothing here.
_OPAQUE_KEYS = ("options", "cost_options", "columns")
# What GDAL reads beside a file. Each ending follows the file's stem.
_SIDE_ENDINGS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".dbf", ".id", ".map", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
    ".gpkg": (".gpkg-wal",),
    ".sqlite": (".sqlite-wal",),
    **{tiff: (".tfw", f"{tiff}.aux.xml", f"{tiff}.msk") for tiff in (".tif", ".tiff")},
}


def map_paths(value: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """A copy of a scenario's tables, with every file's path replaced by `change(dotted key, path)`."""
    name = next((step for step in reversed(key.split(".")) if not step.isdigit()), "")
    if any(step in _OPAQUE_KEYS for step in key.split(".")):
        return value
    if isinstance(value, dict):
        return {step: map_paths(item, change, f"{key}.{step}".lstrip(".")) for step, item in value.items()}
    if isinstance(value, list):
        return [map_paths(item, change, f"{key}.{index}") for index, item in enumerate(value)]
    if isinstance(value, str) and value and name in _DATA_KEYS and (name, value) != ("land", WORLD):
        return change(key, value)
    if isinstance(value, str) and name == "scenario" and value.lower().endswith(".toml"):
        return change(key, value)
    if isinstance(value, str) and name in _CODE_KEYS and (reference := split_reference(value)):
        return f"{change(key, reference[0])}:{reference[1]}"
    return value


def absolute(folder: Path, path: str) -> str:
    """Where `path` leads from `folder`. A Windows path's backslashes work on every system."""
    if not path.isprintable():
        return str(folder / path)
    found = folder / os.path.expanduser(path)
    if not os.path.exists(found):
        found = folder / os.path.expanduser(path.replace("\\", "/"))
    # The file's own name stays, link or not: its ending tells the format.
    return os.path.join(os.path.realpath(found.parent), found.name)


def relative(folder: Path, path: str) -> str:
    """The way from `folder` to the absolute `path`; the path itself where the two share only the root."""
    try:
        shared = Path(os.path.commonpath([folder, path]))
    except ValueError:
        return Path(path).as_posix()
    return Path(path if shared == shared.parent else os.path.relpath(path, folder)).as_posix()


def side_files(path: Path) -> list[Path]:
    """The files that are read with `path`: a shapefile's parts, a map's picture, a script's imports."""
    if path.suffix.lower() == ".py":
        return _imported_neighbours(path)
    if path.suffix.lower() in ROS_ENDINGS:
        with suppress(InputError):  # reported, with its key, when the map is read
            return list(filter(os.path.isfile, [Path(absolute(Path(), str(ros_image(path))))]))
    endings = _SIDE_ENDINGS.get(path.suffix.lower(), ())
    spellings = ([path.with_name(path.stem + case(end)) for case in (str, str.upper)] for end in endings)
    found = (next(filter(Path.is_file, names), None) for names in spellings)
    return [side for side in found if side and side.stat().st_size]


def _imported_neighbours(script: Path) -> list[Path]:
    """The modules and whole packages beside a script that it imports, directly or through each other."""
    found, unread = {script}, [script]
    while unread:
        for name in _imported_names(unread.pop()):
            package, module = script.parent / name, script.parent / f"{name}.py"
            new = set(filter(Path.is_file, [module, *package.rglob("*.py")])) - found
            found |= new
            unread += new
    return sorted(found - {script})


def _imported_names(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return  # its own runs will say what is wrong with it
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        else:
            continue
        # In a checkout simtrack itself is a neighbour, but every worker has it already.
        yield from {name.partition(".")[0] for name in names} - {"simtrack"}
