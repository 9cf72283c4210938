"""Where a run goes, and whether it fits there."""

import itertools
import re
import shutil
from datetime import datetime
from pathlib import Path

from simtrack.model.errors import InputError
from simtrack.model.frame import Scene
from simtrack.runs import layout
from simtrack.runs.manifest import read_manifest

RUNS = Path("recordings/runs")

_BYTES_PER_CSV_CELL = 18
_BYTES_PER_COORDINATE = 8
# Times, ids, weights and labels repeat from frame to frame, and compress to about this.
_BYTES_PER_POINT = 3
_PART = re.compile(r"\d+\.parquet|\.part")


def claim_folder(path: str | Path) -> Path:
    """An empty folder at `path`, made if need be.

    An earlier run that has ended there, with nothing added to it, is replaced. Any other content is refused.
    """
    folder = Path(path)
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        if entries := sorted(entry.name for entry in folder.iterdir()):
            _clear_earlier_run(folder, entries)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return folder


def new_run_folder(name: str) -> Path:
    """A new, empty folder under recordings/runs/, named for the scenario and the time."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:40] or "run"
    stem = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    try:
        RUNS.mkdir(parents=True, exist_ok=True)
        folders = (RUNS / (stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
        return next(filter(_made, folders))
    except OSError as error:
        raise InputError(
            f"cannot write to {RUNS}: {error.strerror}; name another folder with --out"
        ) from None


def log_size(scene: Scene, frames: int, most_points: int, log_demand: bool) -> int:
    """About how many bytes a log of `frames` frames takes."""
    degrees = 2 if scene.projection else 0
    cells = len(layout.METRIC_NAMES) + scene.count * (
        3 * scene.dimension + degrees + len(layout.FLEET_NUMBERS)
    )
    point = _BYTES_PER_POINT + _BYTES_PER_COORDINATE * (scene.dimension + degrees)
    return frames * (_BYTES_PER_CSV_CELL * cells + point * most_points * log_demand)


def check_space(folder: str | Path, scene: Scene, frames: int, most_points: int, log_demand: bool) -> None:
    """Refuse a log of `frames` logged frames that would fill the disk. The folder need not exist yet."""
    folder = Path(folder).absolute()
    try:
        free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    needed = log_size(scene, frames, most_points, log_demand)
    if needed > free:
        every = scene.every * 2 * needed // max(free, 1) + 1
        advice = f"set log.every = {every} or more" if every < frames * scene.every else "raise log.every"
        raise InputError(
            f"the log would take about {in_bytes(needed)}, but the disk has {in_bytes(free)} free; "
            f"{advice}{', or set log.demand = false' if log_demand else ''}"
        )


def in_bytes(size: float) -> str:
    """A size in the unit that suits it."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def _made(folder: Path) -> bool:
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True


def _clear_earlier_run(folder: Path, entries: list[str]) -> None:
    demand = folder / layout.DEMAND
    parts = list(demand.iterdir()) if demand.is_dir() else []
    others = [name for name in entries if name not in layout.FILES or (folder / name).is_symlink()]
    others += [f"{layout.DEMAND}/{part.name}" for part in parts if not _PART.fullmatch(part.name)]
    try:
        status = read_manifest(folder).status
    except InputError:
        status, others = "", entries
    if others:
        raise InputError(f"{folder} holds other files, such as {others[0]!r}; name a new or empty folder")
    if status == "running":
        raise InputError(
            f"{folder} holds a run that is still going, or was killed; name a new or empty folder"
        )
    for part in parts:
        part.unlink()
    for path in (folder / name for name in entries):
        path.rmdir() if path.is_dir() else path.unlink()
