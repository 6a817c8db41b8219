"""Runs an ascent as tasks: its filters side by side or, where the likelihood is exact and quick, all of it in one."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from epifit.fitting.walks import search_widths
from epifit.inference.ascent.apart import ascend_apart
from epifit.inference.ascent.ascend import Summit, ascend
from epifit.inference.ascent.blocks import Blocks, UnitGauge, is_climbed_apart
from epifit.inference.ascent.gauge import Asking, Effort, Gauge, answered
from epifit.inference.ascent.probe import probe
from epifit.inference.ascent.terrain import Chart, Terrain
from epifit.inference.ascent.unit_probe import probe_apart
from epifit.inference.space import Space
from epifit.inference.surface import Allowed, Surface
from epifit.inference.trajectory import polish
from epifit.job.context import Context
from epifit.job.problem import Problem, Target
from epifit.kernels.particles.swarm import Thinning
from epifit.runtime.tasks import Plan, Task, all_of

_PARTICLES_PER_TASK, _LEAST_PARTICLES_PER_TASK, _FEWEST_TASKS = 25_000, 3000, 4
_EXACT_POINTS_PER_TASK = 100
# An exact likelihood is quick, and a bent ridge takes many short steps.
_EXACT_ROUNDS = 3
_EXACT_TOLERANCE, _POLISHINGS, _SMOOTH_REACH = 0.002, 4, 0.05


def filter_points(
    target: Target,
    rng: np.random.Generator,
    values: dict[str, float],
    space: Space,
    points: np.ndarray,
    particles: int,
    thinning: Thinning | None = None,
) -> dict[str, Any]:
    return {"logliks": Surface(Allowed(target.spec, values, space), target.series, particles, rng, thinning)(points)}


def filter_units(
    target: Target, rng: np.random.Generator, values: dict[str, float], space: Space, points: np.ndarray, particles: int
) -> dict[str, Any]:
    return {"logliks": Surface(Allowed(target.spec, values, space), target.series, particles, rng).by_unit(points)}


def look(problem: Problem, points: np.ndarray, particles: int, key: str, by_unit: bool = False) -> Plan[np.ndarray]:
    """One filter at each point, as `Surface` gives it."""
    size = _EXACT_POINTS_PER_TASK if problem.spec.has_exact_likelihood else max(_PARTICLES_PER_TASK // particles, 1)
    if not problem.spec.has_exact_likelihood:  # or a round of quick filters would leave all cores but one idle
        size = min(size, max(math.ceil(len(points) / _FEWEST_TASKS), _LEAST_PARTICLES_PER_TASK // particles))
    size, function = max(size // len(problem.series.unit_rows), 1), filter_units if by_unit else filter_points
    shared = {"values": problem.values, "space": problem.space, "particles": particles}
    shared |= {"thinning": problem.thinning} if problem.thinning and not by_unit else {}
    parts = [points[first : first + size] for first in range(0, len(points), size)]
    results = yield from all_of(
        [
            Task(f"{key}/{number}", function, problem.target, shared | {"points": part}, len(part) * particles)
            for number, part in enumerate(parts)
        ]
    )
    return np.concatenate([result["logliks"] for result in results]) if results else np.empty(0)


def _answered_by_tasks[T](problem: Problem, asking: Asking[T], key: str) -> Plan[T]:
    try:
        request, number = next(asking), 0
        while True:
            logliks = yield from look(
                problem, *request, f"{key}/{(number := number + 1)}", is_climbed_apart(problem.space)
            )
            request = asking.send(logliks)
    except StopIteration as stop:
        answer: T = stop.value
        return answer


def ascend_exactly(
    target: Target,
    rng: np.random.Generator,
    values: dict[str, float],
    space: Space,
    starts: np.ndarray,
    terrain: dict[str, Any] | None,
    effort: Effort,
    always_polish: bool,
) -> dict[str, Any]:
    """Quadratics and Nelder and Mead's method take turns, until the second finds nothing that the first missed."""
    allowed, known = Allowed(target.spec, values, space), terrain and Terrain.restored(space, terrain)
    surface = Surface(allowed, target.series, 1, rng)
    if is_climbed_apart(space):
        summit = answered(ascend_apart(allowed, effort, starts, known or None, rng), surface.by_unit)
        return {**vars(summit), "terrain": summit.terrain.stored()}
    for _ in range(_POLISHINGS):
        gauge = Gauge(effort, allowed, True, 0.0)
        summit = answered(ascend(gauge, Chart.usual(space), starts, known or None, rng), surface)
        is_smooth = summit.is_settled and summit.terrain.reach > _SMOOTH_REACH
        if summit.height == -math.inf or not space or (is_smooth and not always_polish):
            break
        point, height = polish(surface, summit.terrain, summit.point)
        if not (gain := height - summit.height) >= 0:
            break
        is_settled = gain < 5 * effort.tolerance and (summit.is_settled or summit.gain < 5 * effort.tolerance)
        summit = Summit(point, height, summit.terrain, is_settled, gain)
        if is_settled:
            break
        starts, known = point[None], summit.terrain
    return {**vars(summit), "terrain": summit.terrain.stored()}


def find_summit(
    context: Context,
    problem: Problem,
    starts: Sequence[Mapping[str, float]],
    terrain: Terrain | None,
    effort: Effort,
    key: str,
    always_polish: bool = False,
    is_known: Callable[[np.ndarray], bool] | None = None,
) -> Plan[Summit]:
    """From the highest of the starts. An ascent by filters ends early at a point that `is_known`."""
    space = problem.space
    rows = np.array([*{tuple(space.row(start)): None for start in starts}], float)
    if not problem.spec.has_exact_likelihood:
        if is_climbed_apart(space):
            asking = ascend_apart(problem.allowed, effort, rows, terrain, context.rng(key))
            return (yield from _answered_by_tasks(problem, asking, key))
        gauge = Gauge(effort, problem.allowed, False, terrain.roughness if terrain else math.nan)
        gauge.is_known = is_known
        asking = ascend(gauge, Chart.usual(space), rows, terrain, context.rng(key))
        return (yield from _answered_by_tasks(problem, asking, key))
    effort = dataclasses.replace(effort, rounds=_EXACT_ROUNDS * effort.rounds, tolerance=_EXACT_TOLERANCE)
    arguments = {"values": problem.values, "space": space, "starts": rows, "terrain": terrain and terrain.stored()}
    arguments |= {"effort": effort, "always_polish": always_polish}
    (found,) = yield from all_of([Task(key, ascend_exactly, problem.target, arguments, effort.budget / 8)])
    found["terrain"] = Terrain.restored(space, found["terrain"])
    return Summit(**found)


def widths_at(problem: Problem, point: Mapping[str, float], particles: int, key: str) -> Plan[np.ndarray | None]:
    """Each parameter's own, on the search scale. None if the point cannot explain the data."""
    chart, effort = Chart.usual(problem.space), Effort(1, math.inf, particles, 0.5, 0)
    centre, gauge = problem.space.row(point), Gauge(effort, problem.allowed, False, math.nan)
    if is_climbed_apart(problem.space):
        gauge = UnitGauge(effort, problem.allowed, math.nan)
        asking = probe_apart(gauge, Blocks.of(problem.spec, problem.space), chart, centre)
    else:
        asking = probe(gauge, Terrain(chart, np.diag(chart.widest)), centre, np.full(len(centre), True))
    terrain, _ = yield from _answered_by_tasks(problem, asking, key)
    return None if math.isnan(gauge.roughness) else search_widths(problem, point, terrain)
