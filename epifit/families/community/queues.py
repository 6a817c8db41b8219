"""Where infections wait: a heap, in order of time, and unordered lists, one for each window of time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epifit.kernels.vectors.lanes import inline

CHUNK = 16
"""A list is a chain of chunks in a pool. A chunk begins with where the one before it ends, or with 0."""


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Starts to bring an element into the cache, without waiting for it."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        element = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        for_reading, to_keep, of_data = map(ir.IntType(32), (0, 3, 1))
        arguments = builder.bitcast(element, cgutils.voidptr_t), for_reading, to_keep, of_data
        shape = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0"), arguments)
        return context.get_dummy_value()

    return types.none(array, types.int64), emit


@inline
def push(times: np.ndarray, people: np.ndarray, size: int, time: float, person: int) -> None:
    at = size
    while at > 0 and times[(at - 1) >> 1] > time:
        times[at], people[at] = times[(at - 1) >> 1], people[(at - 1) >> 1]
        at = (at - 1) >> 1
    times[at], people[at] = time, person


@inline
def pop(times: np.ndarray, people: np.ndarray, size: int) -> None:
    """Removes the earliest of `size` + 1: the gap sinks to a leaf, where the last entry rises from."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1 + (times[2 * at + 2] < times[2 * at + 1])
        times[at], people[at] = times[child], people[child]
        at = child
    if at < size:
        push(times, people, at, times[size], people[size])


@inline
def append(pool: np.ndarray, used: int, ends: np.ndarray, window: int, person: int) -> int:
    """Returns how much of the pool is then used."""
    end = ends[window]
    if end % CHUNK == 0:
        pool[used] = end
        end, used = used + 1, used + CHUNK
    pool[end], ends[window] = person, end + 1
    return used


@inline
def take(pool: np.ndarray, ends: np.ndarray, window: int, people: np.ndarray) -> int:
    """Empties a window's list into `people`, and returns its length."""
    end, count = ends[window], 0
    ends[window] = 0
    while end:
        first = (end - 1) // CHUNK * CHUNK
        for at in range(first + 1, end):
            people[count] = pool[at]
            count += 1
        end = np.int64(pool[first])
    return count
