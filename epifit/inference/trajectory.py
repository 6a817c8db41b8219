"""Trajectory matching: a deterministic model has an exact likelihood, which Nelder and Mead's method can climb."""

import math
from collections.abc import Mapping

import numpy as np

from epifit.inference.ascent.apart import ascend_apart
from epifit.inference.ascent.blocks import is_climbed_apart
from epifit.inference.ascent.gauge import Effort, answered
from epifit.inference.ascent.terrain import Terrain
from epifit.inference.if2 import Climb, Schedule
from epifit.inference.space import Space
from epifit.inference.surface import Allowed, Surface
from epifit.kernels.particles.swarm import Swarm
from epifit.language.series import Series
from epifit.language.spec import ModelSpec

_ITERATIONS_PER_PASS = 4
_IMPOSSIBLE = 1e12
_ONE_ROUND = Effort(rounds=1, budget=math.inf, most_particles=1, noise=1, tolerance=0.01)


def match_trajectory(
    spec: ModelSpec,
    series: Series,
    values: Mapping[str, float],
    space: Space,
    start: np.ndarray,
    schedule: Schedule,
    rng: np.random.Generator,
) -> Climb:
    """Takes and returns what `iterated_filter` does; a pass is four iterations for each parameter."""
    from scipy import optimize  # slow to import, and most workers never need it

    if is_climbed_apart(space):
        return _match_apart(Allowed(spec, values, space), series, start, schedule.passes, rng)
    swarm = Swarm(spec, series, 1, rng)

    def misfit(vector: np.ndarray) -> float:
        if not spec.allows(point := {**values, **space.to_point(vector)}):
            return _IMPOSSIBLE * (len(series) + 2)
        swarm.restart(point)
        return -float(swarm.buffers.logliks.sum()) if swarm.run() else _IMPOSSIBLE * (len(series) + 1 - swarm.row)

    bounds = np.array([axis.parameter.domain.to_search_scale(np.array(axis.limits)) for axis in space])
    first = np.clip(np.atleast_2d(start).mean(axis=0), *bounds.T)
    steps = np.array([axis.walk * (2 if axis.parameter.initial else 10) for axis in space])
    simplex = np.vstack([first, first + np.diag(np.where(first + steps < bounds[:, 1], steps, -steps))])
    path = []
    options = {"initial_simplex": np.clip(simplex, *bounds.T), "xatol": 1e-6, "fatol": 1e-8, "adaptive": len(space) > 2}
    best = optimize.minimize(
        misfit,
        first,
        method="Nelder-Mead",
        bounds=bounds,
        callback=lambda intermediate_result: path.append(np.r_[intermediate_result.x, -intermediate_result.fun]),
        options=options | {"maxiter": schedule.passes * _ITERATIONS_PER_PASS * len(space)},
    )
    trace = np.array([*path, np.r_[best.x, -best.fun]])[np.linspace(0, len(path), schedule.passes).astype(int)]
    return Climb(best.x, best.x[None], trace[:, :-1], np.where(trace[:, -1] > -_IMPOSSIBLE, trace[:, -1], -np.inf))


def _match_apart(allowed: Allowed, series: Series, start: np.ndarray, passes: int, rng: np.random.Generator) -> Climb:
    """A simplex is lost among a large panel's parameters. There a pass is a round of the ascent by units."""
    space, surface = allowed.space, Surface(allowed, series, 1, rng)
    point, terrain = space.row(space.to_point(np.atleast_2d(start).mean(axis=0))), None
    centres, logliks = np.empty((passes, len(space))), np.empty(passes)
    for number in range(passes):
        summit = answered(ascend_apart(allowed, _ONE_ROUND, point[None], terrain, rng), surface.by_unit)
        point, terrain = summit.point, summit.terrain
        centres[number:], logliks[number:] = space.to_vector(space.named(point)), summit.height
        if summit.is_settled or summit.height == -math.inf:
            break
    return Climb(centres[-1], centres[-1:], centres, logliks)


def polish(surface: Surface, terrain: Terrain, point: np.ndarray) -> tuple[np.ndarray, float]:
    """The same method in steps of the likelihood's own shape. Unlike a quadratic, it follows a cliff or a kink."""
    from scipy import optimize

    chart, size = terrain.chart, int((~terrain.chart.whole).sum())
    root = np.zeros((len(point), size))
    root[~chart.whole] = terrain.holding(chart.whole)[0].root

    def at(step: np.ndarray) -> np.ndarray:
        return chart.back(chart.forward(point) + root @ step)

    def misfit(step: np.ndarray) -> float:
        return float(np.nan_to_num(-surface(at(step)[None])[0], nan=_IMPOSSIBLE, posinf=_IMPOSSIBLE))

    step = np.zeros(size)
    if size:
        simplex = np.r_[[step], 0.3 * terrain.reach * np.eye(size)]
        options = {"initial_simplex": simplex, "xatol": np.inf, "fatol": 1e-9, "adaptive": size > 2}
        step = optimize.minimize(misfit, step, method="Nelder-Mead", options=options | {"maxfev": 300 * size}).x
    return at(step), float(surface(at(step)[None])[0])
