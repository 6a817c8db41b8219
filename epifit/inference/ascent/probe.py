"""Finds each parameter's width on its own, from steps of every size up to its whole range.

That also shows a shelf, where the likelihood levels off and a local method would see nothing to climb.
"""

import dataclasses
import math

import numpy as np

from epifit.inference.ascent.gauge import Asking, Gauge, height_of
from epifit.inference.ascent.terrain import Chart, Terrain, triangular

_RUNGS, _SHELF_RUNGS = 8, 14
_RATIO = 4.0
POINTS_PER_PARAMETER = 2 * _RUNGS
# On the log or logit scale. A parameter so wide may be on a shelf.
_SHELF_WIDTH = 1.2


def may_be_on_shelf(terrain: Terrain) -> np.ndarray:
    is_log = np.array([scale.startswith("log") for scale in terrain.chart.scales], bool)
    return np.asarray(is_log & (terrain.widths_alone > _SHELF_WIDTH))


def probe(gauge: Gauge, terrain: Terrain, centre: np.ndarray, which: np.ndarray) -> Asking[tuple[Terrain, np.ndarray]]:
    """The terrain with these parameters measured anew, and the centre or a clearly higher point that was met."""
    chart, indexes = terrain.chart, [*map(int, np.flatnonzero(which))]
    rungs = {index: ladder(chart, centre, index, _RUNGS) for index in indexes}
    height, logliks = yield from _look(gauge, centre, rungs)
    clear = max(1.5, 4 * gauge.noise)
    widths = {k: width(chart, centre, k, rungs[k], _falls(height, logliks[k]), clear) for k in indexes}
    met = [(rungs[k], logliks[k]) for k in indexes]

    shelves = {}
    for index in indexes:
        is_level_below, is_level_above = np.abs(_falls(height, logliks[index][:, -1])) < clear
        if chart.scales[index].startswith("log") and (is_level_below or is_level_above) and widths[index] > 0.3:
            is_upwards = not is_level_below and chart.scales[index] == "log"
            chart = chart.with_scale(index, "inverse" if is_upwards else "linear")
            shelves[index] = ladder(chart, centre, index, _SHELF_RUNGS)
    if shelves and gauge.affords(2 * _SHELF_RUNGS * len(shelves)):
        _, logliks = yield from _look(gauge, centre, shelves)
        widths |= {k: width(chart, centre, k, shelves[k], _falls(height, logliks[k]), clear) for k in shelves}
        met += [(shelves[k], logliks[k]) for k in shelves]
    else:
        chart = terrain.chart

    root = np.diag([widths.get(index, 0.0) for index in range(len(centre))])
    if not which.all():
        root[np.ix_(~which, ~which)] = triangular(terrain.root[~which])
    points, values = (np.concatenate([np.concatenate(part[side]) for part in met]) for side in (0, 1))
    best = points[values.argmax()] if values.max() > height + max(0.01, 4 * gauge.noise) else centre
    return dataclasses.replace(terrain, chart=chart, root=root), best


def _falls(height: float, logliks: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # the filters at the centre may have collapsed too
        return height - logliks


def ladder(chart: Chart, centre: np.ndarray, index: int, rungs: int) -> np.ndarray:
    """Points by side and rung. The last rung is the end of the range."""
    scaled = chart.forward(centre)
    span = min(chart.box[1, index] - chart.box[0, index], 3 * chart.widest[index])
    if chart.scales[index] == "inverse":
        span = min(span, 1e4 * abs(scaled[index]))
    steps = np.geomspace(1, max(span, 1), rungs) if chart.whole[index] else span * _RATIO ** np.arange(1.0 - rungs, 1)
    steps[-1] = np.inf
    moved = np.tile(scaled, (2, rungs, 1))
    moved[..., index] += np.outer([-1, 1], steps)
    return np.where(np.arange(len(centre)) == index, chart.back(moved), centre)


def _look(
    gauge: Gauge, centre: np.ndarray, rungs: dict[int, np.ndarray]
) -> Asking[tuple[float, dict[int, np.ndarray]]]:
    points, places = np.unique(np.concatenate([*rungs.values()]).reshape(-1, len(centre)), axis=0, return_inverse=True)
    here, logliks = yield from gauge.look_around(centre, points)
    return height_of(here), dict(zip(rungs, logliks[places].reshape(len(rungs), 2, -1), strict=True))


def width(chart: Chart, centre: np.ndarray, index: int, rungs: np.ndarray, drops: np.ndarray, clear: float) -> float:
    """From the first rung at which the likelihood clearly bends or, where only one side has any, changes."""
    steps, before = np.abs(chart.forward(rungs) - chart.forward(centre))[..., index], 0.0
    for step, drop in zip(steps.T, drops.T, strict=True):
        if (longest := step.max()) == 0:
            continue
        usable = np.isfinite(drop) & (step > 0.99 * longest)
        bend = abs(drop.sum()) if usable.all() else 2 * np.abs(drop[usable]).sum() if usable.any() else math.inf
        if bend > 2 * clear:
            found = max(longest / math.sqrt(min(bend, 1e12)), before / math.sqrt(2 * clear))
            return float(min(found, chart.widest[index]))
        before = longest
    return float(chart.widest[index])
