"""Whose code something is: the user's, which may change at any moment, or an installed library's."""

import hashlib
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType

from epifit.paths import PACKAGE

_INSTALLED = [
    Path(folder).resolve()
    for folder in (str(PACKAGE), sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
]
# A result folder records these libraries' versions, and an upgrade need not cost a stopped job its work.
_KNOWN_BY_NAME = {"epifit", "numpy", "scipy", "pandas", "pyarrow", "sympy", "numba", "networkx", "pydantic"}
_KNOWN_BY_NAME |= sys.stdlib_module_names
_MADE_AT_RUN_TIME = 1 << 9


@cache
def _is_installed(file: str) -> bool:
    if file.startswith("<"):
        return file.startswith("<frozen ")
    path = Path(file).resolve()
    # A cluster's module system may put each library's own site-packages on the path.
    return any(map(path.is_relative_to, _INSTALLED)) or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _location(module: ModuleType) -> str | None:
    return vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)


def is_extension(module: ModuleType) -> bool:
    return (vars(module).get("__file__") or "").endswith((".so", ".pyd"))


def is_users_module(module: ModuleType) -> bool:
    package = sys.modules.get(module.__name__.partition(".")[0], module)
    if (file := _location(module) or _location(package)) is None:
        return package.__name__ not in sys.builtin_module_names and package.__name__ not in sys.stdlib_module_names
    return module.__name__ == "__main__" or not _is_installed(file)


def is_users_function(function: FunctionType) -> bool:
    return not _is_installed(function.__code__.co_filename)


def is_users_class(kind: type) -> bool:
    """Also one that a library made to order, which its name does not describe."""
    module = sys.modules.get(kind.__module__)
    if not kind.__flags__ & _MADE_AT_RUN_TIME:
        return False
    if module is None or is_users_module(module):
        return True
    is_python = any(isinstance(member, FunctionType) for member in vars(kind).values())
    return is_python and getattr(module, kind.__qualname__.partition(".")[0], None) is None


@cache
def library_name(module: str) -> str:
    """A library that epifit does not depend on may be the user's own, installed, so its files count too."""
    top = module.partition(".")[0]
    if top == "epifit":
        return top  # its modules may move between releases
    if top in _KNOWN_BY_NAME or top not in sys.modules:
        return module
    own, hashed = vars(sys.modules[top]), hashlib.sha256()
    files = [file for folder in own.get("__path__", ()) for file in Path(folder).rglob("*")]
    for file in sorted(files) or [Path(own.get("__file__") or "")]:
        if file.is_file() and file.suffix != ".pyc":
            hashed.update(file.read_bytes() if file.suffix == ".py" or file.stat().st_size < 2**20 else b"")
            hashed.update(f"{file.name} {file.stat().st_size}".encode())
    return f"{module} {hashed.hexdigest()}"
