"""Where output goes, and whether it fits there."""

import itertools
import os
import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from uuid import uuid4

from simtrack.base.errors import InputError
from simtrack.model.frame import Scene
from simtrack.runs import layout

RUNS = Path("recordings/runs")

_BYTES_PER_CSV_CELL = 18
_BYTES_PER_COORDINATE = 8
# Times, ids, weights and labels repeat from frame to frame, and compress to about this.
_BYTES_PER_POINT = 3
# Of a density's cell only the weight changes; the rest compresses to almost nothing.
_BYTES_PER_GRID_CELL = 5


def check_folder(folder: Path, allowed: Collection[str] = ()) -> None:
    """Refuse a folder that cannot be written, or that holds more than the `allowed` names. Makes nothing."""
    with writing_to(folder):
        nearest = _nearest(folder)
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, not a folder")
        names = sorted(set(os.listdir(folder)).difference(allowed)) if nearest == folder else []
        if names:
            held = "an earlier run" if layout.MANIFEST in names else f"other files, such as {names[0]!r}"
            raise InputError(f"{folder} holds {held}; name a new or empty folder, as none is overwritten")
        # `tempfile` would try names for ever on Windows, where it takes a refusal for a name in use.
        probe = nearest / f".{uuid4().hex}"
        probe.touch(exist_ok=False)
        probe.unlink()


def claim_folder(path: str | Path) -> Path:
    """An empty folder at `path`, made if need be."""
    folder = Path(path)
    check_folder(folder)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def writing_to(folder: Path, advice: str = "") -> Iterator[None]:
    """Turn the system's refusal into an InputError that names the folder."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}{advice}") from None


def new_run_folder(name: str) -> Path:
    """A new, empty folder under recordings/runs/, named for the scenario and the time."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:40] or "run"
    stem = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    with writing_to(RUNS, "; name another folder with --out"):
        RUNS.mkdir(parents=True, exist_ok=True)
        folders = (RUNS / (stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
        return next(filter(_made, folders))


def log_size(scene: Scene, frames: int, most_points: int, log_demand: bool) -> int:
    """About how many bytes a log of `frames` frames takes."""
    degrees = 2 if scene.projection else 0
    per_facility = 3 * scene.dimension + degrees + len(layout.FLEET_NUMBERS)
    cells = len(layout.METRIC_NAMES) + scene.count * per_facility
    point = _BYTES_PER_POINT + _BYTES_PER_COORDINATE * (scene.dimension + degrees)
    on_grids = sum(len(grid.cells) for grid in scene.grids)
    demand = point * (most_points - on_grids) + _BYTES_PER_GRID_CELL * on_grids
    return frames * (_BYTES_PER_CSV_CELL * cells + demand * log_demand)


def check_space(folder: str | Path, scene: Scene, frames: int, most_points: int, log_demand: bool) -> None:
    """Refuse a log of `frames` logged frames that would fill the disk. The folder need not exist yet."""
    free = free_space(Path(folder))
    needed = log_size(scene, frames, most_points, log_demand)
    if needed > free:
        every = scene.every * 2 * needed // max(free, 1) + 1
        advice = f"set log.every = {every} or more" if every < frames * scene.every else "raise log.every"
        raise InputError(
            f"the log would take about {in_bytes(needed)}, but the disk has {in_bytes(free)} free; "
            f"{advice}{', or set log.demand = false' if log_demand else ''}"
        )


def free_space(folder: Path) -> int:
    """The bytes free on the disk that holds `folder`, or will hold it."""
    with writing_to(folder):
        return shutil.disk_usage(_nearest(folder)).free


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


def _nearest(folder: Path) -> Path:
    """The folder itself if it exists, else the closest thing above it that does."""
    return next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
