"""Copies and pickles of objects that hold the user's own functions."""

from copy import deepcopy
from io import BytesIO
from pickle import PicklingError
from typing import Any, Self


class Copyable:
    """Pickles its state with cloudpickle, which also takes lambdas and code that was loaded from a file."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, part: Any) -> Any:
                # A `Copyable` within goes into the same pickle, so that what the two share stays shared.
                if getattr(type(part), "__getstate__", None) is Copyable.__getstate__:
                    return object.__new__, (type(part),), vars(part), None, None, _fill
                return super().reducer_override(part)

        Pickler(file := BytesIO()).dump(vars(self))
        return file.getvalue()

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        vars(self).update(cloudpickle.loads(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        copy = memo[id(self)] = object.__new__(type(self))
        vars(copy).update(deepcopy(vars(self), memo))
        return copy


def _fill(empty: Copyable, state: dict[str, Any]) -> None:
    vars(empty).update(state)


def independent(function: Any) -> Any:
    """A copy of a function from the user's file, with its own copy of the globals that it uses."""
    import cloudpickle

    try:
        return cloudpickle.loads(cloudpickle.dumps(function))
    except (TypeError, PicklingError):  # it holds something like an open file, which can only be shared
        return function
