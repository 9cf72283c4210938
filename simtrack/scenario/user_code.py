"""The one place where the user's own Python files are run."""

import hashlib
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from simtrack.base.choices import suggestion
from simtrack.base.copying import USER_MODULE, independent
from simtrack.base.errors import UserCode, UserCodeError
from simtrack.base.user_calls import split_reference


class UserFiles:
    """The user's files in one run. Each is run once, when first named, so its parts share its globals.

    With an `original`, they are copies of that one's: a look ahead then leaves the run's own as they were.
    """

    def __init__(self, original: "UserFiles | None" = None) -> None:
        self._original = original
        self.loaded: dict[Path, dict[str, Any]] = {}

    def members(self, path: Path) -> dict[str, Any]:
        """What a file defines, by name. Anything that cannot be called is None."""
        if path not in self.loaded and self._original is not None:
            self.loaded[path] = independent(self._original.members(path))
        elif path not in self.loaded:
            self.loaded[path] = {name: each if callable(each) else None for name, each in _run(path).items()}
        return self.loaded[path]

    def load(self, reference: str) -> Any:
        """The function or class that "path/file.py:name" names."""
        if (parts := split_reference(reference)) is None:
            raise UserCodeError(
                f'{reference!r} must name a file and something in it, such as "mine.py:kappa"'
            )
        path, name = Path(parts[0]), parts[1]
        members = self.members(path)
        if name not in members:
            known = [key for key, value in members.items() if value is not None and not key.startswith("_")]
            hint = suggestion(name, known) if known else "it defines no function or class"
            raise UserCodeError(f"{path.name} has no {name!r}; {hint}")
        if members[name] is None:
            raise UserCodeError(f"{path.name}:{name} is not a function or class")
        return members[name]


def load_object(reference: str) -> Any:
    """What "path/file.py:name" names, outside any run. Within one, use its `UserFiles`."""
    return UserFiles().load(reference)


def _run(path: Path) -> dict[str, Any]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise UserCodeError(f"cannot read {path}: {error.strerror}") from None
    module = ModuleType(USER_MODULE + hashlib.sha256(bytes(path)).hexdigest()[:12])
    module.__file__ = str(path)
    # Dataclasses look their module up by name.
    sys.modules[module.__name__] = module
    with _importing_beside(path), UserCode(f"{path.name} could not be loaded:"):
        exec(compile(source, path, "exec"), vars(module))
    # No other process could import it by name.
    cloudpickle.register_pickle_by_value(module)
    return vars(module)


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
def _importing_beside(script: Path) -> Iterator[None]:
    """Let `script` import what now lies beside it. Its functions may go on doing so after the block.

    Python imports a name once. In a notebook, a later run would get a module from before an edit, or another
    project's module of that name. Unchanged ones are kept, so that the files of one run can share them.
    """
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
