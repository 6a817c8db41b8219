"""Binomial and Poisson counts in lanes, each the quantile of one uniform of 32 bits.

Rejection would make 16 lanes wait for the unluckiest. Instead, a small mean is inverted by walking up from 0, and a
large one by an expansion about the normal. Both work in single precision and know how wrong they can be. A lane whose
uniform lies that near to a step of the distribution is settled in double, so the method never shows in the result.

All laws go through one copy of each method, since a step's code should fit in the CPU's cache of decoded instructions.
"""

import math
from typing import Any

import numpy as np

from epifit.kernels.samplers.quantiles import apart, count_quantile, expansion, normal_quantile, tails
from epifit.kernels.vectors.elementary import LOG_2, exp, minimum, power_of_two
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
    rint,
    select,
    single,
    sqrt,
)
from epifit.kernels.vectors.memory import load, store
from epifit.kernels.vectors.polynomials import polynomial

LEAVING, BINOMIAL, POISSON = range(3)
SIZE, GIVEN, RESULT = range(3)
"""The slots of `area`: the trials or a Poisson mean, the hazard or chance, and the counts."""

# The expansion needs the first mean. Walking costs a step for each count, so it serves a whole block up to the second.
EXPANSION_MEAN, WALK_MEAN = 10.0, 18.0
_SERIES_HAZARD, _WALK_HAZARD, _RARE = 0.5, 1.5, 1 / 64

# Bounds on rounding: in a walk's sum of masses, and in the expansion for each SD that it reaches.
WALK_ERROR, EXPANSION_ERROR = 3e-5, 8e-7

_STRIDE = 4
_INVERSES = 1 / np.arange(1, 97, dtype=np.float32)

_expm1_series = polynomial(1 / math.factorial(k + 1) for k in range(13))
_atanh_series = polynomial(1 / (2 * k + 1) for k in range(8))
_rare_log_series = polynomial(1 / (k + 1) for k in range(4))
_exp2_series = polynomial(LOG_2**k / math.factorial(k) for k in range(7))


@inline
def chance_within(hazard: Lanes) -> Lanes:
    """1 - exp(-hazard), accurate for a small hazard too."""
    chance = hazard * _expm1_series(-hazard)
    if bits(hazard > _SERIES_HAZARD):
        chance = select(hazard > _SERIES_HAZARD, 1.0 - exp(-hazard), chance)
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
def _by_walking(law: int, below: Lanes, number: Lanes, each: Lanes, is_small: Lanes) -> tuple[Lanes, int]:
    """`each` is the hazard or the chance. The other lanes get 0."""
    exponent, falling, odds = number, number, single(0.0)
    if law != POISSON:
        hazard = each
        if law == LEAVING:
            odds = each * _expm1_series(each)
        elif bits(each > _RARE):
            odds, ratio = each / (1.0 - each), each / (2.0 - each)
            hazard = 2.0 * ratio * _atanh_series(ratio * ratio)
        else:
            odds, hazard = each / (1.0 - each), each * _rare_log_series(each)
        exponent, falling = number * hazard, fma(number, odds, odds)
    exponent *= -1 / LOG_2
    none = _exp2_series(exponent - rint(exponent)) * power_of_two(rint(exponent))
    return _walk(select(is_small, below, -1.0), select(is_small, none, 0.0), falling, odds)


@inline
def _by_expansion(law: int, z: Lanes, area: Any) -> tuple[Lanes, Lanes, int]:
    """Which lanes it serves, their counts less the whole numbers that it leaves in RESULT, and the lanes in doubt."""
    mean, p = load(area, SIZE), single(0.0)
    if law != POISSON:
        given = load(area, GIVEN)
        chance = given * _expm1_series(-given) if law == LEAVING else minimum(given, 1.0 - given)
        mean, p = mean * chance, single(chance)
    size = single(mean)
    is_large = size >= EXPANSION_MEAN
    whole = double(select(is_large, floor(size), 0.0))
    store(area, RESULT, whole)
    variance, part = fma(-size, p, size), single(mean - whole)
    offset, error = expansion(variance, p, z)
    error = fma(absolute(offset) + absolute(part) + sqrt(variance), EXPANSION_ERROR, error)
    offset += part
    low = floor(offset - error)
    is_sure = (offset + error < low + 1.0) & (size + low >= 1.0)
    return is_large, select(is_large, low, 0.0), bits(is_large & ~is_sure)


@apart
def _settle(law: int, doubtful: int, words: Lanes, area: Any) -> None:
    below, above = tails(words)
    z = normal_quantile(below, above)
    chances = chance_within(load(area, GIVEN)) if law == LEAVING else load(area, GIVEN)
    for index in range(LANES):
        if doubtful >> index & 1:
            u, size, chance = (lane(words, index) + 0.5) * 2.0**-32, area[SIZE * LANES + index], lane(chances, index)
            if law == POISSON:
                count = count_quantile(u, size, 0.0, lane(z, index))
            elif chance > 0.5:
                count = size - min(count_quantile(1 - u, size * (1 - chance), 1 - chance, lane(z, index)), size)
            else:
                count = min(count_quantile(u, size * chance, chance, lane(z, index)), size)
            area[RESULT * LANES + index] = count


@inline
def draw_counts(law: int, words: Lanes, area: Any) -> None:
    below, above = tails(words)
    number, each = single(load(area, SIZE)), single(1.0)
    if law == LEAVING:
        each = single(load(area, GIVEN))
        if bits(each > _SERIES_HAZARD) and bits((number * each >= WALK_MEAN) | (each > _WALK_HAZARD)):
            store(area, GIVEN, chance_within(load(area, GIVEN)))
            law = BINOMIAL
    if law == BINOMIAL:
        # Where most succeed, the failures are drawn, from the other end of the uniform.
        chance = load(area, GIVEN)
        each, is_flipped = single(minimum(chance, 1.0 - chance)), single(chance - 0.5) > 0.0
        below, above = select(is_flipped, above, below), select(is_flipped, below, above)
    most = number * each  # the mean, or a little more
    offset, doubtful, has_large = single(0.0), 0, False
    if bits(above < most * 1.001):
        is_small, has_large = most > 0.0, bits(most >= WALK_MEAN) != 0
        if has_large:
            is_large, offset, doubtful = _by_expansion(law, normal_quantile(below, above), area)
            is_small &= ~is_large
        if bits(is_small):
            walked, near = _by_walking(law, below, number, each, is_small)
            offset, doubtful = offset + walked, doubtful | near
    drawn = double(offset) + load(area, RESULT) if has_large else double(offset)
    if law != POISSON:
        drawn = minimum(drawn, load(area, SIZE))
    if law == BINOMIAL:
        drawn = select(load(area, GIVEN) > 0.5, load(area, SIZE) - drawn, drawn)
    store(area, RESULT, drawn)
    if doubtful:
        _settle(law, doubtful, words, area)
