"""Random numbers in lanes: one xoshiro128+ generator a lane (Blackman and Vigna 2021).

A generator belongs to a lane, not to a particle, so the copies made by resampling share nothing.
Functions take the generators' state and return the new state with their result.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from epifit.kernels.vectors.elementary import log_positive, sin_turns
from epifit.kernels.vectors.lanes import DOUBLE, LANES, SINGLE, Lanes, inline, sqrt
from epifit.kernels.vectors.memory import load, store

Generators = tuple[Lanes, Lanes, Lanes, Lanes]


def seed_generators(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(1, 2**32, 4 * LANES, dtype=np.uint32)


@inline
def load_generators(buffer: Any) -> Generators:
    return load(buffer, 0), load(buffer, 1), load(buffer, 2), load(buffer, 3)


@inline
def store_generators(buffer: Any, rng: Generators) -> None:
    store(buffer, 0, rng[0])
    store(buffer, 1, rng[1])
    store(buffer, 2, rng[2])
    store(buffer, 3, rng[3])


@inline
def next_words(rng: Generators) -> tuple[Generators, Lanes]:
    a, b, c, d = rng
    mixed_c, mixed_d = c ^ a, d ^ b
    return (a ^ mixed_d, b ^ mixed_c, mixed_c ^ (b << 9), (mixed_d << 11) | (mixed_d >> 21)), a + d


@intrinsic
def _as_single(_: Any, words: Any) -> Any:
    return SINGLE(words), lambda context, builder, sig, args: builder.bitcast(args[0], SINGLE.llvm)


@intrinsic
def _as_double(_: Any, high: Any, low: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        wide = ir.VectorType(ir.IntType(64), LANES)
        upper, lower = (builder.zext(arg, wide) for arg in args)
        return builder.bitcast(builder.or_(builder.shl(upper, wide([32] * LANES)), lower), DOUBLE.llvm)

    return DOUBLE(high, low), emit


@inline
def uniform_single(rng: Generators) -> tuple[Generators, Lanes]:
    """The midpoints of 2^23 equal parts of (0, 1)."""
    rng, words = next_words(rng)
    return rng, _as_single((words >> 9) | 0x3F800000) - (1 - 2.0**-24)


@inline
def uniform_double(rng: Generators) -> tuple[Generators, Lanes]:
    """The midpoints of 2^52 equal parts of (0, 1)."""
    rng, high = next_words(rng)
    rng, low = next_words(rng)
    return rng, _as_double((high >> 12) | 0x3FF00000, low) - (1 - 2.0**-53)


@inline
def normal_single(rng: Generators) -> tuple[Generators, Lanes]:
    """Box and Muller's method. No value lies beyond 5.77."""
    rng, radius = uniform_single(rng)
    rng, turns = uniform_single(rng)
    return rng, sqrt(-2.0 * log_positive(radius)) * sin_turns(turns)
