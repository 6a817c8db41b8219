"""The functions and special symbols that a model's sympy expressions may hold.

Sympy's own `Piecewise` and `Max` reason about their arguments, which is slow and reshapes the
user's expression. These stay as written. Comparisons are numbers: 1 if true, 0 if false.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import sympy
from scipy import special

TIME = sympy.Symbol("time")
FINAL_TIME = sympy.Symbol("final_time")
INTERVAL_START = sympy.Symbol("interval_start")
INTERVAL_END = sympy.Symbol("interval_end")
RESERVED = frozenset({TIME, FINAL_TIME, INTERVAL_START, INTERVAL_END})


class Function(sympy.Function):
    """A function with a numpy implementation and a way of being written."""

    numeric: ClassVar[Callable[..., Any]]
    text: ClassVar[str]

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        if all(arg.is_Number for arg in args):
            value = float(cls.numeric(*map(float, args)))
            return sympy.Integer(value) if value.is_integer() else sympy.Float(value)
        return None

    def _sympystr(self, printer: Any) -> str:
        return self.text.format(*map(printer.doprint, self.args))


class Comparison(Function):
    """1 where the comparison holds, otherwise 0."""

    operator: ClassVar[str]

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Less(Comparison):
    operator, text = "<", "({} < {})"
    numeric = staticmethod(lambda a, b: 1.0 * (a < b))


class AtMost(Comparison):
    operator, text = "<=", "({} <= {})"
    numeric = staticmethod(lambda a, b: 1.0 * (a <= b))


class Equal(Comparison):
    operator, text = "==", "({} == {})"
    numeric = staticmethod(lambda a, b: 1.0 * (a == b))


class Where(Function):
    text = "where({}, {}, {})"
    numeric = staticmethod(lambda condition, a, b: np.where(condition != 0, a, b))

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        condition, a, b = args
        if condition.is_Number:
            return b if condition.is_zero else a
        return a if a == b else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return Where(self.args[0], int(argindex == 2), int(argindex == 3))


class Minimum(Function):
    text = "minimum({}, {})"
    numeric = staticmethod(np.minimum)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return Where(AtMost(*self.args), int(argindex == 1), int(argindex == 2))


class Maximum(Function):
    text = "maximum({}, {})"
    numeric = staticmethod(np.maximum)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return Where(AtMost(*self.args), int(argindex == 2), int(argindex == 1))


class Round(Function):
    """To the nearest whole number, halves to even."""

    text = "round({})"
    numeric = staticmethod(np.rint)


class XLogY(Function):
    """x log y, and 0 where x is 0."""

    text = "xlogy({}, {})"
    numeric = staticmethod(special.xlogy)


class LogGamma(Function):
    text = "lgamma({})"
    numeric = staticmethod(special.gammaln)
