"""Evaluates formulas with numpy, for everything outside the hot loop."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from epifit.language.functions import Function, as_quotient

Scope = Mapping[str, Any]

_NUMPY: dict[type, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: np.float_power,
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
}


@lru_cache(maxsize=2**16)
def evaluator(formula: sympy.Expr) -> Callable[[Scope], Any]:
    """A function from values by name, numbers or arrays, to the formula's value."""
    if formula.is_Symbol:
        name = formula.name
        return lambda scope: scope[name]
    if formula.is_number:
        constant = float(formula) if formula.is_extended_real else math.nan
        return lambda scope: constant
    if (formula.is_Mul or formula.is_Pow) and (parts := as_quotient(formula))[1] != 1:
        above, below = map(evaluator, parts)
        return lambda scope: np.divide(above(scope), below(scope))
    function = formula.numeric if isinstance(formula, Function) else _NUMPY[formula.func]
    arguments = [evaluator(argument) for argument in formula.args]
    return lambda scope: function(*[argument(scope) for argument in arguments])


def evaluate(formula: sympy.Expr, scope: Scope) -> Any:
    """The formula's value; NaN or infinity, without a warning, where it has none."""
    with np.errstate(all="ignore"):
        return evaluator(formula)(scope)


def names_in(*formulas: sympy.Expr) -> set[str]:
    return {symbol.name for formula in formulas for symbol in formula.free_symbols}
