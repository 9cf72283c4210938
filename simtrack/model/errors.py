"""What can go wrong, by who can put it right."""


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
