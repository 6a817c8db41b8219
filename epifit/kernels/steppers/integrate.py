"""The Dormand–Prince (1980) method of order 5 in lanes, with one adaptive step for the block.

The workspace after `out`'s fields holds, a slot each, the time of a stage, the middle of the
piece, and then the trial state and seven slopes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epifit.kernels.protocol import BAD_RATE, OK, TOO_MANY_STEPS, WORKSPACE, fault
from epifit.kernels.vectors.elementary import maximum
from epifit.kernels.vectors.lanes import LANES, Lanes, absolute, bits, compiled, double, fma, lane
from epifit.kernels.vectors.memory import load, pointer, store

RELATIVE_ERROR = ABSOLUTE_ERROR = 1e-9
_MOST_STEPS = 200_000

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
    return (2 + 8 * states) * LANES


def integrator(slopes: Callable[..., int], states: int) -> Any:
    """`slopes(x, theta, row, times, out)` writes the derivatives at the state `x` to `out`."""

    @compiled
    def integrate(x: Any, theta: Any, row: Any, out: Any, start: Lanes, length: Lanes) -> int:
        times, trial = pointer(out, WORKSPACE), pointer(out, WORKSPACE + 2 * LANES)
        stages = pointer(trial, states * LANES)
        store(times, 1, fma(length, 0.5, start))
        done, step = 0.0, 0.25  # as shares of the piece, whose length may differ between lanes
        for _ in range(_MOST_STEPS):
            step = min(step, 1.0 - done)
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
                bad = ~(absolute(load(stages, state)) < np.inf)
                if bits(bad):
                    return fault(out, BAD_RATE, bad, fma(length, done, start), 0)
                error = double(0.0)
                for stage in range(7):
                    error = fma(load(stages, stage * states + state), _ERRORS[stage], error)
                allowed = fma(absolute(load(trial, state)), RELATIVE_ERROR, ABSOLUTE_ERROR)
                worst = maximum(worst, absolute(error) * length * step / allowed) + 0.0 * error
            excess = 1e-10
            for index in range(LANES):
                excess = max(excess, lane(worst, index)) if lane(worst, index) < np.inf else 1e10
            if excess <= 1.0:
                for state in range(states):
                    store(x, state, maximum(load(trial, state), double(0.0)))
                done += step
                if done >= 1.0 - 1e-14:
                    return OK
            step *= min(5.0, max(0.2, 0.9 * excess**-0.2))
        return fault(out, TOO_MANY_STEPS, worst == worst, start, 0)

    return integrate
