"""Matrices between strata, matched by label, and weighted sums in time linear in their terms."""

import numbers
from collections.abc import Sequence
from functools import cmp_to_key
from typing import Any

import numpy as np
import sympy

from epifit.errors import ModelError
from epifit.language.dimensions import Dimension, difference, listing
from epifit.language.functions import Grouped


def weights_by_row(matrix: Any, dimension: Dimension, purpose: str) -> dict[str, list[tuple[str, Any]]]:
    """For each row's label, its entries other than 0 with their columns' labels. An array is in the strata's order."""
    labels, size = dimension.declared, len(dimension.labels)
    if hasattr(matrix, "loc"):
        purpose += f" from {source}" if (source := matrix.attrs.get("source")) else ""
        rows = _positions(matrix.index, dimension, f"{purpose} and the strata differ in its rows")
        columns = _positions(matrix.columns, dimension, f"{purpose} and the strata differ in its columns")
    else:
        position = {label: index for index, label in enumerate(dimension.labels)}
        rows = columns = [position[label] for label in labels]
    weights = _as_array(matrix, purpose)
    if weights.shape != (size, size):
        raise ModelError(f"{purpose} must be {size} by {size}, but has the shape {weights.shape}.")
    found = {}
    for label, row in zip(labels, rows, strict=True):
        own = weights[row, columns]
        kept = np.flatnonzero([not isinstance(w, numbers.Real) or w != 0 for w in own] if own.dtype == object else own)
        found[label] = list(zip((labels[index] for index in kept), own[kept].tolist(), strict=True))
        for column, weight in found[label]:
            if not (hasattr(weight, "formula") or (isinstance(weight, numbers.Real) and np.isfinite(float(weight)))):
                raise ModelError(f"{purpose} has {weight!r} in row {label!r}, column {column!r}, which is no number.")
    return found


def _as_array(matrix: Any, purpose: str) -> np.ndarray:
    if isinstance(matrix, str) or hasattr(matrix, "header") or hasattr(matrix, "read_text"):
        raise ModelError(f"{purpose} must be an array or a DataFrame. Read a file or table with epifit.read_matrix.")
    if hasattr(matrix, "toarray"):
        return np.asarray(matrix.toarray())
    return np.asarray(matrix) if hasattr(matrix, "shape") else np.asarray(matrix, object)


def _positions(side: Sequence[Any], dimension: Dimension, finding: str) -> list[int]:
    spelt = [str(label) for label in side]
    position = {label: index for index, label in enumerate(spelt)}
    if len(position) < len(spelt):
        repeated = {label for index, label in enumerate(spelt) if position[label] != index}
        raise ModelError(f"{finding}: it has {listing(repeated)} twice.")
    if position.keys() != dimension.members:
        raise ModelError(f"{finding}: {difference('the matrix has', spelt, 'the strata have', dimension.labels)}")
    return [position[label] for label in dimension.declared]


def weighted(weight: Any, value: Any, *, keeps_sums: bool) -> Any:
    """If a sum is kept whole, mixing along one dimension and then another shares the first sums."""
    if not hasattr(value, "formula"):
        return weight * value
    formula = Grouped(value.formula) if keeps_sums and value.formula.is_Add and not _is_one(weight) else value.formula
    if formula.is_Add or not isinstance(weight, numbers.Real):
        return weight * type(value)(formula)
    number = float(weight)
    return type(value)(scaled(sympy.Integer(number) if number.is_integer() else sympy.Float(number), formula))


def _is_one(weight: Any) -> bool:
    return isinstance(weight, numbers.Real) and weight == 1


def scaled(number: sympy.Expr, formula: sympy.Expr) -> sympy.Expr:
    """The formula that sympy's product gives, without the facts that it deduces about every new number."""
    coefficient, rest = formula.as_coeff_Mul()
    coefficient *= number
    if rest.is_Number or rest.is_Add or coefficient is sympy.S.One or not 0 < abs(float(coefficient)) < np.inf:
        return number * formula
    return sympy.Mul(coefficient, *sympy.Mul.make_args(rest), evaluate=False)


def added(terms: Sequence[Any]) -> Any:
    """As `sum`, which sorts a formula's terms anew for each that it adds. Numbers give a number."""
    formulas = [term for term in terms if hasattr(term, "formula")]
    constant = sum(term for term in terms if not hasattr(term, "formula"))
    if not formulas:
        return constant
    parts = [part for term in formulas for part in sympy.Add.make_args(term.formula)]
    kinds = {part.as_coeff_Mul()[1] for part in parts}
    if len(kinds) == len(parts) and not any(kind.is_Number or kind.is_Add for kind in kinds):
        # Nothing merges, so sympy's sum would only put the terms in order.
        total = type(formulas[0])(sympy.Add(*sorted(parts, key=cmp_to_key(sympy.Basic.compare)), evaluate=False))
    else:
        total = type(formulas[0])(sympy.Add(*parts))
    return total + constant if constant else total
