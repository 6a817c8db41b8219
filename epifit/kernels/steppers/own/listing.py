"""Straight-line code on lanes, as it is collected from a user's function."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from epifit.kernels.steppers.own.stops import Place, Why, stop_number

Kind = Literal["bool", "int", "product", "float"]
"""Whole numbers are held as doubles. A product of them may pass 2^53, and so lose its last digits."""

_MOST_COLLECTED = 12_000


class Untranslatable(Exception):
    """The function does something that lanes cannot, so it runs a particle at a time."""


@dataclass(frozen=True)
class Value:
    """A variable of 16 lanes. Unless it `varies`, it is the same at every step of a piece."""

    name: str
    kind: Kind
    varies: bool


def is_number(value: Any) -> bool:
    return isinstance(value, Value | int | float)


def sort_of(value: Any) -> str:
    """In the user's words."""
    if is_number(value):
        return "a number"
    if isinstance(value, np.ndarray) or getattr(value, "is_array", False):
        return "an array"
    if isinstance(value, list):
        return "a list"
    is_ours = type(value).__module__.startswith("epifit") or type(value) is object
    return "None" if value is None else "something else" if is_ours else f"a {type(value).__name__}"


def kind_of(value: Any) -> Kind:
    if isinstance(value, Value):
        return value.kind
    if not is_number(value):
        raise Untranslatable(f"{sort_of(value)} where a number is wanted")
    if isinstance(value, int) and abs(value) > 2**53:
        raise Untranslatable("a very large whole number")
    return "bool" if isinstance(value, bool) else "int" if isinstance(value, int) else "float"


def widest(*values: Any) -> Kind:
    order: list[Kind] = ["bool", "int", "product", "float"]
    return max(map(kind_of, values), key=order.index)


def plain(value: Any) -> Any:
    """Numpy's numbers as Python's."""
    return value.item() if isinstance(value, np.bool_ | np.integer | np.floating) else value


class Listing:
    """Each formula is computed once. `failed` marks the lanes in which the function has raised an error.

    `first_stop` is a single number, which tells of the first such error. The statement in hand is at `place`, and
    `active` gives the lanes that run it.
    """

    def __init__(self) -> None:
        self.failed: Value | bool = False
        self.first_stop: Value | None = None
        self.place: Place = ("", 0)
        self.places: dict[Place, int] = {}
        self.active: Callable[[], Value | bool] = lambda: True
        self.check_lines = 0
        self.suspect: list[Value | bool] = [False, False]  # lanes that may have failed: at every step, and at this
        self.tables: dict[str, str] = {}
        self._formulas: dict[Value, str] = {}
        self._checked: set[Value] = set()
        self._known: dict[str, Value] = {}

    def add(self, template: str, *parts: Value, kind: Kind = "float", varies: bool = False) -> Value:
        text = template.format(*(part.name for part in parts))
        if text not in self._known:
            self._known[text] = self._new(text, kind, varies or any(part.varies for part in parts))
        return Value(self._known[text].name, kind, self._known[text].varies)

    def draw(self, template: str, *parts: Value, kind: Kind) -> Value:
        return self._new(template.format(*(part.name for part in parts)), kind, True)

    def _new(self, text: str, kind: Kind, varies: bool) -> Value:
        if len(self._formulas) > _MOST_COLLECTED:
            raise Untranslatable("a loop that is long, or whose length is not fixed")
        value = Value(f"v{len(self._formulas)}", kind, varies)
        self._formulas[value] = text
        return value

    def number(self, value: Any) -> Value:
        kind = kind_of(value)
        if not isinstance(value, Value):
            text = repr(float(value)) if math.isfinite(value) else str(value).replace("inf", "math.inf")
            return self.add(f"double({text.replace('nan', 'math.nan')})", kind="int" if kind == "bool" else kind)
        return self.add("double({})", value, kind="int") if kind == "bool" else value

    def real(self, value: Any) -> Value | float:
        if isinstance(value, Value):
            return Value(self.number(value).name, "float", value.varies)
        kind_of(value)
        return float(value)

    def mask(self, value: Any) -> Value:
        if kind_of(value) == "bool" and isinstance(value, Value):
            return value
        if isinstance(value, Value):
            return self.add("{} != 0.0", value, kind="bool")
        return self.add(f"flag({bool(value)})", kind="bool")

    def choose(self, mask: Value | bool, if_true: Any, if_false: Any) -> Any:
        if not isinstance(mask, Value):
            return if_true if mask else if_false
        kind = widest(if_true, if_false)
        convert = self.mask if kind == "bool" else self.number
        return self.add("select({}, {}, {})", mask, convert(if_true), convert(if_false), kind=kind)

    def both(self, a: Value | bool, b: Value | bool) -> Value | bool:
        if isinstance(a, Value) and isinstance(b, Value):
            return self.add("{} & {}", a, b, kind="bool")
        return (a if b else False) if isinstance(a, Value) else a and b

    def either(self, a: Value | bool, b: Value | bool) -> Value | bool:
        if isinstance(a, Value) and isinstance(b, Value):
            return self.add("{} | {}", a, b, kind="bool")
        return (True if b else a) if isinstance(a, Value) else a or b

    def negated(self, value: Any) -> Value:
        return self.add("~{}", self.mask(value), kind="bool")

    def fail(self, why: Why, where: Value | bool = True, result: Value | None = None) -> None:
        """A `result` is NaN in all the lanes that fail, which is quicker to see."""
        mask = self.mask(self.both(self.active(), where))
        if mask in self._checked:
            return
        self._checked.add(mask)
        self.check_lines += 6
        number = stop_number(self.places.setdefault(self.place, len(self.places)), why)
        self.first_stop = self.add(f"first_stop({{}}, {{}}, {number})", self.first_stop or self.add("0"), mask)
        self.failed = self.either(self.failed, mask)
        sign = self.add("{0} != {0}", result, kind="bool") if result else mask
        self.suspect[sign.varies] = self.either(self.suspect[sign.varies], sign)

    def table(self, numbers: np.ndarray) -> str:
        """The name of a constant array."""
        text = f"np.frombuffer(bytes.fromhex({numbers.astype(float).tobytes().hex()!r}))"
        return self.tables.setdefault(text, f"table_{len(self.tables)}")

    def lines(self, results: Iterable[Value]) -> tuple[list[str], list[str]]:
        """What the results need: first what is the same at every step, then the rest."""
        needed = {result.name for result in results}
        lines: tuple[list[str], list[str]] = [], []
        for value, text in reversed(self._formulas.items()):
            if value.name in needed:
                needed.update(re.findall(r"\bv\d+\b", text))
                lines[value.varies].append(f"{value.name} = {text}")
        return lines[0][::-1], lines[1][::-1]
