"""Everything that is wrong with a scenario, in one message."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from pydantic import ValidationError

from simtrack.base.choices import suggestion
from simtrack.base.errors import InputError
from simtrack.base.text import for_terminal
from simtrack.world.section import UnknownKey

_MOST_PROBLEMS = 30
_LONGEST_VALUE = 70
_WORDING = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "string_too_short": "must not be empty",
    "list_type": "must be a list",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
    "too_short": "needs at least {min_length} in the list",
    "too_long": "may have at most {max_length} in the list",
    "value_error": "{error}",
}


class Problems:
    """Collects the faults of the scenario file `source`, and raises them together."""

    def __init__(self, source: Path) -> None:
        self._source = source
        self._lines: list[str] = []

    def add(self, key: str, value: Any, text: str) -> None:
        """Note that `key`, which has `value`, is wrong. A table or None is not shown."""
        hidden = value is None or isinstance(value, dict)
        self._lines.append(f"{key}: {text}" if hidden else f"{key} = {shown(value)}: {text}")

    def add_all(self, error: ValidationError) -> None:
        """Note what pydantic found."""
        for found in error.errors(include_url=False):
            key, value = ".".join(map(str, found["loc"])), found["input"]
            if found["type"] == "missing":
                self.add(key, None, "is required")
            elif isinstance(value, UnknownKey):
                self.add(key, value.value, f"unknown key; {value.hint}")
            else:
                self.add(key, value, _wording(found))

    @contextmanager
    def under(self, prefix: str = "") -> Iterator[None]:
        """Note an InputError from the block, with `prefix` before its text, and go on."""
        try:
            yield
        except InputError as error:
            self._lines.append(f"{prefix}{error}")

    def raise_any(self) -> None:
        """Raise an InputError if anything was noted."""
        if self._lines:
            refuse(self._source, self._lines)


def refuse(source: Path, lines: Sequence[str]) -> NoReturn:
    """Raise an InputError that names the file, and lists what is wrong with it."""
    if len(lines) == 1:
        raise InputError(f"{brief(source)}: {_printable(lines[0])}") from None
    listed = [f"{brief(source)} has {len(lines)} problems:", *map(_printable, lines[:_MOST_PROBLEMS])]
    raise InputError("\n  ".join(listed + ["..."] * (len(lines) > _MOST_PROBLEMS))) from None


def brief(path: Path) -> str:
    """A path as the user would type it."""
    return for_terminal(str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path))


def shown(value: Any) -> str:
    """A value much as TOML spells it, cut short if it is long."""
    text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    half = _LONGEST_VALUE // 2
    return text if len(text) <= _LONGEST_VALUE else f"{text[:half]} ... {text[-half:]}"


def _printable(text: str) -> str:
    return "\n    ".join(map(for_terminal, text.split("\n")))


def _wording(found: Any) -> str:
    context = found.get("ctx", {})
    if found["type"] == "literal_error":
        choices = context["expected"].split("'")[1::2]
        if choices == ["auto"]:
            return 'must be "auto" or a number'
        return f"not a choice; {suggestion(found['input'], choices)}"
    if found["type"] == "list_type" and len(found["loc"]) == 1:
        return f"must be a list of tables: write [[{found['loc'][0]}]], in double brackets"
    if found["type"] == "int_type" and isinstance(found["input"], float) and found["input"].is_integer():
        return "must be a whole number, written with no point or exponent"
    if found["type"] not in _WORDING:
        return found["msg"]
    numbers = {key: f"{value:,.15g}" for key, value in context.items() if isinstance(value, int | float)}
    return _WORDING[found["type"]].format(**context | numbers)
