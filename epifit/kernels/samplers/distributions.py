"""Binomial, Poisson and gamma draws in lanes, in double precision.

All are exact methods, driven by uniforms of 32 bits: inversion for small means, Hörmann's (1993)
transformed rejection for large ones, and Marsaglia and Tsang's (2000) method for the gamma. A
rejection loop runs until every lane has accepted.
"""

import math
from typing import Any

from epifit.kernels.samplers.streams import Generators, load_generators, next_words, normal_single, store_generators
from epifit.kernels.vectors.elementary import exp, log_positive, maximum, minimum, stirling_error
from epifit.kernels.vectors.lanes import Lanes, absolute, bits, compiled, double, floor, fma, inline, select, sqrt

# Rejection needs a mean of 10. Inversion costs a step for each count, so it serves a whole block up to this mean.
_REJECTION_MEAN = 10.0
_INVERSION_MEAN = 40.0
_INVERSION_STEPS = 160

_STIRLING_AT = tuple(math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi) for x in (1, 2, 3))


@inline
def _uniform(rng: Generators) -> tuple[Generators, Lanes]:
    rng, words = next_words(rng)
    return rng, fma(double(words), 2.0**-32, 2.0**-33)


@inline
def _factorial_error(k: Lanes) -> Lanes:
    """log k! less Stirling's formula at k + 1."""
    small = select(k == 0.0, double(_STIRLING_AT[0]), select(k == 1.0, double(_STIRLING_AT[1]), _STIRLING_AT[2]))
    return select(k <= 2.0, small, stirling_error(k + 1.0))


@inline
def _invert(u: Lanes, mass: Lanes, falling: Lanes, steady: Lanes) -> Lanes:
    """Walks up a distribution in which P(k) / P(k - 1) = falling / k - steady, from P(0) = mass."""
    drawn = double(0.0)
    for k in range(1, _INVERSION_STEPS):
        u -= mass
        beyond = u > 0.0
        if not bits(beyond):
            break
        drawn = select(beyond, drawn + 1.0, drawn)
        mass *= fma(falling, 1.0 / k, -steady)
    return drawn


@compiled
def binomial(seeds: Any, trials: Lanes, chance: Lanes) -> Lanes:
    flipped = chance > 0.5
    p = select(flipped, 1.0 - chance, chance)
    mean, drawn = trials * p, double(0.0)
    if bits(mean > 0.0):
        rng = load_generators(seeds)
        large = mean >= (_REJECTION_MEAN if bits(mean >= _INVERSION_MEAN) else _INVERSION_MEAN)
        odds = p / (1.0 - p)
        if bits(~large):
            rng, u = _uniform(rng)
            none = exp(trials * log_positive(1.0 - p))
            drawn = minimum(_invert(select(large, 0.0, u), none, (trials + 1.0) * odds, odds), trials)
        if bits(large):
            rng, drawn = _binomial_by_rejection(rng, trials, p, odds, large, drawn)
        store_generators(seeds, rng)
    return select(flipped, trials - drawn, drawn)


@inline
def _binomial_by_rejection(
    rng: Generators, n: Lanes, p: Lanes, odds: Lanes, waiting: Lanes, drawn: Lanes
) -> tuple[Generators, Lanes]:
    sd = sqrt(n * p * (1.0 - p))
    b = fma(sd, 2.53, 1.15)
    a, centre, inverse_b = fma(b, 0.0248, fma(p, 0.01, -0.0873)), fma(n, p, 0.5), 1.0 / b
    squeeze, height = fma(inverse_b, -4.2, 0.92), fma(inverse_b, 5.1, 2.83) * sd
    mode = floor((n + 1.0) * p)
    mode_error = _factorial_error(mode) + _factorial_error(n - mode)
    at_mode = fma(mode + 0.5, log_positive((mode + 1.0) / (odds * (n - mode + 1.0))), mode_error)
    while bits(waiting):
        rng, u = _uniform(rng)
        rng, v = _uniform(rng)
        u -= 0.5
        edge = 0.5 - absolute(u)
        slope = a / edge
        k = floor(fma(fma(slope, 2.0, b), u, centre))
        possible = waiting & (k >= 0.0) & (k <= n)
        accepted = possible & (edge >= 0.07) & (v <= squeeze)
        if bits(possible ^ accepted):
            rest = n - k + 1.0
            ratio = fma(n + 1.0, log_positive((n - mode + 1.0) / rest), at_mode)
            ratio = fma(k + 0.5, log_positive(odds * rest / (k + 1.0)), ratio)
            ratio -= _factorial_error(k) + _factorial_error(n - k)
            accepted |= possible & (log_positive(v * height * edge / fma(b, edge, slope)) <= ratio)
        drawn = select(accepted, k, drawn)
        waiting ^= accepted
    return rng, drawn


