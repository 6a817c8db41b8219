"""Helpers that keep what they once read: numba's compiled functions, and caches.

A fingerprint describes a helper's source and today's constants, so the helper must run as that says.
`text` hashes a value.
"""

import sys
import weakref
from collections.abc import Callable
from types import FunctionType
from typing import Any

from epifit.errors import ModelError
from epifit.fingerprint.origins import is_users_function

Text = Callable[[Any], str]

_compiled_from: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
# Not all of numba's objects can be referred to weakly.
_first_seen: dict[int, tuple[Any, str]] = {}


def cleared(cached: Any, text: Text) -> str:
    """Always, since what it remembers may have come from its arguments' attributes, as for a method."""
    if isinstance(cached.__wrapped__, FunctionType) and is_users_function(cached.__wrapped__):
        cached.cache_clear()
    return text(cached.__wrapped__)


def recompiled(jitted: Any, text: Text) -> str:
    declared = [] if jitted._can_compile else [*map(str, jitted.signatures)]
    digest = text((jitted.py_func, sorted(jitted.targetoptions.items()), str(jitted.locals), declared))
    if is_users_function(jitted.py_func) and _compiled_from.get(jitted) != (digest, len(jitted.signatures)):
        jitted.recompile()
        _compiled_from[jitted] = digest, len(jitted.signatures)
    return digest


def overloads(function: FunctionType) -> list[Any]:
    """What `register_jitable` or `overload` lets numba run in its place, which is then compiled again."""
    registry = sys.modules.get("numba.core.typing.templates")
    kinds = [kind for value, kind in registry.builtin_registry.globals if value is function] if registry else []
    templates = [each for kind in kinds for each in getattr(kind, "templates", ()) if hasattr(each, "_overload_func")]
    for template in templates:
        template._impl_cache.clear()
    return [template._overload_func for template in templates]


def require_unchanged(compiled: Any, text: Text) -> None:
    """For what cannot be compiled again: a ufunc, a C callback, or a class or its instance."""
    owner = getattr(getattr(compiled, "_numba_type_", compiled), "class_type", None)
    if owner is not None:
        methods = [*owner.jit_methods.values(), *(each for prop in owner.jit_props.values() for each in prop.values())]
        name, source = owner.class_name, [method.py_func for method in methods]
    else:
        owner, name = compiled, getattr(compiled, "__name__", type(compiled).__name__)
        source = [getattr(compiled, "__wrapped__", None)]
    digest = text(source)
    if _first_seen.setdefault(id(owner), (owner, digest))[1] != digest:
        raise ModelError(
            f"Something that {name!r} reads has changed since numba compiled it, and numba keeps the old value. "
            f"Define {name!r} again, or use numba.njit."
        )
