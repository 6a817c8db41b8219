"""Python's arithmetic on lanes. Where a quick formula would differ from it, the C library takes each lane in turn."""

import math
import operator
from typing import Any

from numba import types
from numba.extending import intrinsic

from epifit.kernels.protocol import BAD_STEP, FAULT_INDEX, FAULT_LANE, FAULT_TIME
from epifit.kernels.samplers.streams import load_generators, store_generators, uniform_double
from epifit.kernels.vectors.elementary import cos, exp, log_positive, sin
from epifit.kernels.vectors.lanes import (
    LANES,
    Lanes,
    absolute,
    bits,
    compiled,
    floor,
    fma,
    inline,
    lane,
    select,
    sqrt,
)

_TINY, _LARGEST_EXPONENT = 1e-300, 700.0
_LARGEST_ANGLE = 1e5


@intrinsic
def _with_lane(_: Any, vector: Any, value: Any, index: Any) -> Any:
    return vector(vector, types.float64, index), lambda context, builder, sig, args: builder.insert_element(*args)


@compiled
def each(function: Any, a: Lanes) -> Lanes:
    for index in range(LANES):
        a = _with_lane(a, function(lane(a, index)), index)
    return a


@compiled
def each_pair(function: Any, a: Lanes, b: Lanes) -> Lanes:
    for index in range(LANES):
        a = _with_lane(a, function(lane(a, index), lane(b, index)), index)
    return a


@compiled
def looked_up(table: Any, places: Lanes) -> Lanes:
    for index in range(LANES):
        places = _with_lane(places, table[int(lane(places, index))], index)
    return places


@inline
def python_exp(x: Lanes) -> Lanes:
    found, odd = exp(x), (absolute(x) > _LARGEST_EXPONENT) & (absolute(x) < 750.0)
    return select(odd, each(math.exp, x), found) if bits(odd) else found


@inline
def python_log(x: Lanes) -> Lanes:
    found, odd = log_positive(x), ~((x > _TINY) & (x < math.inf))
    return select(odd, each(math.log, x), found) if bits(odd) else found


@inline
def python_sin(x: Lanes) -> Lanes:
    return each(math.sin, x) if bits(absolute(x) > _LARGEST_ANGLE) else sin(x)


@inline
def python_cos(x: Lanes) -> Lanes:
    return each(math.cos, x) if bits(absolute(x) > _LARGEST_ANGLE) else cos(x)


@inline
def python_power(base: Lanes, exponent: Lanes) -> Lanes:
    """A whole exponent gives the exact power, since 2 ** 3 must not fall short of 8."""
    is_plain = (exponent == 1.0) | (exponent == 2.0) | ((base == 0.0) & (exponent > 0.0))
    found = select(exponent == 1.0, base, base * base)
    if bits(~is_plain):
        logarithm = exponent * log_positive(base)
        found = select(is_plain, found, select(exponent == 0.5, sqrt(base), exp(logarithm)))
        is_quick = (base > _TINY) & (base < math.inf) & (absolute(logarithm) < _LARGEST_EXPONENT)
        odd = ~(is_plain | (is_quick & (exponent != floor(exponent))))
        if bits(odd):
            found = select(odd, each_pair(math.pow, base, exponent), found)
    return found


@inline
def _divided(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Quotient, remainder, and where they cannot be trusted. The division may round up to a whole number."""
    quotient = floor(a / b)
    rest = fma(-quotient, b, a)
    quotient = select(rest < 0.0, quotient - 1.0, quotient)
    return quotient, fma(-quotient, b, a), ~((absolute(quotient) < 2.0**50) & (b > 0.0) & (b < math.inf))


@inline
def python_mod(a: Lanes, b: Lanes) -> Lanes:
    _, rest, odd = _divided(a, b)
    return select(odd, each_pair(operator.mod, a, b), rest) if bits(odd) else rest


@inline
def python_floordiv(a: Lanes, b: Lanes) -> Lanes:
    quotient, _, odd = _divided(a, b)
    return select(odd, each_pair(operator.floordiv, a, b), quotient) if bits(odd) else quotient


@inline
def truncated(x: Lanes) -> Lanes:
    return select(x < 0.0, 0.0 - floor(-x), floor(x))


@compiled
def first_stop(earlier: int, failed: Lanes, number: int) -> int:
    """The number of a stop, above a bit for each lane that it befell."""
    return number << LANES | bits(failed) if bits(failed) and not earlier else earlier


@compiled
def stopped(out: Any, stop: int, time: float) -> int:
    first = 0
    while not stop >> first & 1:
        first += 1
    out[FAULT_LANE], out[FAULT_TIME], out[FAULT_INDEX] = first, time, stop >> LANES
    return BAD_STEP


@inline
def draw_uniform(seeds: Any) -> Lanes:
    rng, drawn = uniform_double(load_generators(seeds))
    store_generators(seeds, rng)
    return drawn
