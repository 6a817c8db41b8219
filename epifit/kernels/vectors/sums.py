"""Long sums in lanes, such as a row of a contact matrix times the infectious."""

from typing import Any

from epifit.kernels.vectors.lanes import Lanes, double, fma, inline
from epifit.kernels.vectors.memory import as_indexes, load


@inline
def weighted_sum(buffer: Any, out: Any, first: int, terms: int) -> Lanes:
    """From its element `first` on, `out` holds a slot of the buffer and a weight for each term."""
    total, slots = double(0.0), as_indexes(out)
    for term in range(terms):
        total = fma(load(buffer, slots[first + 2 * term]), out[first + 2 * term + 1], total)
    return total
