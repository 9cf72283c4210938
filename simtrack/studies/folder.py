"""Format 1 of a study folder. A run is in runs/ whole, with its record, or not at all."""

import hashlib
import json
import re
import shutil
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from simtrack.base.arrays import as_whole
from simtrack.base.errors import InputError, SimtrackWarning
from simtrack.base.version import __version__
from simtrack.runs.files import newest, publish, settle
from simtrack.runs.folders import check_folder, writing_to
from simtrack.runs.manifest import library_versions
from simtrack.scenario.overrides import spelled
from simtrack.studies.files import Inventory

FORMAT = 1
MANIFEST, RUNS, RECORD, FIGURES = "study.json", "runs", "record.json", "figures"
POSTS, OWN_FILES = "fixed-posts", "own-files"
TABLES = ("results", "summary", "differences", "timings", "sizing", "sizing_curve", "posts")
FIGURE_KINDS = ("over-time", "differences", "sweep", "sizing", "tradeoff", "map", "posts")

_DERIVED = (*(f"{name}.csv" for name in TABLES), "table.md", "table.tex", "report.html")
_LOCK, _SCRATCH = ".lock", ".scratch"
# No "=": Parquet readers take a folder with one for a column.
_PLAIN = re.compile(r"[a-z0-9][a-z0-9._-]{0,79}")


class StudyFolder:
    """A folder that this process alone is writing. Unfinished work lies in `scratch`."""

    def __init__(self, path: Path) -> None:
        self.path, self.scratch = path, path.resolve() / _SCRATCH
        self._origin: dict[str, Any] = {}

    def begin(self, files: Inventory) -> None:
        """Mark the study as unfinished, note what it is made from, and copy the user's own files into it."""
        before = read_manifest(self.path) if (self.path / MANIFEST).exists() else {}
        now, last = library_versions(), before.get("libraries")
        self._origin = {"libraries": now, "inputs": files.hashes()}
        earlier = before.get("earlier_libraries", [])
        if isinstance(last, dict) and (changed := [name for name in last if last[name] != now.get(name)]):
            earlier = [*earlier, last]
            doubt = (
                f"{self.path} was begun with other versions of {', '.join(changed)}, and its runs are kept"
            )
            warnings.warn(
                f"{doubt}; for numbers from one installation, name a new folder", SimtrackWarning, 2
            )
        self._origin |= {"earlier_libraries": earlier} if earlier else {}
        self.write_manifest("unfinished")
        for name, path in files.own().items():
            (copy := self.path / OWN_FILES / name).parent.mkdir(parents=True, exist_ok=True)
            publish(copy, path.read_bytes())

    def write_manifest(self, status: str, **facts: Any) -> None:
        """Replace study.json in one step."""
        content = {"format": FORMAT, "version": __version__, "status": status, **facts, **self._origin}
        (self.scratch / MANIFEST).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
        (self.scratch / MANIFEST).replace(self.path / MANIFEST)

    def record(self, place: str) -> dict[str, Any] | None:
        """What is known of the run at `place`. A record that a crash has damaged counts as none."""
        try:
            record = json.loads((self.path / place / RECORD).read_bytes())
        except (OSError, ValueError):
            return None
        return record if isinstance(record, dict) and "fingerprint" in record else None

    def store(self, place: str, record: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        """Move a run to `place`: what a worker left for it in `scratch`, more `files`, and its record."""
        target = self.path / place
        staged = self.scratch / target.name
        for file, content in {**files, RECORD: json.dumps(record, separators=(",", ":")).encode()}.items():
            (staged / file).parent.mkdir(parents=True, exist_ok=True)
            (staged / file).write_bytes(content)
        target.parent.mkdir(exist_ok=True)
        if target.exists():
            target.rename(replaced := self.scratch / f"{target.name}.replaced")
            shutil.rmtree(replaced)
        staged.rename(target)

    def clear_derived(self) -> None:
        """Remove the tables and figures, so that none outlives the runs that it was made from."""
        patterns = (f"{kind}*.{suffix}" for kind in FIGURE_KINDS for suffix in ("png", "pdf"))
        figures = [path for pattern in patterns for path in (self.path / FIGURES).glob(pattern)]
        for path in (*figures, *(self.path / name for name in _DERIVED)):
            with suppress(PermissionError):  # it is open in another program, and will get a stand-in
                settle(path)
                newest(path).unlink(missing_ok=True)


@contextmanager
def claim_study_folder(path: Path) -> Iterator[StudyFolder]:
    """A new or empty folder, or an earlier study's that nobody is writing."""
    with writing_to(path):
        if (path / MANIFEST).exists():
            read_manifest(path)
        else:
            check_folder(path, allowed=(_LOCK, _SCRATCH))
        path.mkdir(parents=True, exist_ok=True)
        lock = (path / _LOCK).open("w")
    with lock:
        if not _locked(lock):
            raise InputError(f"another study is writing to {path}; wait for it, or name another folder")
        folder = StudyFolder(path)
        shutil.rmtree(folder.scratch, ignore_errors=True)
        folder.scratch.mkdir(exist_ok=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder.scratch, ignore_errors=True)


def read_manifest(folder: Path) -> dict[str, Any]:
    """The folder's study.json, if this release can read it."""
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
        version = as_whole("format", content["format"], 1)
    except OSError as error:
        raise InputError(f"{folder} is not a study folder: {MANIFEST}: {error.strerror}") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder / MANIFEST} is damaged, or is not a study's") from None
    if version > FORMAT:
        raise InputError(
            f"{folder} has study format {version}, and simtrack {__version__} reads formats up to {FORMAT}; "
            "upgrade simtrack"
        )
    return content


def run_stem(settings: dict[str, Any], controller: str = "") -> str:
    """The name of a run's folder, up to its seed."""
    swept = "_".join(f"{key}-{spelled(value)}" for key, value in settings.items())
    return "_".join(_folder_word(word) for word in (controller, swept) if word)


def _folder_word(text: str) -> str:
    """Text that is safe in a folder's name on any system, and differs for different texts."""
    if _PLAIN.fullmatch(text):
        return text
    readable = re.sub(r"[^a-z0-9._]+", "-", text.lower()).strip("-._")[:60]
    return f"{readable}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")


def _locked(file: TextIO) -> bool:
    """Take a lock that the system lifts when this process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some network file systems have no locks
    return True
