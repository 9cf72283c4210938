"""The files that runs depend on: finding them, noticing changes, and naming them for a worker."""

import hashlib
import json
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from simtrack.base.errors import NoResultError
from simtrack.base.version import __version__
from simtrack.scenario.paths import map_paths, side_files
from simtrack.scenario.problems import brief
from simtrack.scenario.scenario import Scenario
from simtrack.scenario.sources import file_hash
from simtrack.studies.jobs import Packed


class Inventory:
    """Every file of a study, as it was when the study began. `extras` belong to every run with own code.

    `scenarios` are the files of its named cases.
    """

    def __init__(self, extras: Sequence[Path], scenarios: Sequence[Path] = ()) -> None:
        self._extras, self._scenarios = extras, scenarios
        self._seen: dict[Path, tuple[tuple[int, int], str]] = {}
        self._sides: dict[Path, list[Path]] = {}

    def _hash(self, path: Path) -> str:
        """The SHA-256 of a file, which is watched from now on."""
        if path not in self._seen:
            self._seen[path] = _stamp(path), file_hash(path)
        return self._seen[path][1]

    def _companions(self, scenario: Scenario) -> list[Path]:
        """What the scenario needs beyond the files that it names."""
        for path in set(scenario.files) - self._sides.keys():
            self._sides[path] = side_files(path)
        found = [side for path in scenario.files for side in self._sides[path]]
        return list(dict.fromkeys([*found, *(self._extras if any(map(_is_code, scenario.files)) else ())]))

    def fingerprint(self, scenario: Scenario, *more: Any) -> str:
        """A hash of all but the seed. Files count by content, so a study can move with its inputs."""
        tables = scenario.model_dump(exclude={"name", "seed", "study"}, exclude_none=True)
        tables = map_paths(tables, lambda key, path: self._hash(Path(path)) + Path(path).suffix)
        companions = sorted(map(self._hash, self._companions(scenario)))
        content = json.dumps([__version__, tables, companions, more], sort_keys=True, default=str)
        return hashlib.sha256(content.encode()).hexdigest()

    def check_unchanged(self) -> None:
        """Refuse to go on if a file has changed: a result could no longer be tied to its input."""
        for path, (stamp, content) in self._seen.items():
            if not path.is_file() or (_stamp(path) != stamp and file_hash(path) != content):
                raise NoResultError(f"{brief(path)} changed while the study was running; start it again")

    def mirror(self) -> dict[str, Path]:
        """Each file by a relative name that keeps it in the same place among the others."""
        return _by_relative_name(self._seen, "files-{}/")

    def hashes(self) -> dict[str, str]:
        """Each file's SHA-256, by such a name."""
        return {name: self._hash(path) for name, path in sorted(_by_relative_name(self._seen).items())}

    def own(self) -> dict[str, Path]:
        """By such names, all but the data: the code, what that opens, and the cases' scenarios."""
        written = [path for path in self._seen if _is_code(path) or path in self._extras]
        return _by_relative_name([*written, *self._scenarios])

    def pack(self, scenario: Scenario, mirrored: bool) -> Packed:
        """The scenario for a worker that reads the files in place, or one that has the `mirror`."""
        names = {path: name for name, path in self.mirror().items()} if mirrored else {}
        neighbours = {
            (Path(names.get(script, script)).parent / path.relative_to(script.parent).parts[0]).as_posix()
            for script in filter(_is_code, scenario.files)
            for path in self._sides[script]
        }
        if mirrored:
            top = scenario.source.resolve()  # a file, so nothing under it can be a link to elsewhere
            toml = scenario.with_files({path: top / names[path] for path in scenario.files}).to_toml(top)
        else:
            toml = scenario.to_toml(scenario.source.anchor)
        return Packed(toml, tuple(sorted(neighbours)))


def _by_relative_name(files: Collection[Path], prefix: str = "") -> dict[str, Path]:
    """Named from the folder that holds them all, after a `prefix` with the number of the drive, if needed."""
    drives = sorted({path.anchor for path in files})
    prefix = prefix or "drive-{}/" * (len(drives) > 1)
    names: dict[str, Path] = {}
    for number, drive in enumerate(drives):
        paths = [path for path in files if path.anchor == drive]
        top = os.path.commonpath([path.parent for path in paths])
        names |= {prefix.format(number) + path.relative_to(top).as_posix(): path for path in paths}
    return names


def _is_code(path: Path) -> bool:
    return path.suffix.lower() == ".py"


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size
