"""The scenarios that come with simtrack."""

from pathlib import Path

from simtrack.base.choices import one_of


def shipped_scenarios() -> dict[str, Path]:
    """Each shipped scenario's file, by name."""
    package = Path(__file__).resolve().parents[1]
    in_wheel, in_checkout = package / "scenarios", package.parent / "scenarios"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_shipped(name: str) -> str:
    """The text of one shipped scenario."""
    files = shipped_scenarios()
    return files[one_of("scenario", name.removesuffix(".toml"), files)].read_text(encoding="utf-8")
