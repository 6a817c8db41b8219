"""Arithmetic that keeps the user's brackets and divisions wherever sympy's own form would give another number."""

import sympy

from epifit.language.functions import TIME, Floor, Grouped, as_quotient


def product(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
    return _kept_whole(first, second) * _kept_whole(second, first)


def quotient(above: sympy.Expr, below: sympy.Expr) -> sympy.Expr:
    return _kept_whole(above, 1 / below) / below


def difference(first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
    """So that 1 - X / 10 is 0 at 10."""
    first, second = (
        Grouped(side) if side.is_Mul and _is_inexact(side.as_coeff_Mul(rational=True)[0]) else side
        for side in (first, second)
    )
    return first - second


def remainder(above: sympy.Expr, below: sympy.Expr) -> sympy.Expr:
    return above - below * Floor(divided(quotient(above, below)))


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    return (Grouped(base) if base.is_Mul and exponent not in (1, -1) else base) ** exponent


def exponential(exponent: sympy.Expr) -> sympy.Expr:
    return sympy.exp(exponent if exponent.is_Atom else Grouped(exponent))


def divided(formula: sympy.Expr) -> sympy.Expr:
    """For what is compared or rounded, where the last bit decides a tie. Switches of time are placed otherwise."""
    terms = sympy.Add.make_args(formula)
    return sympy.Add(*(Grouped(t) if t.is_Mul and not t.has(TIME) and as_quotient(t)[1] != 1 else t for t in terms))


def _kept_whole(formula: sympy.Expr, factor: sympy.Expr) -> sympy.Expr:
    """Multiplied out, 0.1 * (100 - X) is not 0 at 100, nor (X + 2) / 3 a whole number at 7."""
    if not formula.is_Add or not factor.is_Number or factor.is_Integer:
        return formula
    may_cancel = any(term.could_extract_minus_sign() for term in formula.args)
    return Grouped(formula) if may_cancel or _is_inexact(factor) else formula


def _is_inexact(number: sympy.Expr) -> bool:
    """True for a fraction whose denominator is no power of 2."""
    return bool(number.is_Rational and number.q & (number.q - 1))
