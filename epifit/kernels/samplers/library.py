"""The one compiled function behind `distributions`. Its arguments and its result are slots of `area`."""

from math import inf
from typing import Any

from epifit.kernels.samplers.counts import chance_within, draw_counts, few_leaving
from epifit.kernels.samplers.quantiles import normal_quantile, tails
from epifit.kernels.samplers.streams import Generators, load_generators, next_words, store_generators
from epifit.kernels.vectors.elementary import exp, log_positive, minimum
from epifit.kernels.vectors.lanes import Lanes, bits, double, fma, inline, select, sqrt
from epifit.kernels.vectors.memory import load, store

LEAVING, BINOMIAL, POISSON, NORMAL, GAMMA = range(5)


@inline
def draw(law: int, seeds: Any, area: Any) -> None:
    if law == GAMMA:
        store(area, 0, _gamma(seeds, load(area, 0)))
        return
    rng, words = next_words(load_generators(seeds))
    store_generators(seeds, rng)
    if law == NORMAL:
        below, above = tails(words)
        store(area, 0, normal_quantile(below, above))
    else:
        _count(law, words, area)


@inline
def _count(law: int, words: Lanes, area: Any) -> None:
    size = mean = load(area, 0)
    chance, flipped = double(0.0), 0
    if law != POISSON:
        chance = load(area, 1)
        if law == LEAVING:
            if few_leaving(words, size, chance, area):
                return
            chance = chance_within(chance)
        flipped = bits(chance > 0.5)
        if flipped:
            # Those who stay are drawn from the other end of the uniform.
            store(area, 1, chance)
            words = select(chance > 0.5, ~words, words)
            chance = minimum(chance, 1.0 - chance)
        mean = size * chance
    draw_counts(words, mean, chance, area)
    if law != POISSON:
        drawn = minimum(load(area, 0), size)
        store(area, 0, select(load(area, 1) > 0.5, size - drawn, drawn) if flipped else drawn)


@inline
def _uniform(rng: Generators) -> tuple[Generators, Lanes]:
    rng, words = next_words(rng)
    return rng, fma(double(words), 2.0**-32, 2.0**-33)


@inline
def _gamma(seeds: Any, shape: Lanes) -> Lanes:
    """Marsaglia and Tsang's (2000) method. A shape below 1 is drawn as shape + 1, times u to the power 1 / shape."""
    rng, small = load_generators(seeds), shape < 1.0
    d = select(small, shape + 1.0, shape) - 1 / 3
    c, is_finite = 1.0 / sqrt(9.0 * d), shape < inf
    drawn, waiting = select(is_finite, 0.0, shape), is_finite & (shape > 0.0)
    while bits(waiting):
        rng, words = next_words(rng)
        rng, u = _uniform(rng)
        below, above = tails(words)
        z = double(normal_quantile(below, above))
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
