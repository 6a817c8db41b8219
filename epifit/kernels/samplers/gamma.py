"""Gamma draws in lanes, by Marsaglia and Tsang's (2000) method.

A normal is accepted or refused in single precision, with a bound on the error. A block in doubt is judged in double.
"""

from math import inf
from typing import Any

from epifit.kernels.samplers.quantiles import apart, normal_quantile, tails
from epifit.kernels.samplers.streams import load_generators, next_words, store_generators
from epifit.kernels.vectors.elementary import exp, log_positive, minimum
from epifit.kernels.vectors.lanes import Lanes, absolute, bits, double, fma, inline, select, single, sqrt
from epifit.kernels.vectors.memory import load

ACCEPTANCE_ERROR = 3e-5
"""Bounds the rounding of `_margin` in single precision, in units of d (1 + root³) / min(root, 1)."""


@inline
def _uniform(words: Lanes) -> Lanes:
    return fma(double(words), 2.0**-32, 2.0**-33)


@inline
def _root(d: Lanes, z: Lanes) -> Lanes:
    """The draw is d times its cube."""
    return fma(1.0 / sqrt(9.0 * d), z, 1.0)


@inline
def _margin(d: Lanes, z: Lanes, root: Lanes, u: Lanes) -> Lanes:
    """Above 0 where z is accepted, for a root above 0."""
    return fma(d, fma(log_positive(root), 3.0, fma(-root, root * root, 1.0)), fma(0.5 * z, z, -log_positive(u)))


@inline
def _offset_shape(area: Any) -> Lanes:
    """The method's d. A shape below 1 is drawn as shape + 1, times u to the power 1 / shape."""
    shape = load(area, 0)
    return shape + select(shape < 1.0, double(1.0), 0.0) - 1 / 3


@apart
def _attempt(seeds: Any, area: Any, d: Lanes, found: Lanes) -> Lanes:
    """The accepted normals, with infinity in the lanes that still have none. `d` is in single precision.

    Inlined in its loop, which seldom repeats, this would have LLVM first copy every constant to the stack.
    """
    rng, words = next_words(load_generators(seeds))
    below, above = tails(words)
    z = normal_quantile(below, above)
    rng, words = next_words(rng)
    store_generators(seeds, rng)
    (below, above), root = tails(words), _root(d, z)
    margin, low = _margin(d, z, root, below), minimum(root, single(1.0))
    # The rest of the logarithm's series bounds the chance of refusal. This decides for a large d, where margin cannot.
    is_sure = above * low * d > z * z * (z * z) * (1 / 107)
    is_clear = absolute(margin) * low > ACCEPTANCE_ERROR * d * fma(root, root * root, 1.0)
    if bits((found == inf) & ~(is_sure | is_clear | (root < -1e-3))):
        exact = _root(_offset_shape(area), double(z))
        root, margin = single(exact), single(_margin(_offset_shape(area), double(z), exact, _uniform(words)))
    return select((found == inf) & (is_sure | ((root > 0.0) & (margin > 0.0))), z, found)


@inline
def draw_gamma(seeds: Any, area: Any) -> Lanes:
    """The shapes are in the first slot of `area`."""
    rough = single(_offset_shape(area))
    z = select(rough > 0.5, single(inf), 0.0)
    while bits(z == inf):
        z = _attempt(seeds, area, rough, z)
    shape, d = load(area, 0), _offset_shape(area)
    root = _root(d, double(z))
    drawn = d * (root * root * root)
    if bits(shape < 1.0):
        rng, words = next_words(load_generators(seeds))
        store_generators(seeds, rng)
        drawn *= exp(log_positive(_uniform(words)) / select(shape < 1.0, shape, inf))
    return select(shape <= 0.0, 0.0, drawn)
