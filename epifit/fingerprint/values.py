"""Walks over any value and all that it reaches, and hashes what it finds."""

import copyreg
import dataclasses
import functools
import gc
import hashlib
import importlib
import importlib.util
import os
import random
import sys
import types
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import sympy

from epifit.errors import ModelError
from epifit.fingerprint import bytecode, frozen
from epifit.fingerprint.imports import import_current, source_of
from epifit.fingerprint.origins import is_extension, is_users_class, is_users_function, is_users_module, library_name

_PLAIN = (type(None), bool, int, float, complex, str)
_DESCRIPTORS = (types.GetSetDescriptorType, types.MemberDescriptorType)
# Bookkeeping in a class, some of which appears only once it has been used or pickled.
_CLASS_NOTES = {"__doc__", "__module__", "__annotations__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_CLASS_NOTES |= {"__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__parameters__"}
_CLASS_NOTES |= {"__annotate_func__", "__annotations_cache__"}


@dataclasses.dataclass(frozen=True)
class Fingerprint:
    """`obstacle` says what could not be looked into. The digest is then random."""

    digest: str
    obstacle: str | None = None


class Aside:
    """What can change no result, such as labels. An attribute that holds one counts as if it were not there."""


def fields_of(record: Any) -> dict[str, Any]:
    """Without those at their default, so that adding a field keeps the fingerprints in stored journals."""
    values = ((field, getattr(record, field.name)) for field in dataclasses.fields(record))
    return {f.name: value for f, value in values if type(value) is not type(f.default) or value != f.default}


class Walk:
    def __init__(self) -> None:
        self.obstacle: str | None = None
        self._depths: dict[int, int] = {}
        self._finished: dict[int, tuple[object, str]] = {}

    def text(self, part: Any) -> str:
        """A plain value as it is written, and anything else as a hash."""
        if type(part) in _PLAIN:
            return repr(part)
        if type(part) is np.float64:
            return repr(float(part))
        if id(part) in self._depths:
            return f"back {len(self._depths) - self._depths[id(part)]}"
        if id(part) not in self._finished:
            self._depths[id(part)] = len(self._depths)
            try:
                described = self._describe(part)
            except RecursionError, ModelError:
                raise
            except Exception:  # the user's own methods run here
                described = self._blocked(f"it reaches a {type(part).__name__}, which cannot be looked into")
            del self._depths[id(part)]
            # The part is kept, or a later one could get its id.
            self._finished[id(part)] = part, hashlib.sha256(described.encode()).hexdigest()
        return self._finished[id(part)][1]

    def _joined(self, kind: str, parts: Iterable[Any]) -> str:
        return f"{kind}({','.join(map(self.text, parts))})"

    def _blocked(self, obstacle: str) -> str:
        self.obstacle = self.obstacle or obstacle
        return "unknown"

    def _note_reading(self, reader: str | None) -> None:
        if reader:
            self._blocked(f"it uses {reader!r}, and so may read files or other things outside it")

    def _describe(self, part: Any) -> str:
        kind = type(part)
        if kind is Fingerprint:
            return self._blocked(part.obstacle) if part.obstacle else str(part.digest)
        if kind in (bytes, bytearray):
            return hashlib.sha256(part).hexdigest()
        if kind in (tuple, list):
            return self._joined(kind.__name__, part)
        if kind in (dict, types.MappingProxyType):
            return self._joined("dict", (each for item in _counted(part) for each in item))
        if kind in (set, frozenset):
            return f"set({sorted(map(self.text, part))})"
        if isinstance(part, sympy.Expr) and not is_users_class(kind):
            return self._formula(part)
        if kind is np.ndarray or isinstance(part, np.generic):
            content = part.tolist() if part.dtype.hasobject else part.tobytes()
            return self._joined("array", [str(part.dtype), part.shape, content])
        if kind is pd.DataFrame:
            return self._joined(
                "frame", [part.columns, part.index, _attached(part), *(column for _, column in part.items())]
            )
        if kind is pd.Series or isinstance(part, pd.Index):
            labels = (part.name, part.index, _attached(part)) if kind is pd.Series else list(part.names)
            categories = getattr(part.dtype, "categories", None)
            return self._joined("column", [labels, str(part.dtype), categories, part.to_numpy()])
        return self._code(part) or self._object(part)

    def _formula(self, formula: sympy.Expr) -> str:
        if not formula.is_Atom:
            return self._joined(formula.func.__name__, formula.args)
        if (formula.is_Float and formula._prec == 53) or (formula.is_Integer and abs(formula.p) < 2**53):
            return f"number {complex(float(formula))!r}"  # as below, without sympy's slow evaluation
        return f"number {complex(formula)!r}" if formula.is_number else f"symbol {formula.name!r}"

    def _code(self, part: Any) -> str | None:
        """None unless the part is a kind of code."""
        home = str(type(part).__module__)
        if home.startswith("numba.") and not home.startswith("numba.core.types"):
            return self._numbas(part)
        if isinstance(part, types.FunctionType):
            return self._function(part)
        if isinstance(part, types.CodeType):
            arguments = part.co_argcount, part.co_kwonlyargcount, part.co_flags, part.co_varnames, part.co_freevars
            return self._joined(
                "code", [part.co_code, part.co_exceptiontable, part.co_names, part.co_consts, arguments]
            )
        if isinstance(part, types.ModuleType):
            return self._module(part)
        if isinstance(part, type):
            return self._class(part)
        if isinstance(part, types.MethodType):
            return self._joined("method", [part.__func__, part.__self__])
        if isinstance(part, types.BuiltinFunctionType):
            self._note_reading(bytecode.reading_part(part.__module__ or "", [part.__name__]))
            return self._joined("built in", [part.__qualname__, part.__self__])
        if isinstance(part, staticmethod | classmethod):
            return self._joined(type(part).__name__, [part.__func__])
        if isinstance(part, property):
            return self._joined("property", [part.fget, part.fset])
        if isinstance(part, functools.cached_property):
            return self._joined("cached", [part.func])
        if isinstance(part, functools._lru_cache_wrapper):
            return frozen.cleared(part, self.text)
        if type(part) is np.vectorize:
            return self._joined("vectorize", [part.pyfunc, part.otypes, part.excluded, part.signature])
        if isinstance(part, np.ufunc) and part.__name__.endswith("(vectorized)"):
            return self._joined(
                "ufunc", [part.nin, part.nout, part.identity, *filter(callable, gc.get_referents(part))]
            )
        return None

    def _numbas(self, part: Any) -> str:
        if hasattr(part, "recompile"):
            return frozen.recompiled(part, self.text)
        frozen.require_unchanged(part, self.text)
        return self._blocked(f"it reaches numba's {type(part).__name__}, which may hold values that have since changed")

    def _function(self, function: types.FunctionType) -> str:
        code = function.__code__
        closure = [cell.cell_contents if _is_filled(cell) else "empty" for cell in function.__closure__ or ()]
        if not is_users_function(function):
            library = function.__globals__["__name__"]
            self._note_reading(bytecode.reading_part(library, [function.__name__]))
            # A closure may hold the user's function, as a decorator's does.
            return self._joined(f"{library_name(library)}.{code.co_qualname}", [closure, function.__defaults__])
        self._note_reading(bytecode.reading_method(code))
        reached = [(path, self._follow(function.__globals__, path)) for path in bytecode.global_paths(code)]
        imported = [self._imported(function, each) for each in bytecode.imports(code)]
        defaults = function.__defaults__, function.__kwdefaults__
        return self._joined(
            "function", [code, closure, defaults, vars(function), reached, imported, frozen.overloads(function)]
        )

    def _follow(self, scope: Mapping[str, Any], path: tuple[str, ...]) -> Any:
        """Of a user's module, only what is taken from it counts."""
        if path[0] not in scope:
            self._note_reading(bytecode.reading_builtin(path[0]))
            return "built in"
        value, rest = scope[path[0]], list(path[1:])
        while rest and isinstance(value, types.ModuleType) and is_users_module(value):
            value = getattr(value, rest.pop(0), "missing")
        if isinstance(value, types.ModuleType):
            self._note_reading(bytecode.reading_part(value.__name__, rest))
        return value

    def _imported(self, function: types.FunctionType, wanted: bytecode.Import) -> Any:
        """A worker imports such a module from its file, so both that and what is loaded here count."""
        name = importlib.util.resolve_name("." * wanted.level + wanted.module, function.__globals__.get("__package__"))
        try:
            package = import_current(name, wanted.names)
        except ImportError:
            return "missing"
        if not is_users_module(module := sys.modules[name]):
            self._note_reading(bytecode.reading_part(name, bytecode.attributes(function.__code__)))
            return module
        return package, source_of(module)

    def _module(self, module: types.ModuleType) -> str:
        if not is_users_module(module):
            self._note_reading(bytecode.reading_part(module.__name__, ()))
            return f"module {library_name(module.__name__)}"
        if is_extension(module):
            return self._joined("extension", [source_of(module)])
        return self._joined("module", sorted(item for item in vars(module).items() if not item[0].startswith("__")))

    def _class(self, kind: type) -> str:
        if not is_users_class(kind):
            return f"class {library_name(kind.__module__)}.{kind.__qualname__}"
        members = [(n, v) for n, v in vars(kind).items() if n not in _CLASS_NOTES and not isinstance(v, _DESCRIPTORS)]
        return self._joined("class", [kind.__name__, type(kind), kind.__bases__, sorted(members)])

    def _object(self, part: Any) -> str:
        kind = type(part)
        if part is np.random.mtrand._rand or part is random._inst:
            return "a global generator"  # every frozen scipy law holds it, in a state that differs between processes
        if part is os.environ:
            self._note_reading("environ")
            return "the environment"
        if kind.__module__.startswith("epifit.") and hasattr(part, "__dict__"):
            return self._own(part)
        reduce = copyreg.dispatch_table.get(kind)
        reduced = reduce(part) if reduce else part.__reduce_ex__(4)
        if isinstance(reduced, str):
            return self._named(part, reduced)
        # Pickling may leave out attributes that a method reads.
        attributes = object.__getstate__(part) if is_users_class(kind) else None
        return self._joined("object", [kind, *reduced[:3], *(list(items or ()) for items in reduced[3:5]), attributes])

    def _named(self, part: Any, name: str) -> str:
        """Pickle knows it by a name alone, which says all only of a library's own object."""
        module = sys.modules.get(getattr(part, "__module__", None) or type(part).__module__)
        if module is not None and not is_users_module(module):
            return self._joined("named", [name, type(part), getattr(part, "__wrapped__", None)])
        return self._joined(
            "named", [name, type(part), vars(part), module if module and is_extension(module) else None]
        )

    def _own(self, part: Any) -> str:
        """One of epifit's own objects, which may say what of it counts."""
        kind = type(part)
        if hasattr(kind, "fingerprint"):
            return self.text(part.fingerprint)
        if dataclasses.is_dataclass(part):
            return self._joined(kind.__name__, [fields_of(part)])
        state = _counted(part.__getstate__() or {})
        kept = [item for item in state if not isinstance(getattr(kind, item[0], 0), functools.cached_property)]
        return self._joined(kind.__name__, sorted(kept))


def _counted(attributes: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    return [item for item in list(attributes.items()) if not issubclass(type(item[1]), Aside)]


def _attached(table: Any) -> Any:
    """What a user has hung on a DataFrame or a Series."""
    return table.attrs, {name: value for name, value in vars(table).items() if not name.startswith("_")}


def _is_filled(cell: types.CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
