"""Cells such as <5, which say only that a value lies in a range."""

import math
from typing import Any

import numpy as np
import sympy

MOST_TERMS = 10_000
"""The most values of a count that are added up for one range."""


def range_ends(column: str) -> tuple[sympy.Symbol, sympy.Symbol]:
    """The least and the most that the column can be in a row, under names that no state can have. NaN if no range."""
    return sympy.Symbol(f"least\t{column}"), sympy.Symbol(f"most\t{column}")


def range_text(low: float, high: float) -> str:
    """As a table could spell it. A range whose ends are equal is a value."""
    if low == high:
        return f"{low:.15g}"
    if low == -math.inf:
        return f"<={high:.15g}"
    return f">={low:.15g}" if high == math.inf else f"{low:.15g} to {high:.15g}"


def stand_in(low: Any, high: Any) -> np.ndarray:
    """A number within each range, for what needs one and is no likelihood: its middle, or its only finite end."""
    low, high = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
    return np.asarray(low + (high - low) / 2)


def hidden_alike(real: np.ndarray, ranges: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """The ranges that would hide simulated values, as `ranges` hide some of the `real` ones.

    A range in which no real value is shown is a rule of the source, and holds in every row. Any other holds only
    in its own rows.
    """
    found = np.where(((ranges[:, 0] <= simulated) & (simulated <= ranges[:, 1]))[:, None], ranges, np.nan)
    for low, high in np.unique(ranges[~np.isnan(ranges[:, 0])], axis=0):
        if not ((low <= real) & (real <= high)).any():
            found[np.isnan(found[:, 0]) & (low <= simulated) & (simulated <= high)] = low, high
    return found
