"""All the slopes of a rate at the disease-free state in one pass over it, where differentiating takes one for each."""

from collections.abc import Collection, Mapping

import sympy

from epifit.language.evaluate import names_in
from epifit.language.functions import Comparison, Grouped
from epifit.language.mixing import scaled

State = Mapping[sympy.Symbol, sympy.Expr]


def slopes_at(rate: sympy.Expr, infected: Collection[str], state: State) -> dict[str, sympy.Expr] | None:
    """By compartment. None if one acts through more than sums, products and powers: through a guard, for example."""
    parts: dict[str, list[sympy.Expr]] = {}

    def is_moving(formula: sympy.Expr) -> bool:
        return any(name in infected for name in names_in(formula))

    def descend(formula: sympy.Expr, factor: sympy.Expr) -> bool:
        """`factor` is the rate's slope in this part of it."""
        if formula.is_Symbol:
            parts.setdefault(formula.name, []).append(factor)
            return True
        moving = [part for part in formula.args if is_moving(part)]
        if formula.is_Add or isinstance(formula, Grouped):
            return all(descend(part, factor) for part in moving)
        if formula.is_Mul:
            return all(descend(part, _times_others(factor, formula, part, state)) for part in moving)
        if formula.is_Pow and moving == [formula.base]:
            slope = formula.exp * formula.base.xreplace(state) ** (formula.exp - 1)
            return descend(formula.base, factor * slope)
        # As in I / maximum(N, 1), whose divisor cannot matter while I is 0.
        return bool(factor == 0 and not formula.has(Comparison))

    if is_moving(rate) and not descend(rate, sympy.S.One):
        return None
    return {name: sympy.Add(*own) for name, own in parts.items()}


def _times_others(factor: sympy.Expr, product: sympy.Expr, part: sympy.Expr, state: State) -> sympy.Expr:
    others = [other.xreplace(state) for other in product.args if other is not part]
    return scaled(others[0], factor) if len(others) == 1 and others[0].is_Number else sympy.Mul(factor, *others)
