"""Iterated filtering, IF2 (Ionides et al. 2015).

Each particle carries its own parameters, which take a random walk and are resampled with it. The
swarm that ends one pass over the data starts the next, with smaller steps, and so settles where
the likelihood is greatest. A pass's likelihood is that of the perturbed model and is only a trace.
A particle whose step would break one of the model's requirements stays where it was.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit.inference.space import Space
from epifit.inference.surface import Allowed
from epifit.kernels.particles.swarm import Swarm, Walker
from epifit.language.series import Series
from epifit.language.spec import ModelSpec

_FREE_ROWS = 64


@dataclass(frozen=True)
class Schedule:
    """The walk's SD shrinks by the factor `cooling` over each pass."""

    passes: int
    particles: int
    cooling: float | tuple[float, ...]
    """For all parameters, or for each."""
    spread: float = 0.0
    """The SD, in steps of the walk, by which the swarm is scattered before its first pass."""


@dataclass(frozen=True)
class Climb:
    """On the search scale. `centres` and `logliks` have a row for each pass."""

    estimate: np.ndarray
    swarm: np.ndarray
    centres: np.ndarray
    logliks: np.ndarray


def iterated_filter(
    spec: ModelSpec,
    series: Series,
    values: Mapping[str, float],
    space: Space,
    start: np.ndarray,
    schedule: Schedule,
    rng: np.random.Generator,
) -> Climb:
    """`start` is one vector or an earlier swarm of any size; `values` gives the other parameters."""
    walkers = [Walker(axis.name, axis.parameter.domain.scale, *axis.bounds) for axis in space]
    cooling, region = np.asarray(schedule.cooling), Allowed(spec, values, space)
    cooled = cooling ** np.linspace(0, 1, len(series), endpoint=False)[:, None]
    cooled *= _damping(series.informative(spec))[:, None]
    swarm = Swarm(spec, series, schedule.particles, rng, walkers=walkers)
    members = np.atleast_2d(start).astype(float)
    members = members[np.arange(swarm.size) * len(members) // swarm.size]
    bounds = np.transpose([axis.bounds for axis in space])
    members = np.clip(members, *bounds)
    if schedule.spread:
        scatter = swarm.rng.normal(size=members.shape) * [schedule.spread * axis.walk for axis in space]
        scattered = np.clip(members + scatter, *bounds)
        members = np.where(region(space.to_values(scattered))[:, None], scattered, members)
    centres, logliks = [members.mean(axis=0)], []
    for number in range(schedule.passes):
        steps = walk_steps(space, series, {**values, **space.to_point(centres[-1])})
        swarm.buffers.walker_steps[:] = steps * cooled * cooling**number
        swarm.restart(values, members)
        while not swarm.run():
            pass  # no particle fits this row: go on unweighted, since later rows can still guide the swarm
        members = swarm.walkers
        centres.append(members.mean(axis=0))
        logliks.append(swarm.buffers.logliks.sum())
    # A swarm descends from few ancestors, so its centre jitters; the last passes are averaged.
    estimate = np.mean(centres[-math.ceil(schedule.passes / 4) :], axis=0)
    if not region(space.to_values(estimate[None]))[0]:  # the mean of allowed points need not be allowed
        estimate = members[np.argmin(np.sum(((members - estimate) / [axis.walk for axis in space]) ** 2, axis=1))]
    return Climb(estimate, members, np.array(centres[1:]), np.array(logliks))


def _damping(informative: np.ndarray) -> np.ndarray:
    """Nothing holds a swarm together where nothing is observed, so a long burn-in or gap gets smaller steps."""
    stretch = np.cumsum(informative) - informative
    return np.asarray(np.sqrt(np.minimum(_FREE_ROWS / np.bincount(stretch)[stretch], 1)))


def walk_steps(space: Space, series: Series, values: Mapping[str, float]) -> np.ndarray:
    """The walk's SD by row and parameter: 0 wherever the parameter has no direct effect."""

    def time(end: str | float | None, otherwise: float) -> float:
        return otherwise if end is None else values[end] if isinstance(end, str) else end

    steps = np.zeros((len(series), len(space)))
    for column, axis in enumerate(space):
        parameter = axis.parameter
        own = np.full(len(series), True) if parameter.unit is None else series.unit_of_row == parameter.unit
        if parameter.initial:
            steps[own.argmax(), column] = axis.walk
        else:
            acts = (series.times > time(parameter.since, -np.inf)) & (series.starts < time(parameter.until, np.inf))
            steps[own & acts, column] = axis.walk
    return steps
