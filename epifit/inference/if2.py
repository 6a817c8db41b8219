"""Iterated filtering, IF2 (Ionides et al. 2015).

Each particle carries its own parameters, which take a random walk and are resampled with it. The
swarm that ends one pass over the data starts the next, with smaller steps, and so settles where
the likelihood is greatest. A pass's likelihood is that of the perturbed model and is only a trace.
A particle whose step would break one of the model's requirements stays where it was.

In a panel, a unit's own parameters walk and are resampled in that unit alone. That is the marginalised
panel iterated filter (Wheeler, Abkemeier and Ionides 2025), whose cost is in proportion to the units.
"""

import math
from collections.abc import Iterator, Mapping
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
    cooling, region = np.broadcast_to(schedule.cooling, len(space)), Allowed(spec, values, space)
    progress, damping = np.linspace(0, 1, len(series), endpoint=False), _damping(series.informative(spec))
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
    ends = {end for axis in space for end in (axis.parameter.since, axis.parameter.until)}
    do_rows_move = not ends.isdisjoint(space.names)
    first_steps, coolings = np.zeros((2, *swarm.buffers.walker_steps.shape))
    swarm.restart(values, members)
    for number in range(schedule.passes):
        if do_rows_move or not number:
            first_steps[:] = 0
            acting = walking_rows(space, series, {**values, **space.to_point(centres[-1])})
            for axis, rows, slot, factor in zip(space, acting, swarm.roster.slots, cooling, strict=True):
                first_steps[rows, slot] = axis.walk * factor ** progress[rows] * damping[rows]
                coolings[rows, slot] = factor
        swarm.buffers.walker_steps[:] = first_steps * coolings**number
        if number:
            swarm.go_round()
        while not swarm.run():
            pass  # no particle fits this row: go on unweighted, since later rows can still guide the swarm
        centres.append(swarm.centre)
        logliks.append(swarm.buffers.logliks.sum())
    members = swarm.walkers
    # A swarm descends from few ancestors, so its centre jitters; the last passes are averaged.
    estimate = np.mean(centres[-math.ceil(schedule.passes / 4) :], axis=0)
    if not region(space.to_values(estimate[None]))[0]:  # the mean of allowed points need not be allowed
        distances = np.sum(((members - estimate) / [axis.walk for axis in space]) ** 2, axis=1)
        # In a panel, nor need a particle be, whose units last ran at other shared values.
        is_allowed = region(space.to_values(members))
        nearest = members[np.argmin(np.where(is_allowed, distances, np.inf))]
        estimate = nearest if is_allowed.any() else space.to_vector(values)
    return Climb(estimate, members, np.array(centres[1:]), np.array(logliks))


def _damping(informative: np.ndarray) -> np.ndarray:
    """Nothing holds a swarm together where nothing is observed, so a long burn-in or gap gets smaller steps."""
    stretch = np.cumsum(informative) - informative
    return np.asarray(np.sqrt(np.minimum(_FREE_ROWS / np.bincount(stretch)[stretch], 1)))


def walking_rows(space: Space, series: Series, values: Mapping[str, float]) -> Iterator[np.ndarray]:
    """For each parameter, the rows at which it takes a step: those on which it has a direct effect."""

    def time(end: str | float | None, otherwise: float) -> float:
        return otherwise if end is None else values[end] if isinstance(end, str) else end

    numbers, unit_rows, is_start = np.arange(len(series)), series.unit_rows, series.is_start
    for parameter in (axis.parameter for axis in space):
        own = slice(None) if parameter.unit is None else unit_rows[parameter.unit]
        since, until = time(parameter.since, -np.inf), time(parameter.until, np.inf)
        acts = is_start[own] if parameter.initial else (series.times[own] > since) & (series.starts[own] < until)
        yield numbers[own][acts]
