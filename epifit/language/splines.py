"""Smooth curves of time with a few coefficients."""

import numbers

from epifit.errors import ModelError
from epifit.language.expression import Expression, Value, as_sympy, maximum, minimum
from epifit.language.functions import Bump


def splines(time: Value, start: Value, end: Value, count: int) -> tuple[Expression, ...]:
    """Cubic B-splines that sum to 1, with even knots from `start` to `end`. Outside, they keep their last values."""
    span = as_sympy(end, "The end of splines") - as_sympy(start, "The start of splines")
    if not isinstance(count, numbers.Integral) or count < 4 or (span.is_number and not span > 0):
        raise ModelError(
            f"Splines need an end after their start and a count of at least 4, not {start} to {end} and {count}."
        )
    knots_passed = (minimum(maximum(time, start), end) - start) / Expression(span) * (count - 3)
    # With a period of `count` knots, none comes round again within the span.
    return tuple(Expression(Bump(as_sympy((knots_passed + 1 - index) / count), count)) for index in range(count))
