"""What a model's `weigh` calls: the mass of a range of counts, and a log Γ that is not worked out twice."""

import math
from typing import Any

from epifit.kernels.protocol import KEPT, KEPT_VALUES
from epifit.kernels.vectors.elementary import exp, log, log_add_exp, log_gamma
from epifit.kernels.vectors.lanes import Lanes, bits, compiled, double, inline, lane, select
from epifit.language.ranges import MOST_TERMS

# Below the first, 1 less a sum has lost too many digits. The second is the most that rounding takes from it.
_SMALL_TAIL, _ROUNDING = 1e-5, 1e-9
# A tail's sum ends after so many terms in a row that are so far below it, in logarithms.
_IDLE_TERMS, _NEGLIGIBLE = 8, 30.0


@inline
def kept_log_gamma(x: Lanes, out: Any) -> Lanes:
    """`log_gamma`, to the bit. What depends on data and fixed parameters alone is the same in every block of a row."""
    first = lane(x, 0)
    if not 0.0 < first < 1e15 or bits(x != first):
        return log_gamma(x)
    place = KEPT + 2 * (int(first * 61.803) & (KEPT_VALUES - 1))
    if out[place] != first:
        out[place], out[place + 1] = first, lane(log_gamma(x), 0)
    return double(out[place + 1])


def summed(density: Any) -> Any:
    """The function that gives log P(low <= Y <= high) for a count with `density(value, arguments, pointers)`.

    Without an upper end, that is 1 less the mass below the range, unless the tail is so far out that it must be summed.
    """

    @compiled
    def log_mass(least: Lanes, most: Lanes, arguments: Any, pointers: Any) -> Lanes:
        low, high = lane(least, 0), lane(most, 0)
        value, last = (low, high) if high < math.inf else (0.0, low - 1.0)
        total = double(-math.inf)
        while value <= last:
            total = log_add_exp(total, density(double(value), arguments, pointers))
            value += 1.0
        if high < math.inf:
            return total
        rest = 1.0 - exp(total)
        is_far, total = rest < _SMALL_TAIL, double(-math.inf)
        idle = 0
        while bits(is_far) and idle < _IDLE_TERMS and value < low + MOST_TERMS:
            term = density(double(value), arguments, pointers)
            total = log_add_exp(total, term)
            idle = 0 if bits(is_far & (term > total - _NEGLIGIBLE)) else idle + 1
            value += 1.0
        return select(is_far & ~(exp(total) < rest - _ROUNDING), total, log(rest))

    return log_mass
