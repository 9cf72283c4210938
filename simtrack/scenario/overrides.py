"""Changes to a scenario by dotted key, as `--set` and a study's sweep give them."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from simtrack.base.errors import InputError
from simtrack.base.text import counted

_LISTS = ("demand", "obstacles", "failures", "limit_changes", "barriers", "edits")


def parse_override(text: str) -> tuple[str, Any]:
    """The key and the value of "KEY=VALUE". The value is TOML; a bare word is a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text!r} must have the form KEY=VALUE, such as facilities.count=8")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if value[0] in "[{\"'":
            raise InputError(f"--set {key}: {value!r} is not a TOML value; text in it needs quotes") from None
        return key, value


def plain(value: Any) -> Any:
    """A deep copy made of TOML's own types, from whatever Python code may pass."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def dotted_items(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every value in tables and in lists of tables, with its dotted key."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for step, item in value.items():
            yield from dotted_items(item, f"{key}.{step}".lstrip("."))
    else:
        yield key, value


def set_key(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place; None removes it. A number picks from a list, or adds at its end."""
    steps = re.sub(r"\[(\d+)\]", r".\1", key).replace('"', "").split(".")
    if steps[:2] == ["study", "sweep"] and len(steps) > 2:
        steps[2:] = [".".join(steps[2:])]
    holder: Any = tables
    for depth, step in enumerate(steps):
        slot = _slot(holder, step, key, ".".join(steps[:depth]))
        if depth == len(steps) - 1:
            holder[slot] = plain(value)
            if value is None:
                del holder[slot]
        elif isinstance(holder, dict):
            holder = holder.setdefault(slot, [] if depth == 0 and step in _LISTS else {})
        else:
            holder = holder[slot]


def _slot(holder: Any, step: str, key: str, above: str) -> Any:
    if isinstance(holder, dict):
        return step
    if not isinstance(holder, list):
        raise InputError(f"{key}: {above} is one value, with no keys inside it")
    if not re.fullmatch("[0-9]{1,9}", step):
        raise InputError(f"{key}: {above} is a list, so pick an entry by number, as in {above}.0.{step}")
    if int(step) > len(holder):
        raise InputError(f"{key}: {above} has {counted(len(holder), 'entry', 'entries')}, counted from 0")
    if int(step) == len(holder):
        holder.append({})
    return int(step)


def cell(value: Any) -> Any:
    """A setting as a table holds it: a list or a table becomes text."""
    if isinstance(value, int | float | str):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)


def spelled(value: Any) -> str:
    """A setting as a label."""
    return str(value).lower() if isinstance(value, bool) else str(cell(value))
