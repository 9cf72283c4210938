"""Copies and pickles of objects that hold the user's own functions and classes."""

import marshal
import pickle
from abc import ABCMeta
from collections.abc import Mapping
from copy import deepcopy
from io import BytesIO
from types import CodeType, FunctionType, GetSetDescriptorType, MemberDescriptorType
from typing import Any, Self, TypeVar

import cloudpickle
import numpy as np

# A module that is made from a user's file has a name that begins so.
USER_MODULE = "_simtrack_user_"

T = TypeVar("T")


class Copyable:
    """Pickles its state with cloudpickle, which also takes lambdas and code that was loaded from a file."""

    def __getstate__(self) -> bytes:
        _Pickler(stream := BytesIO()).dump(vars(self))
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        copy = memo[id(self)] = object.__new__(type(self))
        vars(copy).update(deepcopy(vars(self), memo))
        return copy


def changed(record: T, **fields: Any) -> T:
    """As `dataclasses.replace`, but many times quicker, since it does not call `__init__`."""
    copy = object.__new__(type(record))
    object.__setattr__(copy, "__dict__", vars(record) | fields)
    return copy


def is_built_in(code: Any) -> bool:
    """Whether a function or a class is simtrack's own."""
    return str(getattr(code, "__module__", "")).startswith("simtrack.")


def independent(original: T, memo: dict[int, Any] | None = None) -> T:
    """As `deepcopy`, but code from a user's file is copied too, with the global variables that it uses.

    What cannot be copied, such as an open file, is shared.
    """
    memo = {} if memo is None else memo
    _Copier(stream := BytesIO(), memo).dump(original)
    stream.seek(0)
    return _Reader(stream, memo).load()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if type(obj).__getstate__ is Copyable.__getstate__:
            # In the same pickle, so that it goes on sharing objects with its owner.
            return object.__new__, (type(obj),), vars(obj), None, None, _set_attributes
        if isinstance(obj, CodeType):  # cloudpickle would drop the file's name, which errors must give
            return marshal.loads, (marshal.dumps(obj),)
        if type(obj) in (type, ABCMeta) and _from_user_file(obj):
            # In the same process, cloudpickle would give back the original class, with its methods replaced.
            head = {"__qualname__": obj.__qualname__}
            body = {}
            for name, value in vars(obj).items():
                if name in ("__module__", "__slots__", "__orig_bases__"):
                    head[name] = value
                elif name != "_abc_impl" and not isinstance(
                    value, GetSetDescriptorType | MemberDescriptorType
                ):
                    body[name] = value
            return type(obj), (obj.__name__, obj.__bases__, head), body, None, None, _set_attributes
        return super().reducer_override(obj)


class _Copier(_Pickler):
    """Pickles for this process. What is in `memo`, which is as `deepcopy`'s, is written as its key."""

    def __init__(self, stream: BytesIO, memo: dict[int, Any]) -> None:
        super().__init__(stream, protocol=4)  # later protocols would keep an array read-only
        self._made = memo

    def persistent_id(self, obj: Any) -> int | None:
        if isinstance(obj, type | FunctionType) and not _from_user_file(obj):
            self._made[id(obj)] = obj
        return id(obj) if id(obj) in self._made else None

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type | FunctionType | CodeType | Copyable | np.ndarray | np.generic):
            return super().reducer_override(obj)
        if hasattr(type(obj), "__deepcopy__"):
            self._made[id(obj)] = deepcopy(obj, self._made)
            return _same, (obj,)
        try:
            reducer = self.dispatch_table.get(type(obj))
            if not isinstance(reduced := reducer(obj) if reducer else obj.__reduce_ex__(4), str):
                return reduced
        except (TypeError, RuntimeError, pickle.PicklingError):
            pass
        self._made[id(obj)] = obj
        return _same, (obj,)


class _Reader(pickle.Unpickler):
    def __init__(self, stream: BytesIO, memo: dict[int, Any]) -> None:
        super().__init__(stream)
        self._made = memo

    def persistent_load(self, key: int) -> Any:
        return self._made[key]


def _from_user_file(code: Any) -> bool:
    return str(code.__module__).startswith(USER_MODULE)


def _same(value: T) -> T:
    return value


def _set_attributes(target: Any, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        setattr(target, name, value)
