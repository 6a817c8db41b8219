"""A model file is run anew for each job. So are the user's modules that it imported, once one has been edited."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from epifit.fingerprint.origins import is_users_module

_imported: dict[ModuleType, bytes | None] = {}


def _source(module: ModuleType) -> bytes | None:
    with suppress(OSError):
        return Path(vars(module).get("__file__") or "").read_bytes()
    return None


@contextmanager
def imports_as_on_disk() -> Iterator[None]:
    """A module that the user's own program imported first is left alone, as Python would."""
    if any(_source(module) != source for module, source in _imported.items()):
        # All go, since one may hold what it took from another.
        for module in _imported:
            if sys.modules.get(module.__name__) is module:
                del sys.modules[module.__name__]
        _imported.clear()
        importlib.invalidate_caches()
    before, setting = set(sys.modules), sys.dont_write_bytecode
    # Python takes its bytecode for current after an edit that keeps a file's size, within the same second.
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = setting
        added = [module for name, module in list(sys.modules.items()) if name not in before]
        _imported.update((each, _source(each)) for each in added if type(each) is ModuleType and is_users_module(each))
