"""The Dormand–Prince (1980) method of order 5 in lanes, with one adaptive step for the block.

The error allowed in a compartment is relative to its size, however small, so that an epidemic
survives a deep trough. A step that would empty a compartment is shortened until it ends there.

The workspace after `out`'s fields holds, a slot each, the time of a stage, the middle of the
piece, and then for each state a floor under its error, a slack below 0, a trial and seven slopes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epifit.kernels.protocol import BAD_RATE, END, OK, START, STEPS, TOO_MANY_STEPS, WORKSPACE, fault
from epifit.kernels.vectors.elementary import maximum, minimum
from epifit.kernels.vectors.lanes import LANES, Lanes, absolute, bits, compiled, double, fma, inline, lane, select
from epifit.kernels.vectors.memory import load, pointer, store

RELATIVE_ERROR = 1e-9
MOST_STEPS = 200_000

# Absolute errors, for a model whose largest compartment holds at least 1: in a counter, in a
# compartment that is filling from nothing, and where numbers end.
_COUNTER_ERROR, _FILLING_ERROR, _LEAST_ERROR = 1e-9, 1e-15, 1e-290
# Of a compartment's size: how far rounding may take it below 0.
_SLACK = 1e-12
# Shares of the piece. A step this short is crossing a jump in a rate, or else cannot be taken at all.
_AT_A_JUMP, _SHORTEST = 1e-10, 1e-17

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def workspace_size(states: int) -> int:
    return (2 + 10 * states) * LANES


@inline
def _greatest(values: Lanes) -> float:
    """Infinity if any is NaN."""
    greatest = 0.0
    for index in range(LANES):
        greatest = max(greatest, lane(values, index) if lane(values, index) < np.inf else np.inf)
    return greatest


@inline
def _set_tolerances(x: Any, is_counter: np.ndarray, floors: Any, slacks: Any) -> None:
    largest = double(0.0)
    for state in range(len(is_counter)):
        if not is_counter[state]:
            largest = maximum(largest, load(x, state))
    scale = select(largest > 0.0, minimum(largest, double(1.0)), 1.0)
    for state in range(len(is_counter)):
        filling = select(load(x, state) == 0.0, scale * _FILLING_ERROR, _LEAST_ERROR)
        store(floors, state, scale * _COUNTER_ERROR if is_counter[state] else filling)
        store(slacks, state, (load(x, state) + scale) * _SLACK)


def integrator(
    slopes: Callable[..., int], crossing: Callable[..., Lanes], counters: tuple[bool, ...], longest: float
) -> Any:
    """`slopes(x, theta, row, times, out)` writes the derivatives of the first states to `out`.

    `crossing` gives the share of a step at which the state crosses a switch, or 1.
    `counters` says which of those are counters. No step is longer than `longest`.
    """
    states, is_counter = len(counters), np.array(counters)

    @compiled
    def integrate(x: Any, theta: Any, row: Any, out: Any, start: Lanes, length: Lanes, steps_before: float) -> int:
        times, floors = pointer(out, WORKSPACE), pointer(out, WORKSPACE + 2 * LANES)
        slacks, trial = pointer(floors, states * LANES), pointer(floors, 2 * states * LANES)
        stages = pointer(trial, states * LANES)
        store(times, 1, fma(length, 0.5, start))
        _set_tolerances(x, is_counter, floors, slacks)
        done, step, widest = 0.0, 0.25, longest / _greatest(length)  # as shares of a length that differs between lanes
        while out[STEPS] - steps_before < MOST_STEPS + 2 * (row[END] - row[START]) / longest:
            out[STEPS] += 1
            step = min(step, widest, 1.0 - done)
            for stage in range(7):
                for state in range(states):
                    rise = double(0.0)
                    for earlier in range(stage):
                        rise = fma(load(stages, earlier * states + state), _WEIGHTS[stage, earlier], rise)
                    store(trial, state, fma(rise, length * step, load(x, state)))
                store(times, 0, fma(length, done + _NODES[stage] * step, start))
                slopes(trial, theta, row, times, pointer(stages, stage * states * LANES))
            worst = double(0.0)
            for state in range(states):
                slope, slack, reached = load(stages, state), load(slacks, state), load(trial, state)
                overdrawn = (load(x, state) == 0.0) & (slope * length * (1.0 - done) < -1000.0 * slack)
                bad = overdrawn | ~(absolute(slope) < np.inf)
                if bits(bad):
                    return fault(out, BAD_RATE, bad, fma(length, done, start), 0)
                error = double(0.0)
                for stage in range(7):
                    error = fma(load(stages, stage * states + state), _ERRORS[stage], error)
                allowed = fma(maximum(absolute(reached), load(x, state)), RELATIVE_ERROR, load(floors, state))
                allowed += slack * (1000.0 if step < _AT_A_JUMP else 0.0)
                worst = maximum(worst, absolute(error) * length * step / allowed) + 0.0 * error
                worst = select(reached < -slack, maximum(worst, double(20.0)), worst)
            excess = min(max(_greatest(worst), 1e-10), 1e10)
            beyond = _greatest(1.0 - crossing(x, trial, theta, row, times, fma(length, done, start)))
            if 0.0 < beyond < np.inf and step > _AT_A_JUMP:
                step *= max(1.0 - beyond, 0.02)
                continue
            if excess <= 1.0:
                for state in range(states):
                    size = maximum(load(trial, state), double(0.0))
                    store(x, state, size)
                    if not is_counter[state]:
                        floor = load(floors, state)
                        store(floors, state, select(size * RELATIVE_ERROR > floor, _LEAST_ERROR, floor))
                done += step
                if done >= 1.0 - 1e-14:
                    return OK
            elif step < _SHORTEST:
                is_bad = not _greatest(worst) < np.inf
                return fault(out, BAD_RATE if is_bad else TOO_MANY_STEPS, ~(worst <= 1.0), fma(length, done, start), 0)
            step *= min(5.0, max(0.2, 0.9 * excess**-0.2))
        return fault(out, TOO_MANY_STEPS, length > 0.0, fma(length, done, start), 0)

    return integrate
