"""Python imports a module once. A job must see the user's modules as they are on disk when it starts."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from epifit.fingerprint.origins import is_extension, is_users_module

_imported: dict[ModuleType, bytes | None] = {}


def source_of(module: ModuleType) -> bytes | None:
    with suppress(OSError):
        return Path(vars(module).get("__file__") or "").read_bytes()
    return None


def _top(name: str) -> str:
    return name.partition(".")[0]


def _users_modules(names: set[str]) -> dict[str, ModuleType]:
    """Those that can be imported again, which a package with compiled parts cannot."""
    found = {name: each for name in names if type(each := sys.modules[name]) is ModuleType and is_users_module(each)}
    compiled = {_top(name) for name, module in found.items() if is_extension(module)}
    return {name: module for name, module in found.items() if _top(name) not in compiled}


def _forget(modules: dict[str, ModuleType]) -> None:
    for name, module in modules.items():
        if sys.modules.get(name) is module:
            del sys.modules[name]
            if (package := sys.modules.get(name.rpartition(".")[0])) and package.__name__ not in modules:
                vars(package).pop(name.rpartition(".")[2], None)


@contextmanager
def _importing() -> Iterator[dict[str, ModuleType]]:
    """Yields what will hold the user's modules that were imported inside."""
    if any(source_of(module) != source for module, source in _imported.items()):
        # All go, since one may hold what it took from another.
        _forget({module.__name__: module for module in _imported})
        _imported.clear()
    importlib.invalidate_caches()
    before, setting = set(sys.modules), sys.dont_write_bytecode
    added: dict[str, ModuleType] = {}
    # Python takes its bytecode for current after an edit that keeps a file's size, within the same second.
    sys.dont_write_bytecode = True
    try:
        yield added
    finally:
        sys.dont_write_bytecode = setting
        added |= _users_modules(set(sys.modules) - before)


def import_current(name: str, names: tuple[str, ...]) -> ModuleType:
    """As an `import` inside a function would. It stays imported for that function, until a file of it is edited."""
    with _importing() as added:
        module = __import__(name, fromlist=names)
    _imported.update((each, source_of(each)) for each in added.values())
    return module


@contextmanager
def own_imports(folder: Path) -> Iterator[None]:
    """For running a model file: it finds the modules beside it, and those that it imports are then forgotten.

    One that the user's program has imported is left as Python has it, unless it only has the same name.
    """
    beside = {path.stem for path in [*folder.glob("*.py"), *(each.parent for each in folder.glob("*/__init__.py"))]}
    loaded = _users_modules({name for name in sys.modules if _top(name) in beside - {"__main__"}})
    namesakes = {
        n: m for n, m in loaded.items() if not Path(vars(m).get("__file__") or "").resolve().is_relative_to(folder)
    }
    _forget(namesakes)
    sys.path.insert(0, str(folder))
    added: dict[str, ModuleType] = {}
    try:
        with _importing() as added:
            yield
    finally:
        with suppress(ValueError):
            sys.path.remove(str(folder))
        _forget(added)
        sys.modules.update(namesakes)
