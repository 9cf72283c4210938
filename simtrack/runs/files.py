"""Replacing a file in one step, also while another program holds it open.

On Windows a file that is open in Excel can be read but not changed. Its new content then goes to a stand-in
beside it, `metrics.new.csv` for `metrics.csv`. Readers prefer that, and it moves in once the file is free.
"""

import os
import warnings
from pathlib import Path

from simtrack.base.errors import SimtrackWarning


def replace_file(path: Path, content: bytes | memoryview) -> None:
    """Give `path` this content, whole or not at all."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        unfinished.write_bytes(content)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def rewrite(path: Path, content: bytes) -> Path:
    """Like `replace_file`, but a file that is held open gets a stand-in. Returns where the content is."""
    replace_file(_stand_in(newest(path)), content)
    return settle(path)


def publish(path: Path, content: bytes) -> None:
    """Write a result. If its file is held open it goes beside it, with a warning."""
    try:
        rewrite(path, content)
    except OSError as error:  # it names a temporary file, or none
        raise OSError(error.errno, error.strerror, str(path)) from None
    warn_if_held(path)


def append(path: Path, content: bytes) -> None:
    """Add to the end of `path`, or of its stand-in."""
    try:
        with newest(path).open("ab") as file:
            file.write(content)
    except PermissionError:
        rewrite(path, newest(path).read_bytes() + content)


def newest(path: Path) -> Path:
    """The file that has the latest content of `path`: itself, or a stand-in."""
    return newest(_stand_in(path)) if _stand_in(path).exists() else path


def settle(path: Path) -> Path:
    """Move the stand-in of `path` into its place, if it has one and both are free. Returns `newest(path)`."""
    stand_in = _stand_in(path)
    if stand_in.exists() and settle(stand_in) == stand_in:
        try:
            stand_in.replace(path)
        except PermissionError:
            return stand_in
    return newest(path)


def warn_if_held(path: Path) -> None:
    """Tell the user where the latest content of `path` is, if it could not be put there."""
    if (latest := settle(path)) != path:
        message = f"{path} is open in another program, so it is out of date; {latest.name} has everything"
        warnings.warn(message, SimtrackWarning, stacklevel=2)


def _stand_in(path: Path) -> Path:
    return path.with_suffix(".new" + path.suffix)
