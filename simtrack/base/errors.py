"""What can go wrong, by who can put it right."""

import traceback
from pathlib import PurePath

_PACKAGE = PurePath(__file__).parents[1]


class SimtrackError(Exception):
    """Base of every error that simtrack raises on purpose. Its text is meant for the user."""


class InputError(SimtrackError, ValueError):
    """An argument, a scenario or a file is wrong. The command line exits with status 2."""


class UserCodeError(InputError):
    """The user's own function or controller raised, or returned something unusable."""


class NoResultError(SimtrackError):
    """The input was sound but no result could be reached. The command line exits with status 1."""


class SimtrackWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def describe_failure(error: BaseException) -> str:
    """The error, and the last line that it passed in the first of the user's files that it entered."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if frame.filename[:1] != "<"]
    # A default method of ours, such as a finite difference, may stand between the caller and the user's code.
    theirs = [frame for frame in frames if not PurePath(frame.filename).is_relative_to(_PACKAGE)]
    own = [frame for frame in theirs if frame.filename == theirs[0].filename]
    where = f" ({PurePath(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"


class UserCode:
    """A context that turns any failure inside it into a `UserCodeError` that begins with `words`."""

    def __init__(self, words: str) -> None:
        self._words = words

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Exception | SystemExit):
            raise UserCodeError(f"{self._words} {describe_failure(error)}") from error
