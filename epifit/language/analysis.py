"""What can be proved about a model's formulas without running it."""

from collections.abc import Collection, Mapping

import sympy

from epifit.language.evaluate import names_in
from epifit.language.functions import Bump, Comparison, Grouped, Maximum, Minimum, Round, Where
from epifit.language.spec import ModelSpec


def is_nonnegative(formula: sympy.Expr, spec: ModelSpec) -> bool:
    """True only if the domains of states and parameters rule out a negative value."""

    def proved(part: sympy.Expr) -> bool:
        if part.is_number:
            return bool(part.is_nonnegative)
        if part.is_Symbol:
            return part.name in spec.never_negative
        if isinstance(part, Comparison | Bump | sympy.exp):
            return True
        if isinstance(part, Maximum):
            return any(map(proved, part.args))
        if isinstance(part, Where):
            return all(map(proved, part.args[1:]))
        if part.is_Pow:
            return proved(part.base)
        if part.is_Add and len(part.args) == 2 and (complement := 1 - part).is_Symbol:
            return any(each.name == complement.name and each.domain.high <= 1 for each in spec.parameters)
        return isinstance(part, sympy.Add | sympy.Mul | Grouped | Minimum | Round) and all(map(proved, part.args))

    return proved(formula)


def is_conserved(formula: sympy.Expr, changes: Collection[Mapping[str, object]]) -> bool:
    """True if none of the changes can alter the formula, as no flow alters S + I + R."""
    moving = {name for change in changes for name in change}

    def conserved(part: sympy.Expr) -> bool:
        if not names_in(part) & moving:
            return True
        if part.is_Add:
            terms = part.as_coefficients_dict()
            linear = {term.name: weight for term, weight in terms.items() if term.is_Symbol}
            balanced = all(sum(linear.get(name, 0) * step for name, step in change.items()) == 0 for change in changes)
            return balanced and all(conserved(term) for term in terms if not term.is_Symbol)
        return not part.is_Symbol and all(map(conserved, part.args))

    return conserved(formula)


def fits_single(formula: sympy.Expr) -> bool:
    """False if a part could leave the range of single precision while the whole stays within it.

    Only exponentials and steep powers go that far. As one factor of a term, they take the term with them.
    """
    if not _has_steep_part(formula):
        return True
    if _is_steep(formula):
        return not any(map(_has_steep_part, formula.args))
    if formula.is_Mul and sum(map(_has_steep_part, formula.args)) > 1:
        return False
    if isinstance(formula, Where) and _has_steep_part(formula.args[0]):
        return False
    return isinstance(formula, sympy.Add | sympy.Mul | Grouped | Where) and all(map(fits_single, formula.args))


def _is_steep(part: sympy.Expr) -> bool:
    return isinstance(part, sympy.exp) or (part.is_Pow and not (part.exp.is_number and abs(part.exp) <= 2))


def _has_steep_part(formula: sympy.Expr) -> bool:
    return any(map(_is_steep, sympy.preorder_traversal(formula)))
