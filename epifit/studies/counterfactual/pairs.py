"""Runs each path on from where a scenario sets in, once unchanged and once changed.

The two runs draw the same random numbers, from a stream that starts afresh at each row and for each block of particles.
Otherwise the first extra event in one run would put all later numbers out of step. Each run on its own is an ordinary
simulation, so the pairing narrows the spread of a difference and cannot move its mean.
"""

from typing import Any

import numpy as np

from epifit.conditioning.variables import along_paths, compact
from epifit.job.problem import Target
from epifit.kernels.particles.swarm import Swarm, Walker
from epifit.kernels.samplers.streams import seed_generators
from epifit.kernels.vectors.lanes import LANES
from epifit.language.series import Series


def run_on(
    target: Target,
    rng: np.random.Generator,
    values: dict[str, Any],
    states: np.ndarray,
    last_rows: list[int],
    variables: list[str],
    seed: int,
) -> dict[str, Any]:
    """`states` is by path, unit and state. A value may be an array, by path. The `seed` replaces `rng`."""
    stream, series = np.random.default_rng(seed), target.series
    varying = {name: np.asarray(value, float) for name, value in values.items() if np.ndim(value)}
    fixed, walkers = {**values, **dict.fromkeys(varying, 0.0)}, [Walker(name) for name in varying]
    paths = np.zeros((len(states), len(series), states.shape[2]))
    for first in range(0, len(states), LANES):
        block = np.minimum(np.arange(first, first + LANES), len(states) - 1)
        own = np.column_stack([each[block] for each in varying.values()]) if varying else None
        swarm = Swarm(target.spec, series, LANES, stream, walkers=walkers, weigh=False)
        for unit, (rows, last) in enumerate(zip(series.unit_rows, last_rows, strict=True)):
            swarm.restart(fixed, own, unit)
            if last > rows.start:
                swarm.resume(fixed, unit, last + 1, states[block, unit])
            for row in range(swarm.row, rows.stop):
                swarm.buffers.seeds[:] = seed_generators(stream)
                swarm.run(row + 1)
                paths[first : first + LANES, row] = swarm.states[: len(states) - first]
    found = along_paths(target, variables, values, paths)
    return {"variables": {name: compact(each[:, simulated_rows(series, last_rows)]) for name, each in found.items()}}


def simulated_rows(series: Series, last_rows: list[int]) -> np.ndarray:
    """Those after the last that stays. A unit that changes from its start has its initial state set anew."""
    last = np.array(last_rows)[series.unit_of_row]
    return np.asarray((np.arange(len(series)) > last) | series.is_start[last])
