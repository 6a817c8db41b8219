"""The compiled loop over data rows and blocks of particles, shared by every model.

Each block is copied from its parents, perturbed, advanced and weighed while it is in the cache.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from epifit.kernels.protocol import COLLAPSED, END, NEEDS_DOUBLE, OK, PAUSED, RESUMING, START, STEPS
from epifit.kernels.samplers.streams import load_generators, normal_single, store_generators, uniform_double
from epifit.kernels.vectors.elementary import exp, maximum, minimum
from epifit.kernels.vectors.lanes import LANES, Lanes, compiled, double, inline, lane, select
from epifit.kernels.vectors.memory import call, gather, load, pointer, store

SCALES = {"linear": 0, "log": 1, "logit": 2}
ROW, BLOCK, SIDE, RESAMPLED, CURSOR_SIZE = range(5)

# The loop returns to Python, which then sees Ctrl-C, after about this many steps. Moving a block counts as some.
_STEPS_PER_CALL, _STEPS_PER_BLOCK = 5e6, 100

# LLVM optimises a function again in each of its callers, so the two large ones are pasted into theirs.
pasted = numba.njit(inline="always", error_model="numpy")


class Buffers(NamedTuple):
    """Everything that a pass reads and writes. `states` and `walkers` have two sides, swapped by resampling."""

    functions: np.ndarray  # addresses of initialise, advance, weigh and admit, which may be 0
    rows: np.ndarray  # the timetable's records
    informative: np.ndarray
    states: np.ndarray  # side, block, state, lane
    carried: int  # how many states resampling must copy
    theta: np.ndarray  # parameter, lane
    walkers: np.ndarray  # side, block, walker, lane: parameters that differ between particles, on their search scale
    walker_slots: np.ndarray
    walker_scales: np.ndarray
    walker_bounds: np.ndarray  # walker, (low, high)
    walker_steps: np.ndarray  # row, walker: the SD of the perturbation
    walkers_before: np.ndarray  # walker, lane: a block's walkers before their step
    weights: np.ndarray
    parents: np.ndarray
    seeds: np.ndarray
    out: np.ndarray
    cursor: np.ndarray
    logliks: np.ndarray  # row
    ess: np.ndarray  # row
    means: np.ndarray  # row, state; no rows if means are not wanted


@inline
def _total(values: Lanes) -> float:
    total = 0.0
    for index in range(LANES):
        total += lane(values, index)
    return total


@inline
def _inherit(target: Any, source: Any, parents: Any, slots: int, stride: int) -> None:
    chosen = load(parents, 0)
    offsets = (chosen >> 4) * stride + (chosen & (LANES - 1))
    for slot in range(slots):
        store(target, slot, gather(pointer(source, slot * LANES), offsets))


@inline
def _set_parameter(b: Buffers, walker: int, value: Lanes) -> None:
    if b.walker_scales[walker] == 1:
        value = exp(value)
    elif b.walker_scales[walker] == 2:
        value = 1.0 / (1.0 + exp(-value))
    store(b.theta, b.walker_slots[walker], value)


@inline
def _walk(b: Buffers, walkers: Any, row: int) -> None:
    """Perturbs a block's own parameters, reflects them at their bounds and puts them in `theta`."""
    for walker in range(len(b.walker_slots)):
        value = load(walkers, walker)
        store(b.walkers_before, walker, value)
        step = b.walker_steps[row, walker]
        if step > 0:
            rng, noise = normal_single(load_generators(b.seeds))
            store_generators(b.seeds, rng)
            low, high = double(b.walker_bounds[walker, 0]), double(b.walker_bounds[walker, 1])
            value += double(noise) * step
            value = select(value < low, low + low - value, select(value > high, high + high - value, value))
            value = minimum(maximum(value, low), high)
            store(walkers, walker, value)
        _set_parameter(b, walker, value)


@compiled
def _take_back_steps(b: Buffers, walkers: Any) -> None:
    """Of the particles that `admit` has just refused."""
    allowed = load(b.out, 0) > 0.0
    for walker in range(len(b.walker_slots)):
        value = select(allowed, load(walkers, walker), load(b.walkers_before, walker))
        store(walkers, walker, value)
        _set_parameter(b, walker, value)


