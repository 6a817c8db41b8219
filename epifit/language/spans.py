"""What a formula can be, and what it depends on, when each name lies within a span. Interval arithmetic on numbers."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import sympy

from epifit.language.evaluate import evaluate, evaluator
from epifit.language.functions import AtMost, Equal, Grouped, Less, Maximum, Minimum, Round, Where
from epifit.language.of_unit import OfUnit


class Span(NamedTuple):
    """The value lies from `low` to `high`, and changes with no name outside `reads`."""

    low: float = -math.inf
    high: float = math.inf
    reads: frozenset[str] = frozenset()

    @property
    def is_constant(self) -> bool:
        return self.low == self.high

    @property
    def is_zero(self) -> bool:
        return self.low == self.high == 0

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0


def span_of(values: Any, reads: Iterable[str] = ()) -> Span:
    """The narrowest that holds these numbers. A NaN among them could be anything."""
    if any(map(math.isnan, values)):
        return Span(reads=frozenset(reads))
    low, high = float(min(values)), float(max(values))
    return Span(low, high, frozenset(() if low == high else reads))


class Spans:
    """Call it with a formula. `known` gives each name's span, and must not change while this is in use."""

    def __init__(self, known: Callable[[str], Span]) -> None:
        self._known = known
        self._found: dict[sympy.Expr, Span] = {}

    def __call__(self, formula: sympy.Expr) -> Span:
        if (found := self._found.get(formula)) is None:
            found = self._found[formula] = self._span(formula)
        return found

    def _span(self, formula: sympy.Expr) -> Span:
        if formula.is_Symbol:
            return self._known(formula.name)
        if formula.is_Atom:
            return span_of([evaluator(formula)({})])
        if isinstance(formula, Where):
            condition = self(formula.args[0])
            if condition.is_zero or condition.excludes_zero:
                return self(formula.args[1 + condition.is_zero])
        if isinstance(formula, OfUnit) and (unit := self(formula.args[0])).is_constant:
            return self(formula.args[1 + int(unit.low)])
        parts = [self(argument) for argument in formula.args]
        if formula.is_Mul and any(part.is_zero for part in parts):
            return Span(0, 0)
        extremes = self._quotient(formula) if formula.is_Mul else _extremes(formula, parts)
        return span_of(extremes, frozenset().union(*(part.reads for part in parts)))

    def _quotient(self, product: sympy.Expr) -> Any:
        """By one division, as the model computes it, since the last bit decides a tie."""
        above = below = (1.0, 1.0)
        for factor in product.args:
            if factor.is_Rational:
                above, below = _product(above, (float(factor.p),) * 2), _product(below, (float(factor.q),) * 2)
            elif factor.is_Pow and factor.exp == -1:
                below = _product(below, self(factor.base)[:2])
            else:
                above = _product(above, self(factor)[:2])
        return [math.nan] if below[0] <= 0 <= below[1] else [a / b for a in above for b in below]


def _extremes(formula: sympy.Expr, parts: list[Span]) -> Any:
    first, last = parts[0], parts[-1]
    if formula.is_Add:
        return sum(part.low for part in parts), sum(part.high for part in parts)
    if isinstance(formula, Grouped):
        return first[:2]
    if isinstance(formula, OfUnit):
        return [end for part in parts[1:] for end in part[:2]]
    if isinstance(formula, Where):
        return *parts[1][:2], *last[:2]
    if isinstance(formula, Less | AtMost):
        return formula.numeric(first.high, last.low), formula.numeric(first.low, last.high)
    if isinstance(formula, Equal):
        may = first.low <= last.high and last.low <= first.high
        return may and first.is_constant and last.is_constant, may
    if formula.is_Pow:
        return _power(first, last)
    if isinstance(formula, Minimum | Maximum | Round):
        rising: Callable[..., Any] = formula.numeric
        return rising(*(part.low for part in parts)), rising(*(part.high for part in parts))
    if isinstance(formula, sympy.exp | sympy.log) or (first.is_constant and len(parts) == 1):
        return evaluate(formula.func(sympy.Symbol("x")), {"x": np.array(first[:2])})
    return (-1, 1) if isinstance(formula, sympy.sin | sympy.cos) else [math.nan]


def _product(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    # An infinite end is a limit that is never reached, so 0 times it is 0.
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def _power(base: Span, exponent: Span) -> Any:
    is_whole = exponent.is_constant and float(exponent.low).is_integer()
    if not base.excludes_zero and (exponent.low < 0 or (base.low < 0 and not is_whole)):
        return [math.nan]
    if base.high < 0 and not is_whole:
        return [math.nan]
    with np.errstate(all="ignore"):
        return np.float_power.outer([*base[:2], *[0.0] * (not base.excludes_zero)], exponent[:2]).ravel()
