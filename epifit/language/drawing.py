"""Events that happen a given number of times, such as the day's tests."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import sympy

from epifit.errors import ModelError
from epifit.language.declarations import Declarations, checked_name
from epifit.language.expression import Expression, Value, as_sympy
from epifit.language.functions import (
    INTERVAL_END,
    INTERVAL_START,
    AtMost,
    Less,
    Where,
)
from epifit.language.spec import (
    Draw,
    Option,
)


@dataclass(frozen=True, eq=False)
class Choice:
    """One way a draw can fall: a member of `source` moves to `to`, or leaves the model if `to` is None.

    Each member is picked in proportion to `weight`, and only while every choice of a higher
    `priority` is empty. `count` says how much the pick adds to counters.
    """

    source: Expression
    to: Expression | None = None
    weight: Value = 1
    priority: int = 0
    count: Mapping[Expression, Value] = field(default_factory=dict)


class Drawing(Declarations):
    def draw(
        self,
        name: str,
        count: Value,
        choices: Iterable[Choice],
        *,
        at: Value | None = None,
        if_empty: Literal["error", "skip"] = "error",
    ) -> None:
        """Exactly `count` events at the start of each step, or only of the step that holds the time `at`.

        Draws happen in the order declared. `if_empty` says what happens when nobody is left to pick.
        """
        options = tuple(self._option(choice, f"A choice of {name!r}") for choice in choices)
        if not options:
            raise ModelError(f"Draw {name!r} has no choices.")
        if if_empty not in ("error", "skip"):
            raise ModelError(f"if_empty of draw {name!r} must be 'error' or 'skip', not {if_empty!r}.")
        self._draws.append(Draw(checked_name(name), _due(name, count, at), options, if_empty))

    def arrive(self, name: str, count: Value, to: Expression, *, at: Value | None = None) -> None:
        """Exactly `count` arrivals from outside, timed and ordered like a draw."""
        option = Option(sympy.S.One, 0, {self._state(to, f"Arrival {name!r}", "compartment"): sympy.S.One})
        self._draws.append(Draw(checked_name(name), _due(name, count, at), (option,), "error"))

    def _option(self, choice: Choice, purpose: str) -> Option:
        self._state(choice.source, purpose, "compartment")
        change = {name: sympy.Integer(step) for name, step in self._move(choice.source, choice.to, purpose).items()}
        if not isinstance(choice.count, Mapping):
            raise ModelError(f"{purpose} must say how much it adds to each counter, as in count={{tests: 1}}.")
        for counter, amount in choice.count.items():
            change[self._state(counter, purpose, "counter")] = as_sympy(amount, purpose)
        source = choice.source.formula
        weight = as_sympy(choice.weight, purpose) * source
        if source not in sympy.Mul.make_args(weight):  # a weight of 1 / source has cancelled it
            weight = Where(Less(0, source), weight, 0)
        return Option(weight, choice.priority, change, source.name)


def _due(name: str, count: Value, at: Value | None) -> sympy.Expr:
    due = as_sympy(count, f"The count of {name!r}")
    if at is None:
        return due
    time = as_sympy(at, f"The time of {name!r}")
    return Where(Less(INTERVAL_START, time) * AtMost(time, INTERVAL_END), due, 0)
