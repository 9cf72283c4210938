"""TOML files: read as editors save them, and written to be edited."""

import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

import tomli_w

from simtrack.base.errors import SimtrackWarning
from simtrack.base.text import decoded
from simtrack.scenario.problems import brief, refuse

MAX_SCENARIO_BYTES = 16 * 2**20

_NUMBER_LIST = re.compile(r"\[\n((?: +[-+\w.]+,\n)+) *\]")
BACKSLASH_HINT = "in double quotes a backslash starts an escape, so write a path with / or in 'single quotes'"


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. Byte-order marks, UTF-16, Windows-1252 and any line ending are read."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SCENARIO_BYTES + 1)
    except (OSError, ValueError) as error:
        folder = isinstance(error, OSError) and path.is_dir()
        cause = "is a folder, not a scenario file" if folder else str(getattr(error, "strerror", error))
        refuse(path, [cause])
    if len(raw) > MAX_SCENARIO_BYTES:
        refuse(path, [f"is larger than {MAX_SCENARIO_BYTES >> 20} MiB; a scenario is a short TOML file"])
    text, unicode = decoded(raw)
    if not unicode:
        doubt = f"{brief(path)} is not UTF-8, so it is read as Windows-1252; save it as UTF-8"
        warnings.warn(doubt, SimtrackWarning, stacklevel=2)
    text = re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").removesuffix("\x1a")
    try:
        return tomllib.loads(text)
    except RecursionError:
        refuse(path, ["is nested too deeply"])
    except ValueError as error:
        refuse(path, [f"not valid TOML: {error}{_explanation(text, str(error))}"])


def toml_text(tables: dict[str, Any]) -> str:
    """TOML as a person would type it: a position, or any other list of numbers, stays on one line."""
    return _NUMBER_LIST.sub(lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(tables))


def _explanation(text: str, message: str) -> str:
    """The line at fault, and its likely cause."""
    number = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    causes = {
        r'"[^"]*\\': BACKSLASH_HINT,
        "[“”‘’]": "use straight quotes, not curly ones",
        "[\u00a0\u200b\u202f\u3000]": "the line holds a special space; type it again",
        r"=\s*-?\d+,\d+\s*(#|$)": "write decimals with a point",
        r"=\s*-?\.\d": "write a 0 before the decimal point",
        r"=\s*(True|False)\b": "write true and false in lower case",
        r"=\s*(?!true|false|inf|nan)[A-Za-z]": "text needs quotes",
    }
    hints = [hint for pattern, hint in causes.items() if re.search(pattern, line[:1000])]
    return "".join(f"\n{part}" for part in (line.strip()[:100], *hints[:1]) if part)
