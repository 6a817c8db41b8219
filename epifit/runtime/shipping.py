"""Pickles what tasks share so that a worker needs none of the user's files, and runs what the driver fingerprinted.

Pickle names a function by its module, which a worker could import only from a file, perhaps since
edited. So the user's own functions, classes and modules are sent whole, as they are in memory.
"""

import functools
import io
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import Any

from ray import cloudpickle

from epifit.fingerprint.origins import is_extension, is_users_module

_CANNOT_PICKLE = (pickle.PicklingError, TypeError, ValueError)


@dataclass(frozen=True)
class _Parcel:
    """Unpickles as its content."""

    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


def self_contained(shared: Any) -> Any:
    try:
        # What has no fingerprint may need a lock or the like from its module, which a worker must then import.
        return _Parcel(_pickled(shared, None if shared.fingerprint.obstacle else _members))
    except _CANNOT_PICKLE:
        return shared


def _pickled(value: Any, members: Callable[[ModuleType], dict[str, Any]] | None) -> bytes:
    """`members` says what to send of a user's module."""
    file, registered = io.BytesIO(), []

    class Pickler(cloudpickle.CloudPickler):
        def reducer_override(self, part: Any) -> Any:
            if members and isinstance(part, ModuleType) and _is_users_source(part):
                return ModuleType, (part.__name__,), members(part)
            is_cached = isinstance(part, functools._lru_cache_wrapper)
            module = sys.modules.get(part.__module__) if is_cached or isinstance(part, FunctionType | type) else None
            if is_cached and (module is None or _is_users_source(module)):
                return _cached, (part.__wrapped__, part.cache_parameters())
            is_new = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
            if module and is_new and _is_users_source(module):
                cloudpickle.register_pickle_by_value(module)
                registered.append(module)
            return super().reducer_override(part)

    try:
        Pickler(file).dump(value)
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


def _is_users_source(module: ModuleType) -> bool:
    return is_users_module(module) and not is_extension(module)


def _members(module: ModuleType) -> dict[str, Any]:
    """Without those that hold such things as locks, which nothing with a fingerprint reaches."""
    return {name: value for name, value in vars(module).items() if not name.startswith("__") and _can_pickle(value)}


def _can_pickle(value: Any) -> bool:
    try:
        _pickled(value, lambda module: {})
    except _CANNOT_PICKLE:
        return False
    return True


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)
