"""The scenarios that come with simtrack."""

import json
from pathlib import Path

from simtrack.base.choices import one_of


def shipped_scenarios() -> dict[str, Path]:
    """Each shipped scenario's file, by name."""
    package = Path(__file__).resolve().parents[1]
    in_wheel, in_checkout = package / "scenarios", package.parent / "scenarios"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_shipped(name: str) -> str:
    """The text of one shipped scenario. It names its floor plan in full, so that a copy works anywhere."""
    files = shipped_scenarios()
    file = files[one_of("scenario", name.removesuffix(".toml"), files)]
    floor = file.with_suffix(".map")
    return file.read_text(encoding="utf-8").replace(
        f'"{floor.name}"', json.dumps(str(floor), ensure_ascii=False)
    )
