"""A user's own function as a part of a model, known by a hash of what it does."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from epifit.errors import ModelError


class UserFunction:
    """Holds the plain Python function, also where the user has decorated it with numba's `njit`."""

    def __init__(self, function: Callable[..., Any], arity: int) -> None:
        self.function = getattr(function, "py_func", function)
        if not callable(self.function):
            raise ModelError(f"{function!r:.60} is not a function.")
        self.name, self.arity = getattr(self.function, "__name__", type(self.function).__name__), arity
        try:
            inspect.signature(self.function).bind(*range(arity))
        except TypeError:
            raise ModelError(f"The function {self.name!r} must take {arity} arguments.") from None
        except ValueError:
            pass  # a function written in C may not tell its signature
        self.digest = hashlib.sha256(_describe(self.function, set()).encode()).hexdigest()

    def __repr__(self) -> str:
        return f"UserFunction({self.digest})"


def _describe(part: Any, seen: set[int]) -> str:
    """A function's code and the values that it reads, but not its place in a file or in memory."""
    part = getattr(part, "py_func", part)
    if isinstance(part, CodeType):
        return repr((part.co_code, part.co_names, [_describe(constant, seen) for constant in part.co_consts]))
    if inspect.isfunction(part) and id(part) not in seen:
        seen.add(id(part))
        scope = part.__globals__
        read = [scope[name] for name in _names(part.__code__) if name in scope]
        read += [cell.cell_contents for cell in part.__closure__ or ()] + list(part.__defaults__ or ())
        own = [
            _describe(each, seen) if getattr(each, "__globals__", scope) is scope else each.__name__ for each in read
        ]
        return repr((_describe(part.__code__, seen), own))
    if isinstance(part, functools.partial):
        return _describe([part.func, part.args, part.keywords], seen)
    if isinstance(part, np.ndarray):
        return repr((part.shape, hashlib.sha256(part.tobytes()).hexdigest()))
    if isinstance(part, dict):
        return repr({key: _describe(value, seen) for key, value in part.items()})
    if isinstance(part, list | tuple | set | frozenset):
        items = [_describe(item, seen) for item in part]
        return repr(sorted(items) if isinstance(part, set | frozenset) else items)
    if isinstance(part, ModuleType) or " at 0x" in repr(part):
        return str(getattr(part, "__name__", type(part).__name__))
    return repr(part)


def _names(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)),
    ]
