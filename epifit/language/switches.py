"""Where a formula jumps as time passes."""

from collections.abc import Iterable
from functools import lru_cache

import sympy

from epifit.language.functions import JUST_BEFORE, TIME, Comparison, Equal, Round, opened


def time_switches(formulas: Iterable[sympy.Expr]) -> dict[sympy.Expr, sympy.Expr]:
    """Each comparison that is linear in time, and the time at which it flips."""
    switches = {}
    for formula in formulas:
        if not formula.has(TIME):
            continue
        for comparison in sorted(formula.atoms(Comparison), key=sympy.default_sort_key):
            gap = opened(comparison.args[0] - comparison.args[1], TIME)
            if isinstance(comparison, Equal) or not gap.has(TIME) or not gap.is_polynomial(TIME):
                continue
            slope = gap.diff(TIME)
            if not slope.has(TIME):
                switches[comparison] = -gap.xreplace({TIME: sympy.S.Zero}) / slope
    return switches


def varies_smoothly(formula: sympy.Expr) -> bool:
    """True if time acts in the formula other than through linear switches."""
    frozen = dict.fromkeys(time_switches([formula]), sympy.Dummy())
    return bool(formula.xreplace(frozen).has(TIME))


def jumps(formulas: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """Every comparison and rounding that holds time, inner ones too. `%` is written with one."""
    found = {part for formula in formulas if formula.has(TIME) for part in formula.atoms(Comparison, Round)}
    return sorted((part for part in found if part.has(TIME)), key=sympy.default_sort_key)


def is_instant(part: sympy.Expr) -> bool:
    """True for an equality, such as time % 7 == 0, that holds at single moments and never for a while."""
    if not isinstance(part, Equal):
        return False
    gap = opened(part.args[0] - part.args[1], TIME)
    gap = gap.xreplace({jump: sympy.Dummy() for jump in jumps([gap])})
    return bool(gap.has(TIME) and gap.is_polynomial(TIME))


@lru_cache(maxsize=2**12)
def at_row(formula: sympy.Expr, in_switch: bool = False) -> sympy.Expr:
    """The formula as a row sees it: a switch at the row's own time has not happened yet.

    The row covers the time before it, so an observation then agrees with the rates that made its counts.
    """
    if not formula.has(TIME) or is_instant(formula):
        return formula
    if formula == TIME:
        return JUST_BEFORE if in_switch else TIME
    in_switch = in_switch or isinstance(formula, Comparison | Round)
    return formula.func(*(at_row(argument, in_switch) for argument in formula.args))
