"""Bounds on a formula over a window of time, by interval arithmetic. Thinning needs a rate's upper bound."""

import math

import sympy

from epifit.language.analysis import is_nonnegative
from epifit.language.functions import (
    TIME,
    AtMost,
    Bump,
    Comparison,
    Equal,
    Grouped,
    Less,
    Maximum,
    Minimum,
    Round,
    Where,
)
from epifit.language.spec import ModelSpec

WINDOW_START, WINDOW_END = sympy.Symbol("window\tstart"), sympy.Symbol("window\tend")

Bounds = tuple[sympy.Expr, sympy.Expr]

_TURN = 2 * math.pi


def bounds(formula: sympy.Expr, spec: ModelSpec) -> Bounds:
    """The least and greatest values that the formula can take from `WINDOW_START` to `WINDOW_END`, or wider."""
    if not formula.has(TIME):
        return formula, formula
    if formula == TIME:
        return WINDOW_START, WINDOW_END
    if isinstance(formula, Grouped):
        return bounds(formula.args[0], spec)
    if formula.is_Mul:
        return _product(formula, spec)
    if formula.is_Pow:
        return _power(formula, spec)
    lows, highs = zip(*(bounds(argument, spec) for argument in formula.args), strict=True)
    if isinstance(formula, sympy.exp):
        return sympy.exp(Grouped(lows[0])), sympy.exp(Grouped(highs[0]))
    if isinstance(formula, sympy.Add | sympy.log | Minimum | Maximum | Round):
        return formula.func(*lows), formula.func(*highs)
    if isinstance(formula, Less | AtMost):
        return formula.func(highs[0], lows[1]), formula.func(lows[0], highs[1])
    if isinstance(formula, Equal):
        surely = AtMost(highs[0], lows[1]) * AtMost(highs[1], lows[0])
        return surely, AtMost(lows[0], highs[1]) * AtMost(lows[1], highs[0])
    if isinstance(formula, Where):
        surely, possibly = bounds(_truth(formula.args[0]), spec)
        return (
            Where(surely, lows[1], Where(possibly, Minimum(*lows[1:]), lows[2])),
            Where(surely, highs[1], Where(possibly, Maximum(*highs[1:]), highs[2])),
        )
    if isinstance(formula, Bump):
        nearest, farthest = _from_peak(lows[0], highs[0])
        return Bump(farthest, formula.args[1]), Bump(nearest, formula.args[1])
    peak = 0.25 if isinstance(formula, sympy.sin) else 0
    nearest, farthest = _from_peak(lows[0] / _TURN - peak, highs[0] / _TURN - peak)
    return sympy.cos(_TURN * farthest), sympy.cos(_TURN * nearest)


def _from_peak(low: sympy.Expr, high: sympy.Expr) -> Bounds:
    """How near to a whole number of turns the window comes, and how far. Waves and splines fall away from there."""
    middle, reach = (low + high) / 2, (high - low) / 2
    distance = Maximum(middle - Round(middle), Round(middle) - middle)
    return Maximum(distance - reach, 0), Minimum(distance + reach, 0.5)


def _truth(condition: sympy.Expr) -> sympy.Expr:
    return condition if isinstance(condition, Comparison) else Less(0, condition**2)


def _product(formula: sympy.Expr, spec: ModelSpec) -> Bounds:
    steady, varying = formula.as_independent(TIME, as_Add=False)
    low, high = bounds(sympy.Mul.make_args(varying)[0], spec)
    for factor in sympy.Mul.make_args(varying)[1:]:
        corners = [a * b for a in (low, high) for b in bounds(factor, spec)]
        low, high = (pick(pick(*corners[:2]), pick(*corners[2:])) for pick in (Minimum, Maximum))
    if is_nonnegative(steady, spec):
        return steady * low, steady * high
    return Minimum(steady * low, steady * high), Maximum(steady * low, steady * high)


def _power(formula: sympy.Expr, spec: ModelSpec) -> Bounds:
    base, exponent = formula.args
    if exponent.has(TIME):
        low, high = bounds(exponent * sympy.log(base), spec)
        return sympy.exp(Grouped(low)), sympy.exp(Grouped(high))
    low, high = bounds(base, spec)
    ends = Grouped(low) ** exponent, Grouped(high) ** exponent
    holds_zero = Less(low, 0) * Less(0, high)
    return (
        Where(holds_zero, Minimum(Minimum(*ends), 0), Minimum(*ends)),
        Where(holds_zero * Less(exponent, 0), sympy.oo, Maximum(*ends)),
    )
