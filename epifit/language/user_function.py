"""A user's own function as a part of a model."""

import inspect
from collections.abc import Callable
from typing import Any

from epifit.errors import ModelError


class UserFunction:
    """Holds the plain Python function, also where the user has decorated it with numba's `njit`."""

    def __init__(self, function: Callable[..., Any], arity: int) -> None:
        self.function: Any = getattr(function, "py_func", function)
        if not callable(self.function):
            raise ModelError(f"{function!r:.60} is not a function.")
        self.name, self.arity = getattr(self.function, "__name__", type(self.function).__name__), arity
        try:
            inspect.signature(self.function).bind(*range(arity))
        except TypeError:
            raise ModelError(f"The function {self.name!r} must take {arity} arguments.") from None
        except ValueError:
            pass  # a function written in C may not tell its signature
