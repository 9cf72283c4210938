"""References to the user's own code, and words for its failures."""

import traceback
from pathlib import PurePath


def split_reference(text: str) -> tuple[str, str] | None:
    """The file and the name in "file.py:name", or None if the text has another form."""
    file, _, name = text.rpartition(":")
    return (file, name) if file.lower().endswith(".py") and name.isidentifier() else None


def describe_failure(error: BaseException) -> str:
    """The error, and the last line that it passed in the file that the caller of the user's code entered."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if frame.filename[:1] != "<"]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({PurePath(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
