"""What the actors do: a particle filter at each of some points."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from epifit.errors import ModelError
from epifit.inference.filter import bootstrap_filter
from epifit.job.problem import Target
from epifit.kernels.particles.swarm import Swarm

IMPOSSIBLE = -1e100
"""Stands for the log of 0, once for each row that a filter did not get past.

Any weight makes it 0 again, except at the very first temperatures. There it leads the population to the points that
explain the most rows, even if no draw from the priors explains all.
"""


def last_rows(target: Target) -> list[int]:
    """For each unit, the row after its last observation."""
    informative = target.series.informative(target.spec)
    return [int(r.start + np.flatnonzero(informative[r]).max(initial=0) + 1) for r in target.series.unit_rows]


def filter_points(
    target: Target,
    rng: np.random.Generator,
    fixed: dict[str, float],
    values: dict[str, np.ndarray],
    wanted: np.ndarray,
    particles: int,
    kept: int,
    firsts: list[int] | None = None,
    states: np.ndarray | None = None,
) -> dict[str, Any]:
    """`wanted` and the `logliks` returned are by point and unit. Each filter leaves `kept` of its last particles.

    With the `states` that earlier filters left, only each unit's rows from `firsts` on are filtered.
    """
    swarm = Swarm(target.spec, target.series, particles, rng)
    stops, unit_rows = last_rows(target), target.series.unit_rows
    logliks, causes = np.full(wanted.shape, -math.inf), {}
    left = np.zeros((*wanted.shape, kept, swarm.states.shape[1]))
    for point in range(len(wanted)):
        own = fixed | {name: float(column[point]) for name, column in values.items()}
        for unit in np.flatnonzero(wanted[point]).tolist():
            if firsts is None or states is None:
                swarm.restart(own, unit=unit)
            else:
                swarm.resume(own, unit, firsts[unit], states[point, unit])
            try:
                logliks[point, unit] = _loglik(swarm, stops[unit])
            except ModelError as error:
                logliks[point, unit] = IMPOSSIBLE * (stops[unit] - unit_rows[unit].start + 1)
                causes[point], swarm = str(error), Swarm(target.spec, target.series, particles, rng)
            if kept and logliks[point, unit] > IMPOSSIBLE:
                left[point, unit] = swarm.some_states(kept)
    found = {"logliks": logliks, "failed": len(causes), "cause": next(iter(causes.values()), None)}
    # Counts shrink to a tenth in the journal.
    return found | {"states": zlib.compress(left.tobytes(), 1), "shape": left.shape}


def _loglik(swarm: Swarm, stop: int) -> float:
    first = swarm.row
    if not swarm.run(stop):
        return IMPOSSIBLE * (stop - swarm.row + 1)
    if not math.isfinite(loglik := float(swarm.buffers.logliks[first:stop].sum())):
        raise ModelError(f"Model {swarm.spec.name!r} has the log-likelihood {loglik}: a density is not finite.")
    return max(loglik, IMPOSSIBLE / 2)


def states_in(result: Mapping[str, Any]) -> np.ndarray:
    """By point, unit, particle and state."""
    return np.frombuffer(zlib.decompress(result["states"])).reshape(result["shape"])


def explain_collapse(
    target: Target, rng: np.random.Generator, values: Mapping[str, float], particles: int
) -> dict[str, Any]:
    return {"cause": bootstrap_filter(target.spec, target.series, values, particles, rng).collapse}
