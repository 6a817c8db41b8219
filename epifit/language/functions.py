"""The functions and special symbols that a model's sympy expressions may hold.

Sympy's own `Piecewise` and `Max` reason about their arguments, which is slow and reshapes the
user's expression. These stay as written. Comparisons are numbers: 1 if true, 0 if false.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import sympy
from scipy import special
from sympy.printing.precedence import precedence

from epifit.language.spectral import sparse_radius

_LARGEST_DENSE = 100

TIME = sympy.Symbol("time")
FINAL_TIME = sympy.Symbol("final_time")
INTERVAL_START = sympy.Symbol("interval_start")
INTERVAL_END = sympy.Symbol("interval_end")
RESERVED = frozenset({TIME, FINAL_TIME, INTERVAL_START, INTERVAL_END})
JUST_BEFORE = sympy.Symbol("time\tjust before")
"""The last moment of a row's interval."""
UNIT = sympy.Symbol("panel unit")
"""The covariate that numbers a panel's units."""


class Function(sympy.Function):
    """A function with a numpy implementation and a way of being written."""

    numeric: ClassVar[Callable[..., Any]]
    text: ClassVar[str]

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        if all(arg.is_Number or (arg.is_number and arg.is_extended_real) for arg in args):
            value = float(cls.numeric(*map(float, args)))
            return sympy.Integer(value) if value.is_integer() else sympy.Float(value)
        return None

    def _sympystr(self, printer: Any) -> str:
        return self.text.format(*map(printer.doprint, self.args))


class Grouped(Function):
    """Brackets that sympy cannot open. It would write exp(t - 800.5) as 0 * exp(t), and (x / k)**9 as x**9 / k**9.

    A quotient within them is computed by one division, so that 3 / 10 is not 3 * 0.1, which exceeds 0.3.
    """

    text = "{}"
    numeric = staticmethod(lambda value: value)

    @property
    def precedence(self) -> int:
        """So that it prints as what it holds."""
        return int(precedence(self.args[0]))

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One


def opened(formula: sympy.Expr, around: sympy.Symbol | None = None) -> sympy.Expr:
    """Without its brackets, or without those around this symbol."""
    return formula.replace(
        lambda part: isinstance(part, Grouped) and (around is None or part.has(around)), lambda part: part.args[0]
    )


def as_quotient(formula: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """A product's numerator and denominator. Anything else is over 1."""
    above, below = [], []
    for factor in sympy.Mul.make_args(formula):
        if factor.is_Rational:
            above.append(sympy.Integer(factor.p))
            below.append(sympy.Integer(factor.q))
        elif factor.is_Pow and factor.exp == -1:
            below.append(factor.base)
        else:
            above.append(factor)
    return sympy.Mul(*above), sympy.Mul(*below)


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

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class Floor(Round):
    text = "floor({})"
    numeric = staticmethod(np.floor)


def _bump(turns: Any, knots: Any) -> Any:
    distance = knots * np.abs(turns - np.rint(turns))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


class Bump(Function):
    """A cubic B-spline that peaks at every whole number of turns, with so many knots a turn."""

    text = "bspline({}, {})"
    numeric = staticmethod(_bump)


def _spectral_radius(size: Any, *entries: Any) -> Any:
    def one(*values: float) -> float:
        if size > _LARGEST_DENSE and (found := sparse_radius(int(size), np.reshape(values, (-1, 4)))) is not None:
            return found
        matrices = np.zeros((2, int(size), int(size)))
        for which, row, column, value in np.reshape(values, (-1, 4)):
            matrices[int(which), int(row), int(column)] = value
        try:
            return float(np.abs(np.linalg.eigvals(np.linalg.solve(matrices[1], matrices[0]))).max())
        except np.linalg.LinAlgError:
            return np.nan

    return np.apply_along_axis(lambda values: one(*values), 0, np.array(np.broadcast_arrays(*entries), float))


class SpectralRadius(Function):
    """Of F V^-1. After the size come the entries, in fours: 0 for F or 1 for V, row, column, value."""

    text = "the spectral radius of the next-generation matrix of order {}"
    numeric = staticmethod(_spectral_radius)


class XLogY(Function):
    """x log y, and 0 where x is 0."""

    text = "xlogy({}, {})"
    numeric = staticmethod(special.xlogy)


class LogGamma(Function):
    text = "lgamma({})"
    numeric = staticmethod(special.gammaln)


# In standard deviations: a point that stands for infinity, and an interval across which the density is level.
FARTHEST, NARROW = 1e50, 1e-5


def _log_normal_mass(low: Any, high: Any) -> Any:
    low, high = np.clip(low, -FARTHEST, FARTHEST), np.clip(high, -FARTHEST, FARTHEST)
    near, far = np.where(low + high < 0, -high, low), np.where(low + high < 0, -low, high)
    width, middle = far - near, (far + near) / 2
    with np.errstate(all="ignore"):
        beyond = special.log_ndtr(-near)
        wide = beyond + np.log(-np.expm1(special.log_ndtr(-far) - beyond))
        narrow = np.log(width / np.sqrt(2 * np.pi)) - middle**2 / 2
    return np.where(width * (1 + middle) < NARROW, narrow, wide)


class LogNormalMass(Function):
    """log P(low < Z < high) for a standard normal Z."""

    text, lanes = "log_normal_mass({}, {})", "log_normal_mass"
    numeric = staticmethod(_log_normal_mass)


class LogAddExp(Function):
    text, lanes = "log(exp({}) + exp({}))", "log_add_exp"
    numeric = staticmethod(np.logaddexp)