@compiled
def _normalise(b: Buffers, row: int) -> float:
    """Turns log-weights into weights of at most 1, records the row's likelihood and returns their sum."""
    blocks = len(b.weights) // LANES
    tops = load(b.weights, 0)
    for block in range(blocks):
        tops = maximum(tops, load(b.weights, block))
    top = -np.inf
    for index in range(LANES):
        top = max(top, lane(tops, index))
    if top == -np.inf:
        b.logliks[row], b.ess[row] = top, 0.0
        return 0.0
    sums = squares = double(0.0)
    for block in range(blocks):
        weight = exp(load(b.weights, block) - top)
        store(b.weights, block, weight)
        sums += weight
        squares += weight * weight
    total = _total(sums)
    b.logliks[row] = top + np.log(total / len(b.weights))
    b.ess[row] = total * total / _total(squares)
    return total


@compiled
def systematic_resample(weights: np.ndarray, total: float, offset: float, parents: np.ndarray) -> None:
    """Fills `parents`, which has one spare element, without a branch that depends on the weights."""
    size = len(weights)
    for index in range(size):
        parents[index] = 0
    scale, reached = size / total, offset
    for index in range(size):
        # A particle marks its first child's place. If it has none, the next particle overwrites the mark.
        parents[np.uint64(min(int(reached), size))] = index
        reached += weights[index] * scale
    latest = parents[0]
    for index in range(size):
        latest = max(latest, parents[index])
        parents[index] = latest


@compiled
def _record_means(b: Buffers, row: int, total: float) -> None:
    _, blocks, slots, _ = b.states.shape
    for slot in range(slots):
        sums = double(0.0)
        for block in range(blocks):
            value = double(load(b.states, (b.cursor[SIDE] * blocks + block) * slots + slot))
            sums += value * load(b.weights, block) if total > 0 else value
        b.means[row, slot] = _total(sums) / (total if total > 0 else blocks * LANES)


@pasted
def _move_blocks(b: Buffers, row: int, pause_at: float) -> int:
    """From the cursor's block on. After resampling, the blocks are moved to the other side."""
    _, blocks, slots, _ = b.states.shape
    state_size, walker_size = slots * LANES, len(b.walker_slots) * LANES
    before = b.cursor[SIDE]
    side, status = before ^ b.cursor[RESAMPLED], OK
    step = b.functions[0] if b.rows[row, START] == b.rows[row, END] else b.functions[1]
    data = pointer(b.rows, row * b.rows.shape[1])
    for block in range(b.cursor[BLOCK], blocks):
        b.cursor[BLOCK] = block
        if b.out[STEPS] + _STEPS_PER_BLOCK * (row * blocks + block) > pause_at:
            return PAUSED
        x = pointer(b.states, (side * blocks + block) * state_size)
        walkers = pointer(b.walkers, (side * blocks + block) * walker_size)
        is_fresh = not b.out[RESUMING]
        if is_fresh and side != before:
            parents = pointer(b.parents, block * LANES)
            _inherit(x, pointer(b.states, before * blocks * state_size), parents, b.carried, state_size)
            _inherit(
                walkers, pointer(b.walkers, before * blocks * walker_size), parents, len(b.walker_slots), walker_size
            )
        arguments = x, pointer(b.theta, 0), data, pointer(b.seeds, 0), pointer(b.out, 0)
        if is_fresh:
            _walk(b, walkers, row)
            if b.functions[3] and len(b.walker_slots):
                call(b.functions[3], arguments)
                _take_back_steps(b, walkers)
        status = call(step, arguments)
        if status == NEEDS_DOUBLE:
            return status  # with the cursor at this block, which is to be resumed
        if status == OK and b.informative[row]:
            status = call(b.functions[2], arguments)
            store(b.weights, block, load(b.out, 0))
        if status != OK:
            break
    b.cursor[SIDE], b.cursor[RESAMPLED] = side, 0
    return status


@pasted
def run_rows(b: Buffers, stop: int) -> int:
    """Filters from the cursor's row up to `stop`, or to a pause, a fault or a row with no possible particle."""
    moved = b.cursor[ROW] * b.states.shape[1] + b.cursor[BLOCK]
    pause_at = b.out[STEPS] + _STEPS_PER_BLOCK * moved + _STEPS_PER_CALL
    while b.cursor[ROW] < stop:
        row = b.cursor[ROW]
        status = _move_blocks(b, row, pause_at)
        if status != OK:
            return status
        b.cursor[ROW], b.cursor[BLOCK] = row + 1, 0
        total = _normalise(b, row) if b.informative[row] else 0.0
        if len(b.means):
            _record_means(b, row, total)
        if total > 0:
            rng, offset = uniform_double(load_generators(b.seeds))
            store_generators(b.seeds, rng)
            systematic_resample(b.weights, total, lane(offset, 0), b.parents)
            b.cursor[RESAMPLED] = 1
        elif b.informative[row]:
            return COLLAPSED
    return OK
