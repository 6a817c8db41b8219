"""A user's own function as a part of a model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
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

    def keywords(self, names: Sequence[str]) -> list[str] | None:
        """The function's own names for these arguments, which follow its first; None if their order will do.

        A name that the function has goes to that argument. The others fill what is left, in order.
        """
        own = self._names()
        if all(name not in own or own.index(name) == place for place, name in enumerate(names)):
            return None
        left = iter(name for name in own if name not in names)
        found = [name if name in own else next(left, name) for name in names]
        try:
            inspect.signature(self.function).bind(0, **dict.fromkeys(found))
        except TypeError as error:
            raise ModelError(f"The function {self.name!r} cannot be given {', '.join(names)}: {error}.") from None
        return found

    def in_order(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """As the function lists them."""
        if not (keywords := self.keywords([*arguments])):
            return dict(arguments)
        places = dict(zip(arguments, map(self._names().index, keywords), strict=True))
        return {name: arguments[name] for name in sorted(arguments, key=places.__getitem__)}

    def call(self, first: Any, arguments: Mapping[str, Any]) -> Any:
        """As plain Python."""
        if keywords := self.keywords([*arguments]):
            return self.function(first, **dict(zip(keywords, arguments.values(), strict=True)))
        return self.function(first, *arguments.values())

    def _names(self) -> list[str]:
        try:
            listed = [*inspect.signature(self.function).parameters.values()][1:]
        except ValueError:
            return []
        return [each.name for each in listed if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
