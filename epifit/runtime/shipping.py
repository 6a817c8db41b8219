"""Pickles what tasks share so that a worker needs none of the user's files.

Pickle names a function by its module, which a worker can import only if it is installed there.
Functions and classes from any other module are sent whole.
"""

import io
import pickle
import site
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from ray import cloudpickle

from epifit.paths import PACKAGE

_INSTALLED = [
    Path(folder).resolve()
    for folder in (str(PACKAGE), sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
]


@dataclass(frozen=True)
class _Parcel:
    """Unpickles as its content."""

    content: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


def self_contained(shared: Any) -> Any:
    file, users_modules = io.BytesIO(), []

    class Pickler(cloudpickle.CloudPickler):
        def reducer_override(self, part: Any) -> Any:
            module = sys.modules.get(part.__module__) if isinstance(part, FunctionType | type) else None
            if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value() and _is_users(module):
                cloudpickle.register_pickle_by_value(module)
                users_modules.append(module)
            return super().reducer_override(part)

    try:
        Pickler(file).dump(shared)
    except (pickle.PicklingError, TypeError):
        return shared  # the code holds something like a lock, so the workers must import it after all
    finally:
        for module in users_modules:
            cloudpickle.unregister_pickle_by_value(module)
    return _Parcel(file.getvalue())


def _is_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    return file is not None and not any(map(Path(file).resolve().is_relative_to, _INSTALLED))
