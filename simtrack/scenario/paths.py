"""The files that a scenario names."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simtrack.base.user_calls import split_reference
from simtrack.scenario.land import WORLD

_DATA_KEYS = ("points", "tracks", "events", "image", "geojson", "land", "files")
_CODE_KEYS = ("function", "density", "model", "kind")
# The user's own tables, whose keys mean nothing here.
_OPAQUE_KEYS = ("options", "columns")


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
