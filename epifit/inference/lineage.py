"""Whole paths of the hidden states given all the data: a few of a filter's last particles, traced to the first row.

Keeping every particle's states at every row can take gigabytes. The filter then runs twice with the same random
numbers: once for who descends from whom, and again to pick up the states of the few ancestors that matter.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from epifit.errors import ModelError
from epifit.kernels.particles.loop import RESAMPLED, SIDE
from epifit.kernels.particles.swarm import Swarm
from epifit.kernels.vectors.lanes import LANES
from epifit.language.series import Series
from epifit.language.spec import ModelSpec

MOST_KEPT_BYTES = 2**27


@dataclass(frozen=True)
class Traced:
    """`states` is by path, row of the unit and state as run. `ancestors` says which particle each path was there."""

    states: np.ndarray
    ancestors: np.ndarray
    loglik: float

    @property
    def shared_pairs(self) -> np.ndarray:
        """By row, the ordered pairs of paths that are one there, each with itself included."""
        ordered, places = np.sort(self.ancestors, axis=0), np.arange(len(self.ancestors))[:, None]
        firsts = np.maximum.accumulate(np.where(np.diff(ordered, axis=0, prepend=-1) > 0, places, 0))
        return np.asarray((2 * (places - firsts) + 1).sum(axis=0))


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

    swarm, parents, kept = started(), list[np.ndarray | None](), list[np.ndarray]()
    fits, narrowest = len(rows) * _blocks(swarm).nbytes <= MOST_KEPT_BYTES, np.min_scalar_type(swarm.size)
    for row in rows:
        if not swarm.run(row + 1):
            return None
        parents.append(swarm.buffers.parents.astype(narrowest) if swarm.buffers.cursor[RESAMPLED] else None)
        if fits:
            kept.append(_blocks(swarm).copy())

    ancestors = np.empty((paths, len(rows)), np.intp)
    chosen = (np.arange(paths) * swarm.size + rng.integers(swarm.size)) // paths
    for index, own in reversed(list(enumerate(parents))):
        ancestors[:, index] = chosen = chosen if own is None else own[chosen]
    blocks, lanes = np.divmod(ancestors.T, LANES)
    by_row = kept if fits else _again(started(), rows, swarm)
    states = [each[block, :, lane] for each, block, lane in zip(by_row, blocks, lanes, strict=True)]
    return Traced(np.stack(states, axis=1, dtype=float), ancestors, float(swarm.buffers.logliks.sum()))


def _blocks(swarm: Swarm) -> np.ndarray:
    """By block, state and lane."""
    return np.asarray(swarm.buffers.states[swarm.buffers.cursor[SIDE]])


def _again(swarm: Swarm, rows: range, first: Swarm) -> Iterator[np.ndarray]:
    for row in rows:
        swarm.run(row + 1)
        if swarm.buffers.logliks[row] != first.buffers.logliks[row]:
            raise ModelError(f"Model {swarm.spec.name!r} ran differently with the same random numbers.")
        yield _blocks(swarm)
