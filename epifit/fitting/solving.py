"""Solves a derived quantity's formula for a parameter, and finds a range that holds all its values."""

import numpy as np
import sympy

from epifit.inference.space import Axis, Space
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import Function, Maximum, Minimum, opened
from epifit.language.parameters import DOMAINS, Parameter

_POINTS = 2000
# How far a range reaches beyond the values that were seen, if they prove nothing; and how far towards a pole.
_MARGIN, _NEAR_POLE = 1e3, 1e9


def solve(space: Space, name: str, formula: sympy.Expr, for_step_function: bool) -> tuple[Axis, sympy.Expr] | None:
    """For a parameter of which the formula is a ratio of linear functions, which it never is of a rounded one."""
    if for_step_function and not all(isinstance(part, Minimum | Maximum) for part in opened(formula).atoms(Function)):
        return None
    for axis in space:
        if equation := _linear_equation(formula, axis.name, name):
            return axis, -equation[0] / equation[1]
    return None


def _linear_equation(formula: sympy.Expr, unknown: str, name: str) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The constant and the slope of an expression that is 0 where the formula has the named value."""
    symbol = sympy.Symbol(unknown)
    formula = opened(formula, symbol)
    top, bottom = formula.as_numer_denom()
    equation = top - sympy.Symbol(name) * bottom
    if any(part.has(symbol) for part in formula.atoms(Function)):
        return None
    slope = equation.diff(symbol)
    return (equation.xreplace({symbol: sympy.S.Zero}), slope) if slope != 0 and not slope.has(symbol) else None


def _scattered(space: Space) -> dict[str, np.ndarray]:
    """Corners of the ranges, then as many points within them."""
    rng = np.random.default_rng(0)
    return {axis.name: np.r_[rng.choice(axis.limits, _POINTS), axis.at(rng.random(_POINTS))] for axis in space}


def has_pole(formula: sympy.Expr, values: dict[str, np.ndarray]) -> bool:
    """Whether its denominator has both signs among these values, so that it passes through infinity."""
    bottom = np.asarray(evaluate(opened(formula).as_numer_denom()[1], values))
    return bool((bottom > 0).any() and (bottom < 0).any())


def has_pole_within(space: Space, formula: sympy.Expr) -> bool:
    return has_pole(formula, _scattered(space))


def derived_axis(space: Space, name: str, formula: sympy.Expr) -> Axis:
    """The range may be too wide, since a value that no parameters give is found to be so, but never too narrow."""
    values = evaluate(formula, _scattered(space))
    low, high = (float(extreme(values[np.isfinite(values)])) for extreme in (np.min, np.max))
    if has_pole_within(space, formula):
        high = _NEAR_POLE * (float(np.nanmedian(np.abs(values[_POINTS:]))) or 1)
        low = -high
    # A ratio of linear functions of each parameter has its extremes at corners.
    elif not (np.isfinite(values).all() and all(_linear_equation(formula, each, name) for each in names_in(formula))):
        margin = _MARGIN * (high - low)
        low, high = low / _MARGIN if low >= 0 else low - margin, high + margin
    return Axis(Parameter(name, low, DOMAINS["positive" if low > 0 else "real"]), low, high, 0.0)
