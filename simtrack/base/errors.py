"""What can go wrong, by who can put it right."""

import traceback
from pathlib import PurePath
from typing import Any

_PACKAGE = PurePath(__file__).parents[1]


class SimtrackError(Exception):
    """Base of every error that simtrack raises on purpose. Its text is meant for the user."""


class InputError(SimtrackError, ValueError):
    """An argument, a scenario or a file is wrong. The command line exits with status 2."""


class UserCodeError(InputError):
    """A part of the user's own raised, or returned something unusable."""


class NoResultError(SimtrackError):
    """The input was sound but no result could be reached. The command line exits with status 1."""


class SimtrackWarning(UserWarning):
    """The result stands, but the user should know something about it."""


class UserCode:
    """A context that turns any failure inside it into a `UserCodeError` that begins with `words`.

    The error names the line of the user's that failed or, if none did, the line that defines `source`.
    """

    def __init__(self, words: str, source: Any = None) -> None:
        self._words, self._source = words, source

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, Exception | SystemExit) and not isinstance(error, UserCodeError):
            where = _raised_at(error) or _defined_at(self._source)
            raise UserCodeError(f"{self._words} {type(error).__name__}: {error}{where}") from error


def unusable(source: Any, text: str) -> UserCodeError:
    """The error for a result that `source`, a function or an object of the user's, should not have given."""
    return UserCodeError(text + _defined_at(source))


def _raised_at(error: BaseException) -> str:
    """The last line that the error passed in the first of the user's files that it entered."""
    # A default method of ours, such as a finite difference, may stand between the caller and the user's code.
    theirs = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)]
    own = [frame for frame in theirs if frame.filename == theirs[0].filename]
    return _place(own[-1].filename, own[-1].lineno) if own else ""


def _defined_at(source: Any) -> str:
    """The first line of a function, or else of the first method that the user wrote in its class."""
    source = getattr(source, "__wrapped__", getattr(source, "func", source))
    owner = getattr(source, "__self__", source)
    for function in (source, *vars(owner if isinstance(owner, type) else type(owner)).values()):
        if (code := getattr(function, "__code__", None)) and _is_users(code.co_filename):
            return _place(code.co_filename, code.co_firstlineno)
    return ""


def _is_users(file: str) -> bool:
    return not (file.startswith("<") or PurePath(file).is_relative_to(_PACKAGE))


def _place(file: str, line: int | None) -> str:
    return f" ({PurePath(file).name}, line {line})"
