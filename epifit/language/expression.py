"""Arithmetic on a model's symbols."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable
from functools import reduce

import sympy

from epifit.errors import ModelError
from epifit.language import as_written, functions
from epifit.language.stratified import Stratified, elementwise


def as_sympy(value: object, purpose: str = "An expression") -> sympy.Expr:
    """The formula behind an expression or a number. Text is refused, so that it is never evaluated."""
    if isinstance(value, Expression):
        return value.formula
    if isinstance(value, numbers.Real) and math.isfinite(number := float(value)):
        return sympy.Integer(number) if number.is_integer() else sympy.Float(number)
    raise ModelError(f"{purpose} must be a finite number or arithmetic on the model's symbols, not {value!r}.")


def _operator(combine: Callable[[sympy.Expr, sympy.Expr], sympy.Expr]) -> Callable[[Expression, Value], Expression]:
    def method(self: Expression, other: Value) -> Expression:
        if isinstance(other, Stratified):
            return NotImplemented
        # Printing a long formula is slow, so it is done only for the error.
        is_sound = isinstance(other, Expression) or (isinstance(other, numbers.Real) and math.isfinite(other))
        return Expression(combine(self.formula, as_sympy(other, "" if is_sound else f"What is combined with {self}")))

    return method


def _comparison(compare: Callable[[sympy.Expr, sympy.Expr], sympy.Expr]) -> Callable[[Expression, Value], Expression]:
    return _operator(lambda a, b: compare(as_written.divided(a), as_written.divided(b)))


class Expression:
    """A formula in a model's symbols. A comparison is worth 1 or 0; combine them with &, | and ~."""

    __slots__ = ("formula",)
    __array_ufunc__ = None  # numpy scalars then defer to the reflected operators

    def __init__(self, formula: sympy.Expr) -> None:
        self.formula = formula

    __add__ = __radd__ = _operator(lambda a, b: a + b)
    __mul__ = __rmul__ = __and__ = __rand__ = _operator(as_written.product)
    __sub__ = _operator(as_written.difference)
    __rsub__ = _operator(lambda a, b: as_written.difference(b, a))
    __truediv__ = _operator(as_written.quotient)
    __rtruediv__ = _operator(lambda a, b: b / a)
    __pow__ = _operator(as_written.power)
    __rpow__ = _operator(lambda a, b: as_written.power(b, a))
    __mod__ = _operator(as_written.remainder)
    __or__ = __ror__ = _operator(functions.Maximum)
    __lt__ = _comparison(functions.Less)
    __le__ = _comparison(functions.AtMost)
    __gt__ = _comparison(lambda a, b: functions.Less(b, a))
    __ge__ = _comparison(lambda a, b: functions.AtMost(b, a))
    __eq__ = _comparison(functions.Equal)  # type: ignore[assignment]
    __ne__ = _comparison(lambda a, b: functions.Equal(functions.Equal(a, b), 0))  # type: ignore[assignment]

    def __neg__(self) -> Expression:
        return Expression(-self.formula)

    def __invert__(self) -> Expression:
        return Expression(functions.Equal(self.formula, 0))

    def __abs__(self) -> Expression:
        return maximum(self, -self)

    def __round__(self) -> Expression:
        return Expression(functions.Round(as_written.divided(self.formula)))

    def __hash__(self) -> int:
        return hash(self.formula)

    def __bool__(self) -> bool:
        raise ModelError(
            f"{self} has no value until the model runs, so Python's if, and, or, min and max cannot use it. "
            "Use epifit.where(condition, a, b), &, |, epifit.minimum and epifit.maximum."
        )

    def __float__(self) -> float:
        raise ModelError(f"{self} has no value until the model runs. Use epifit.exp, epifit.log and the like on it.")

    def __repr__(self) -> str:
        return str(sympy.sstr(self.formula, full_prec=False))


type Value = Expression | float


@elementwise
def where(condition: Value, if_true: Value, if_false: Value) -> Expression:
    """`if_true` where the condition holds, otherwise `if_false`."""
    return Expression(functions.Where(*map(as_sympy, (condition, if_true, if_false))))


@elementwise
def minimum(first: Value, *others: Value) -> Expression:
    return Expression(reduce(functions.Minimum, map(as_sympy, (first, *others))))


@elementwise
def maximum(first: Value, *others: Value) -> Expression:
    return Expression(reduce(functions.Maximum, map(as_sympy, (first, *others))))


@elementwise
def exp(value: Value) -> Expression:
    return Expression(as_written.exponential(as_sympy(value)))


@elementwise
def log(value: Value) -> Expression:
    return Expression(sympy.log(as_sympy(value)))


@elementwise
def sqrt(value: Value) -> Expression:
    return Expression(sympy.sqrt(as_sympy(value)))


@elementwise
def sin(value: Value) -> Expression:
    return Expression(sympy.sin(as_sympy(value)))


@elementwise
def cos(value: Value) -> Expression:
    return Expression(sympy.cos(as_sympy(value)))


@elementwise
def floor(value: Value) -> Expression:
    return Expression(functions.Floor(as_written.divided(as_sympy(value))))


def total(terms: Iterable[Value]) -> Expression:
    """As `sum`, in time linear in the number of terms."""
    return Expression(sympy.Add(*map(as_sympy, terms)))


def periodic_splines(time: Value, period: float, count: int) -> tuple[Expression, ...]:
    """Periodic cubic B-splines that sum to 1. The first peaks at time 0, the others evenly through the period."""
    if not isinstance(count, numbers.Integral) or count < 4 or not period > 0:
        raise ModelError(f"Periodic splines need a period above 0 and a count of at least 4, not {period} and {count}.")
    return tuple(Expression(functions.Bump(as_sympy(time) / period - index / count, count)) for index in range(count))
