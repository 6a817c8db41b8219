"""Cells such as <5, which say only that a value lies in a range."""

import sympy

MOST_TERMS = 10_000
"""The most values of a count that are added up for one range."""


def range_ends(column: str) -> tuple[sympy.Symbol, sympy.Symbol]:
    """The least and the most that the column can be in a row, under names that no state can have. NaN if no range."""
    return sympy.Symbol(f"least\t{column}"), sympy.Symbol(f"most\t{column}")
