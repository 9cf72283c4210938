"""The one place where the user's own Python files are run."""

import hashlib
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from simtrack.base.choices import suggestion
from simtrack.base.errors import UserCodeError, describe_failure
from simtrack.scenario.neighbours import importing_beside
from simtrack.world.user_errors import split_reference


def load_object(reference: str) -> Any:
    """The function or class that "path/file.py:name" names.

    The file is run afresh each time, so that its globals carry nothing from one run into the next.
    """
    parts = split_reference(reference)
    if parts is None:
        raise UserCodeError(f'{reference!r} must name a file and something in it, such as "mine.py:kappa"')
    path, name = Path(parts[0]), parts[1]
    members = vars(_run(path))
    if name not in members:
        known = [key for key, value in members.items() if callable(value) and not key.startswith("_")]
        hint = suggestion(name, known) if known else "it defines no function or class"
        raise UserCodeError(f"{path.name} has no {name!r}; {hint}")
    if not callable(members[name]):
        raise UserCodeError(
            f"{path.name}:{name} is a {type(members[name]).__name__}, not a function or class"
        )
    return members[name]


def _run(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise UserCodeError(f"cannot read {path}: {error.strerror}") from None
    module = ModuleType(f"_simtrack_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    # Dataclasses look their module up by name.
    sys.modules[module.__name__] = module
    try:
        with importing_beside(path):
            exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise UserCodeError(f"{path.name} could not be loaded: {describe_failure(error)}") from error
    # No other process could import it by name.
    cloudpickle.register_pickle_by_value(module)
    return module