@compiled
def poisson(seeds: Any, mean: Lanes) -> Lanes:
    rng, drawn = load_generators(seeds), double(0.0)
    waiting = mean >= (_REJECTION_MEAN if bits(mean >= _INVERSION_MEAN) else _INVERSION_MEAN)
    if bits(~waiting):
        rng, u = _uniform(rng)
        drawn = _invert(select(waiting, 0.0, u), exp(-mean), mean, double(0.0))
    b = fma(sqrt(mean), 2.53, 0.931)
    a = fma(b, 0.02483, -0.059)
    while bits(waiting):
        rng, u = _uniform(rng)
        rng, v = _uniform(rng)
        u -= 0.5
        edge = 0.5 - absolute(u)
        k = floor(fma(2.0 * a / edge + b, u, mean + 0.43))
        log_mass = fma(k, log_positive(mean / (k + 1.0)), k + 1.0 - mean) - _factorial_error(k)
        hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b) * sqrt(2 * math.pi * (k + 1.0))
        accepted = waiting & (k >= 0.0) & (log_positive(hat) <= log_mass)
        drawn = select(accepted, k, drawn)
        waiting ^= accepted
    store_generators(seeds, rng)
    return drawn


@compiled
def gamma(seeds: Any, shape: Lanes) -> Lanes:
    """With scale 1. A shape below 1 is drawn as shape + 1, times a uniform to the power 1 / shape."""
    rng, small = load_generators(seeds), shape < 1.0
    d = select(small, shape + 1.0, shape) - 1 / 3
    c, drawn, waiting = 1.0 / sqrt(9.0 * d), double(0.0), shape > 0.0
    while bits(waiting):
        rng, deviate = normal_single(rng)
        rng, u = _uniform(rng)
        z = double(deviate)
        root = fma(c, z, 1.0)
        v = root * root * root
        accepted = waiting & (root > 0.0) & (log_positive(u) < fma(d, 1.0 - v + log_positive(v), 0.5 * z * z))
        drawn = select(accepted, d * v, drawn)
        waiting ^= accepted
    if bits(small):
        rng, u = _uniform(rng)
        drawn = select(small, drawn * exp(log_positive(u) / shape), drawn)
    store_generators(seeds, rng)
    return drawn


@inline
def white_noise(seeds: Any, sd: Lanes, dt: Lanes) -> Lanes:
    """The mean over a step of gamma white noise. Noise too small to draw accurately is left out."""
    shape = minimum(dt / (sd * sd), double(1e12))
    return select(shape < 1e12, gamma(seeds, shape) / shape, select(sd == sd, 1.0, sd))


@inline
def chance_within(hazard: Lanes) -> Lanes:
    """1 - exp(-hazard), accurate for a small hazard too."""
    series = hazard * fma(hazard, fma(hazard, 1 / 6, -0.5), 1.0)
    return select(hazard < 1e-4, series, 1.0 - exp(-hazard))


@inline
def share(part: Lanes, whole: Lanes) -> Lanes:
    return minimum(part / maximum(whole, double(1e-300)), double(1.0))


@inline
def leaving(seeds: Any, size: Lanes, hazard: Lanes) -> Lanes:
    """How many of `size` leave, each with the chance 1 - exp(-hazard)."""
    return binomial(seeds, size, chance_within(hazard))


@compiled
def normal(seeds: Any) -> Lanes:
    """With mean 0 and SD 1."""
    rng, deviate = normal_single(load_generators(seeds))
    store_generators(seeds, rng)
    return double(deviate)
