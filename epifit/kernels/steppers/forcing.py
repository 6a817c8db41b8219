"""What the code that `codegen/forcing.py` writes calls."""

import numpy as np

from epifit.kernels.vectors.lanes import LANES, Lanes, bits, double, inline, lane
from epifit.kernels.vectors.memory import load

_LANE_NUMBERS = np.arange(LANES, dtype=float)


@inline
def differs(parameter: Lanes) -> int:
    return bits(parameter != lane(parameter, 0))


@inline
def coming_steps(step: int, is_shared: bool) -> Lanes:
    return load(_LANE_NUMBERS, 0) + step if is_shared else double(step)


@inline
def at_step(values: Lanes, step: int, is_shared: bool) -> Lanes:
    return double(lane(values, step & (LANES - 1))) if is_shared else values
