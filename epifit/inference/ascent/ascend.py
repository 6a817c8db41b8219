"""Climbs to the nearest maximum, and says whether it got there.

Each round scatters points around the centre, as widely as the likelihood is wide, and fits a
quadratic to their filters. That averages the noise away, and gives a step, the widths for the next
round and the gain that is left. A step beyond the points is tried at several lengths first.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.inference.ascent.gauge import REPLICATES, Asking, Foothold, Gauge, height_of
from epifit.inference.ascent.probe import POINTS_PER_PARAMETER, may_be_on_shelf, probe
from epifit.inference.ascent.quadratic import Quadratic, coefficients, fit_quadratic, scatter
from epifit.inference.ascent.terrain import TILTED, Chart, Terrain

_RADIUS = 2.5
_LENGTHS = np.array([1 / 64, 1 / 16, 1 / 4, 1 / 2, 1, 2, 4, 16])
_SHORTEST_REACH = 0.01
_MOST_GROWTH = 1.8
# As a share of the fall over the points, the misfit up to which the likelihood counts as a quadratic.
_MISFIT, _MISFIT_IF_EXACT = 0.05, 0.015
_MOST_WHOLE_STEPS = 40
_ROUGH_TOLERANCE, _NEARLY_THERE = 1.0, 2.0


@dataclass(frozen=True, eq=False)
class Summit:
    """`height` is rough. `gain` is what the last round still expected; NaN if there was none."""

    point: np.ndarray
    height: float
    terrain: Terrain
    is_settled: bool
    gain: float
    foothold: Foothold | None = None


def ascend(
    gauge: Gauge, chart: Chart, starts: np.ndarray, terrain: Terrain | None, rng: np.random.Generator
) -> Asking[Summit]:
    """From the highest of the starts. Without a terrain, it finds one."""
    size, gauge.is_far = len(chart.space), terrain is None
    centre, height = yield from _best_start(gauge, chart, starts, rng)
    which = np.full(size, True) if terrain is None else may_be_on_shelf(terrain)
    terrain = terrain or Terrain(chart, np.diag(chart.widest / 10))
    summit = Summit(centre, height, terrain, size == 0, math.nan)
    if height > -math.inf and size and gauge.affords(REPLICATES + POINTS_PER_PARAMETER * which.sum()):
        if which.any():
            terrain, centre = yield from probe(gauge, terrain, centre, which)
        summit = yield from _ascend_in_whole_steps(gauge, terrain, centre, rng)
    terrain = dataclasses.replace(summit.terrain, roughness=gauge.roughness)
    return dataclasses.replace(summit, terrain=terrain, foothold=gauge.foothold)


def _best_start(
    gauge: Gauge, chart: Chart, starts: np.ndarray, rng: np.random.Generator
) -> Asking[tuple[np.ndarray, float]]:
    """If none can explain the data, points are tried at every distance from the first."""
    if math.isnan(gauge.roughness) or not len(chart.space):
        yield from gauge.look_around(starts[0], starts[:0])
    copies = 1 if gauge.is_exact else 2
    heights = (yield from gauge.look(np.repeat(starts, copies, axis=0))).reshape(-1, copies).max(axis=1)
    if heights.max() == -math.inf and len(chart.space):
        steps = rng.standard_normal((4000, len(chart.space))) * 10 ** rng.uniform(-3, 0.5, (4000, 1))
        points = chart.back(chart.forward(starts[0]) + steps * chart.widest)
        if len(points := points[gauge.allowed(points)][:40]) and gauge.affords(len(points)):
            starts, heights = points, (yield from gauge.look(points))
    return starts[heights.argmax()], float(heights.max())


def _ascend_in_whole_steps(
    gauge: Gauge, terrain: Terrain, centre: np.ndarray, rng: np.random.Generator
) -> Asking[Summit]:
    """No quadratic fits a rounded parameter that is sharper than one unit. Its values are tried in turn instead."""
    chart = terrain.chart
    held = chart.whole & (terrain.widths_alone * chart.slopes(centre) < 1)
    if not held.any():
        return (yield from _ascend_smoothly(gauge, terrain, centre, lambda points: points, rng))

    def at(start: np.ndarray, around: Terrain) -> Asking[Summit]:
        def filled(points: np.ndarray) -> np.ndarray:
            whole = np.tile(start, (len(points), 1))
            whole[:, ~held] = points
            return whole

        found = yield from _ascend_smoothly(gauge, around, start[~held], filled, rng)
        return dataclasses.replace(found, point=filled(found.point[None])[0])

    best = yield from at(centre, terrain.holding(held)[0])
    tried, is_sure = {tuple(centre[held])}, True
    moves = [(index, sign, 1) for index in np.flatnonzero(held) for sign in (1, -1)]
    while moves and (
        is_sure := len(tried) < _MOST_WHOLE_STEPS * held.sum() and gauge.affords(_round_size(len(centre)))
    ):
        index, sign, length = moves.pop(0)
        start = best.point.copy()
        start[index] = np.clip(start[index] + sign * length, *chart.limits[:, index])
        if tuple(start[held]) in tried:
            continue
        tried.add(tuple(start[held]))
        if (found := (yield from at(start, best.terrain))).height > best.height + gauge.noise / 4:
            best, moves = (
                found,
                [(index, sign, 2 * length), *((k, s, 1) for k in np.flatnonzero(held) for s in (1, -1))],
            )
        elif length > 2:
            moves.insert(0, (index, sign, length // 2))

    scales = np.array(chart.scales, object)
    root = np.diag(0.5 / np.maximum(chart.slopes(best.point), 1e-300))
    scales[~held], root[np.ix_(~held, ~held)] = best.terrain.chart.scales, best.terrain.root
    whole = Terrain(Chart(chart.space, tuple(scales)), root, best.terrain.reach)
    return Summit(best.point, best.height, whole, best.is_settled and is_sure, best.gain)


def _round_size(parameters: int) -> int:
    return 2 * coefficients(parameters) + 6


def _ascend_smoothly(
    gauge: Gauge,
    terrain: Terrain,
    centre: np.ndarray,
    filled: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> Asking[Summit]:
    """`filled` adds the parameters that are held."""
    size, effort = len(centre), gauge.effort
    # Among many parameters each gets a small share of a step.
    longest = 1 if gauge.is_exact else max(math.sqrt(size / 2.5), 1)
    summit = Summit(centre, -math.inf, terrain, False, math.nan)

    def allowed(points: np.ndarray) -> np.ndarray:
        return gauge.allowed(filled(points))

    count, gauge.is_far = (_round_size(size), gauge.is_far) if size else (0, False)
    for _ in range(effort.rounds):
        if not gauge.affords(count + REPLICATES):
            break
        centre, noise = summit.point, gauge.noise
        # The fall over the points must stand out from the noise.
        shortest = max(math.sqrt(noise), _SHORTEST_REACH)
        terrain = dataclasses.replace(summit.terrain, reach=max(summit.terrain.reach, shortest))
        points = scatter(terrain, centre, count, allowed, rng) if size else np.empty((0, 0))
        here, logliks = yield from gauge.look_around(filled(centre[None])[0], filled(points))
        height = height_of(here)
        if not size:
            return dataclasses.replace(summit, height=height, is_settled=True, gain=0.0)
        points, logliks = np.r_[np.tile(centre, (len(here), 1)), points], np.r_[here, logliks]
        finite = np.isfinite(logliks)
        if not finite.any():
            break
        if height == -math.inf or finite[len(here) :].sum() < coefficients(size) + 2:
            best = points[logliks.argmax()] if logliks.max() > height + 3 * noise else centre
            narrower = dataclasses.replace(terrain, root=terrain.root / 1.5)
            summit = dataclasses.replace(summit, point=best, height=height, terrain=narrower)
            continue

        tolerated = 2 * (_MISFIT if noise else _MISFIT_IF_EXACT) * terrain.reach**2 + 1.5 * noise
        model = fit_quadratic(
            terrain, centre, points[finite], logliks[finite], 0 if terrain.tilts.max() > TILTED else tolerated
        )
        top, fits = model.top(allowed, rng), model.residual <= tolerated
        gain, length = float(model.gains(top)), float(np.linalg.norm(model.steps_to(top))) / (_RADIUS * terrain.reach)
        terrain, growth, loss = model.terrain_at(top)
        is_closest = terrain.reach <= 1.1 * shortest
        if gauge.is_exact or gain > 1 + 4 * noise or (not fits and gain > 0.5):
            tries = np.r_[_along(model, top, _LENGTHS), points[[logliks.argmax()]], _neighbours(terrain.chart, centre)]
            point, reached = yield from _best_of(gauge, tries[allowed(tries)], filled, centre, height)
            gain, height = reached - height if gauge.is_exact else gain, reached
            is_near = gain <= effort.tolerance
            is_stuck = not np.any(point != centre) and not is_near
        else:
            (point,) = _along(model, top, np.array([1 / max(length, 1)]))
            point = point if allowed(point[None])[0] and (fits or is_closest) else centre
            height, is_stuck = model.height + float(model.gains(point)), False
            is_near = gain <= effort.tolerance + 2 * loss and loss <= max(effort.tolerance, 0.1)
            if loss > effort.tolerance / 2 and (fits or is_closest) and not gauge.is_far:
                gauge.wanted_noise = max(0.7 * gauge.wanted_noise, effort.noise / 3)
                count = min(math.ceil(1.3 * count), 3 * _round_size(size))

        # A noisy filter's log-likelihood is too low by half its variance.
        is_under = not gauge.is_exact and height + gain + loss + gauge.noise**2 / 2 < effort.rough_under
        was_rough = gauge.is_far and noise > 1.2 * effort.noise
        is_settled = is_near and growth < _MOST_GROWTH and (fits or is_closest) and not was_rough
        is_settled = is_settled or (is_under and gain < _ROUGH_TOLERANCE and growth < _MOST_GROWTH)
        if gauge.is_known and gain < _NEARLY_THERE and gauge.is_known(filled(point[None])[0]):
            is_settled = True
        gauge.is_far = gain > 3 or is_under or (gauge.is_far and growth >= _MOST_GROWTH)
        reach = (
            min(1.4 * terrain.reach, longest) if fits else terrain.reach * max(0.8 * tolerated / model.residual, 0.4)
        )
        reach = terrain.reach / 2 if is_stuck else terrain.reach if gain > 10 * model.residual and not fits else reach
        summit = Summit(point, height, dataclasses.replace(terrain, reach=reach), is_settled, gain)
        if is_settled:
            break
    return summit


def _along(model: Quadratic, top: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    chart = model.terrain.chart
    start = chart.forward(model.centre)
    return np.where(lengths[:, None] == 1, top, chart.back(start + lengths[:, None] * (chart.forward(top) - start)))


def _neighbours(chart: Chart, centre: np.ndarray) -> np.ndarray:
    units = np.eye(len(centre))[chart.whole]
    return np.asarray(np.clip(centre + np.r_[units, -units], *chart.limits))


def _best_of(
    gauge: Gauge, tries: np.ndarray, filled: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, height: float
) -> Asking[tuple[np.ndarray, float]]:
    """The highest of them, if it clearly beats the centre."""
    if not len(tries):
        return centre, height
    logliks = yield from gauge.look(filled(tries))
    is_higher = logliks.max() > height + 2 * gauge.noise
    return (tries[logliks.argmax()], float(logliks.max())) if is_higher else (centre, height)
