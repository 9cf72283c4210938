"""The modules that a user's file imports from beside itself.

Python imports a name once. In a notebook, a later run would get a module from before an edit, or another
project's module of that name. Unchanged ones are kept, so that the files of one run can share them.
"""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class _Project:
    """A user's folder, the names imported before its code ran, and the source of what it brought in."""

    folder: Path
    before: frozenset[str]
    sources: dict[str, bytes | None] = field(default_factory=dict)

    def read_sources(self) -> dict[str, bytes | None]:
        """Each imported neighbour's file as it is now. None for a folder, or a file that has gone."""
        sources = {}
        for name in sys.modules.keys() - self.before:
            top = name.partition(".")[0]
            spec = getattr(sys.modules.get(name), "__spec__", None)
            if spec is None or top in self.before:
                continue
            place = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
            if place == self.folder / f"{top}.py" or place.is_relative_to(self.folder / top):
                sources[name] = place.read_bytes() if place.is_file() else None
        return sources


_latest: _Project | None = None
_searched: list[str] = []  # the folders that were added to the search path


@contextmanager
def importing_beside(script: Path) -> Iterator[None]:
    """Let `script` import what now lies beside it. Its functions may go on doing so after the block."""
    global _latest
    if _latest is not None:
        sources = _latest.read_sources()
        if _latest.folder != script.parent or sources != _latest.sources:
            for name in sources:
                del sys.modules[name]
            _latest = None
    project = _latest = _latest or _Project(script.parent, frozenset(sys.modules))
    _search(str(script.parent))
    # Cached bytecode would hide an edit of the same length within the same second.
    usual, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = usual
        project.sources = project.read_sources()


def _search(folder: str) -> None:
    """Look in `folder` after the installed packages, and before the folders of earlier files."""
    if folder not in sys.path:
        sys.path.append(folder)
        _searched.append(folder)
    earlier = [entry for entry in sys.path if entry in _searched and entry != folder]
    sys.path[:] = [entry for entry in sys.path if entry not in earlier] + earlier
    importlib.invalidate_caches()
