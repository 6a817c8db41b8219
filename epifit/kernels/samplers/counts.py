"""Binomial and Poisson counts in lanes, each the quantile of one uniform of 32 bits.

Rejection would make 16 lanes wait for the unluckiest. Instead, a small mean is inverted by walking up from 0, and a
large one by an expansion about the normal. Both work in single precision and know how wrong they can be. A lane whose
uniform lies that near to a step of the distribution is settled in double, so the method never shows in the result.

These functions leave their result in the first slot of `area`.
"""

import math
from typing import Any

import numpy as np

from epifit.kernels.samplers.quantiles import count_quantile, expansion, normal_quantile, tails
from epifit.kernels.vectors.elementary import exp, maximum, minimum
from epifit.kernels.vectors.lanes import (
    LANES,
    Lanes,
    absolute,
    bits,
    double,
    floor,
    fma,
    inline,
    lane,
    select,
    single,
    sqrt,
)
from epifit.kernels.vectors.memory import store
from epifit.kernels.vectors.polynomials import polynomial

# The expansion needs the first mean. Walking costs a step for each count, so it serves a whole block up to the second.
EXPANSION_MEAN, WALK_MEAN = 10.0, 18.0
_WALK_HAZARD = 1.5

# Bounds on rounding: in a walk's sum of masses, and in the expansion for each SD that it reaches.
WALK_ERROR, EXPANSION_ERROR = 3e-5, 8e-7

_STRIDE = 4
_INVERSES = 1 / np.arange(1, 97, dtype=np.float32)

_expm1_series = polynomial(1 / math.factorial(k + 1) for k in range(13))
_atanh_series = polynomial(1 / (2 * k + 1) for k in range(8))


@inline
def chance_within(hazard: Lanes) -> Lanes:
    """1 - exp(-hazard), accurate for a small hazard too."""
    chance = hazard * _expm1_series(-hazard)
    if bits(hazard > 0.5):
        chance = select(hazard > 0.5, 1.0 - exp(-hazard), chance)
    return chance


@inline
def _walk(rest: Lanes, mass: Lanes, falling: Lanes, steady: Lanes) -> tuple[Lanes, int]:
    """Counts, and the lanes in doubt, where P(k) / P(k - 1) = falling / k - steady and P(0) = mass."""
    drawn, nearest = single(0.0), single(1.0)
    for first in range(0, len(_INVERSES), _STRIDE):
        for step in range(_STRIDE):
            rest -= mass
            drawn += select(rest > 0.0, single(1.0), 0.0)
            nearest = minimum(nearest, absolute(rest))
            mass *= fma(falling, _INVERSES[np.uint64(first + step)], -steady)
        if not bits(rest > WALK_ERROR):
            break
    return drawn, bits(nearest <= WALK_ERROR)


@inline
def few_leaving(words: Lanes, size: Lanes, hazard: Lanes, area: Any) -> bool:
    """The commonest case of an Euler step, straight from the hazard. Returns whether it has found every count."""
    below, above = tails(words)
    each, number = single(hazard), single(size)
    total = number * each
    if not bits(above < total * 1.001):
        store(area, 0, 0.0)
        return True
    if bits((total >= WALK_MEAN) | (each > _WALK_HAZARD)):
        return False
    odds = each * _expm1_series(each)
    drawn, doubtful = _walk(below, exp(-total), fma(number, odds, odds), odds)
    store(area, 0, minimum(drawn, number))
    return not doubtful


@inline
def draw_counts(words: Lanes, mean: Lanes, chance: Lanes, area: Any) -> None:
    """The chance is at most a half, and 0 for a Poisson count."""
    below, above = tails(words)
    size, p = single(mean), single(chance)
    if not bits(above < size * 1.001):
        store(area, 0, 0.0)
        return
    drawn, z, doubtful = double(0.0), single(0.0), 0
    split = single(WALK_MEAN)
    if bits(size >= WALK_MEAN):
        split, z, whole = single(EXPANSION_MEAN), normal_quantile(below, above), floor(mean)
        variance = fma(-size, p, size)
        offset, error = expansion(variance, p, z)
        error = fma(absolute(offset) + sqrt(variance), EXPANSION_ERROR, error)
        offset += single(mean - whole)
        low = floor(offset - error)
        doubtful = bits((size >= split) & ~((offset + error < low + 1.0) & (size + low >= 1.0)))
        drawn = whole + double(low)
    if bits(~(size >= split)):
        inverse, ratio = 1.0 / (1.0 - p), 1.0 / (2.0 - p)
        small = select(size < split, maximum(size, single(0.0)), 0.0)
        none = exp(-2.0 * small * ratio * _atanh_series(p * ratio * (p * ratio)))
        walked, near = _walk(below, none, (small + p) * inverse, p * inverse)
        drawn = select(size >= split, drawn, double(walked))
        doubtful |= near & bits((size > 0.0) & (size < split))
    store(area, 0, drawn)
    if doubtful:
        for index in range(LANES):
            if doubtful >> index & 1:
                u = (lane(words, index) + 0.5) * 2.0**-32
                area[index] = count_quantile(u, lane(mean, index), lane(chance, index), lane(z, index))
