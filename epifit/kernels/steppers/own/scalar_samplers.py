"""Exact draws of one number, for functions that run a particle at a time. The callers check the arguments.

The normal is Marsaglia and Tsang's (2000) ziggurat; the other methods are those of `samplers.distributions`.
They share a xoshiro256++ generator (Blackman and Vigna 2021), which the swarm's generators start for each block.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.randomimpl import get_internal_state_ptr
from numba.extending import intrinsic

from epifit.kernels.samplers.streams import load_generators, next_words, store_generators
from epifit.kernels.vectors.lanes import compiled, inline, lane

_WORD = ir.IntType(64)
_REJECTION_MEAN = 14.0
_LAYERS, _TAIL, _LAYER_AREA = 256, 3.6541528853610088, 4.928673233974658e-3

sampler = numba.njit(error_model="numpy", no_cfunc_wrapper=True)


def _state(context: Any, builder: Any) -> Any:
    """A user's helper has no argument to carry a generator. So it is kept in the key of one that numba has for each
    thread and uses only to hash NaN, for which any bits will do."""
    key = builder.gep(get_internal_state_ptr(context, builder), [ir.IntType(32)(index) for index in (0, 1, 0)])
    return builder.bitcast(key, _WORD.as_pointer())


def stop_pointer(context: Any, builder: Any) -> Any:
    """The word after the generator's says where the user's function has got to."""
    return builder.gep(_state(context, builder), [_WORD(4)])


@intrinsic
def last_stop(_: Any) -> Any:
    return types.int64(), lambda context, builder, sig, args: builder.load(stop_pointer(context, builder), align=4)


@intrinsic
def set_word(_: Any, index: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        builder.store(args[1], builder.gep(_state(context, builder), [args[0]]), align=4)
        return context.get_dummy_value()

    return types.none(types.int64, types.uint64), emit


@intrinsic
def _next_word(_: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        def rotated(word: Any, by: int) -> Any:
            return builder.or_(builder.shl(word, _WORD(by)), builder.lshr(word, _WORD(64 - by)))

        state, xor = _state(context, builder), builder.xor
        places = [builder.gep(state, [_WORD(index)]) for index in range(4)]
        a, b, c, d = (builder.load(place, align=4) for place in places)
        mixed_c, mixed_d = xor(c, a), xor(d, b)
        after = xor(a, mixed_d), xor(b, mixed_c), xor(mixed_c, builder.shl(b, _WORD(17))), rotated(mixed_d, 45)
        for word, place in zip(after, places, strict=True):
            builder.store(word, place, align=4)
        return builder.add(rotated(builder.add(a, d), 23), a)

    return types.uint64(), emit


@compiled
def start_generator(seeds: Any) -> int:
    """Returns a further 32 bits, with which to seed numba's own generators."""
    rng, words = next_words(load_generators(seeds))
    store_generators(seeds, rng)
    for index in range(4):
        set_word(index, np.uint64(lane(words, index)) << np.uint64(32) | np.uint64(lane(words, index + 4)))
    set_word(4, np.uint64(0))
    return int(lane(words, 8))


@inline
def _fraction(word: Any) -> Any:
    """The midpoints of 2^52 equal parts of (0, 1), from the upper bits."""
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def basic_uniform() -> Any:
    return _fraction(_next_word())


def _layer_edges() -> np.ndarray:
    """From the base, whose width stands for its tail too, to the top. Every layer has the same area."""
    edges = [_LAYER_AREA / math.exp(-0.5 * _TAIL**2), _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(_LAYER_AREA / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@sampler
def basic_normal() -> Any:
    while True:
        word = _next_word()
        layer = np.int64(word & np.uint64(_LAYERS - 1))
        z = (2 * _fraction(word) - 1) * _EDGES[layer]
        if abs(z) < _EDGES[layer + 1]:
            return z
        while layer == 0:
            beyond = -math.log(basic_uniform()) / _TAIL
            if -2 * math.log(basic_uniform()) > beyond * beyond:
                return math.copysign(_TAIL + beyond, z)
        if _HEIGHTS[layer] + basic_uniform() * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-0.5 * z * z):
            return z


@sampler
def basic_gamma(shape: float) -> Any:
    if shape == 0:
        return 0.0
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z, u = basic_normal(), basic_uniform()
        v = (1 + c * z) ** 3
        if v > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < 0.5 * z * z + d * (1 - v + math.log(v))):
            return d * v * basic_uniform() ** (1 / shape) if shape < 1 else d * v


@inline
def _invert(none: float, falling: float, steady: float) -> int:
    """Walks up a distribution in which P(k) / P(k - 1) = falling / k - steady, from P(0) = none."""
    u, mass, k = basic_uniform(), none, 0
    while u > mass > 0:
        u, k = u - mass, k + 1
        mass *= falling / k - steady
    return k


@sampler
def basic_poisson(mean: float) -> int:
    if mean < _REJECTION_MEAN:
        return int(_invert(math.exp(-mean), mean, 0.0))
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = basic_uniform() - 0.5, basic_uniform()
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(k)
        hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if k >= 0 and math.log(hat) <= k * math.log(mean) - mean - math.lgamma(k + 1):
            return int(k)


@inline
def _binomial_by_rejection(n: float, p: float) -> int:
    sd = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * sd
    a = 0.0248 * b + 0.01 * p - 0.0873
    while True:
        u, v = basic_uniform() - 0.5, basic_uniform()
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if not 0 <= k <= n:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return int(k)
        mode = np.floor((n + 1) * p)
        ratio = (k - mode) * math.log(p / (1 - p)) + _factorials(mode, k) + _factorials(n - mode, n - k)
        if math.log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)) <= ratio:
            return int(k)


@inline
def _factorials(above: float, below: float) -> float:
    """log(above! / below!), by Stirling's series where the difference of two log-gammas would lose its digits."""
    x, y = above + 1, below + 1
    if min(x, y) < 100:
        return math.lgamma(x) - math.lgamma(y)
    series = (1 / x - 1 / y) / 12 - (1 / x**3 - 1 / y**3) / 360
    return (x - 0.5) * math.log1p((x - y) / y) + (x - y) * (math.log(y) - 1) + series


@sampler
def basic_binomial(n: float, chance: float) -> int:
    p = min(chance, 1 - chance)
    if n * p < _REJECTION_MEAN:
        odds = p / (1 - p)
        drawn = min(_invert(math.exp(n * math.log1p(-p)), (n + 1) * odds, odds), int(n))
    else:
        drawn = _binomial_by_rejection(n, p)
    return int(n) - drawn if chance > 0.5 else drawn
