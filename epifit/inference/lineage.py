"""Whole paths of the hidden states given all the data: a few of a filter's last particles, traced to the first row.

Keeping every particle's states at every row would take gigabytes. So the filter runs twice with the same random
numbers: once for who descends from whom, and again to pick up the states of the few ancestors that matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit.errors import ModelError
from epifit.kernels.particles.loop import RESAMPLED, SIDE
from epifit.kernels.particles.swarm import Swarm
from epifit.kernels.vectors.lanes import LANES
from epifit.language.series import Series
from epifit.language.spec import ModelSpec


@dataclass(frozen=True)
class Traced:
    """`states` is by path, row of the unit and state as run. `ancestors` says which particle each path was there."""

    states: np.ndarray
    ancestors: np.ndarray

    @property
    def shared_pairs(self) -> np.ndarray:
        """By row, the ordered pairs of paths that are one there, each with itself included."""
        return np.asarray((self.ancestors[:, None] == self.ancestors).sum(axis=(0, 1)))


def trace(
    spec: ModelSpec,
    series: Series,
    values: Mapping[str, float],
    unit: int,
    particles: int,
    paths: int,
    rng: np.random.Generator,
) -> Traced | None:
    """None if no particle can explain a row."""
    seed, rows = rng.integers(2**63), range(len(series))[series.unit_rows[unit]]

    def started() -> Swarm:
        swarm = Swarm(spec, series, particles, np.random.default_rng(seed))
        swarm.restart(values, unit=unit)
        return swarm

    first, parents = started(), list[np.ndarray | None]()
    narrowest = np.min_scalar_type(first.size)
    for row in rows:
        if not first.run(row + 1):
            return None
        parents.append(first.buffers.parents.astype(narrowest) if first.buffers.cursor[RESAMPLED] else None)

    ancestors = np.empty((paths, len(rows)), np.intp)
    chosen = (np.arange(paths) * first.size + rng.integers(first.size)) // paths
    for index, own in reversed(list(enumerate(parents))):
        ancestors[:, index] = chosen = chosen if own is None else own[chosen]

    second, (blocks, lanes) = started(), np.divmod(ancestors, LANES)
    states = np.empty((paths, len(rows), first.buffers.states.shape[2]))
    for index, row in enumerate(rows):
        second.run(row + 1)
        states[:, index] = second.buffers.states[second.buffers.cursor[SIDE], blocks[:, index], :, lanes[:, index]]
    if not np.array_equal(first.buffers.logliks, second.buffers.logliks):
        raise ModelError(f"Model {spec.name!r} ran differently with the same random numbers, so it has no paths.")
    return Traced(states, ancestors)
