"""Copies and pickles of objects that hold the user's own functions."""

from copy import deepcopy
from pickle import PicklingError
from typing import Any, Self


class Copyable:
    """Pickles its state with cloudpickle, which also takes lambdas and code that was loaded from a file."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        vars(self).update(cloudpickle.loads(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        copy = memo[id(self)] = object.__new__(type(self))
        vars(copy).update(deepcopy(vars(self), memo))
        return copy


def independent(function: Any) -> Any:
    """A copy of a function from the user's file, with its own copy of the globals that it uses."""
    import cloudpickle

    try:
        return cloudpickle.loads(cloudpickle.dumps(function))
    except (TypeError, PicklingError):  # it holds something like an open file, which can only be shared
        return function
