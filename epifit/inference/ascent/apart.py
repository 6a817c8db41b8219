"""Climbs to the nearest maximum of a panel that has many parameters, at a cost in proportion to its units.

It works as `ascend` does, but is sent each unit's log-likelihood at each point, and fits a quadratic to each.
"""

import math

import numpy as np

from epifit.inference.ascent.arrow import Arrow, fit_arrow, round_size, scatter_apart
from epifit.inference.ascent.ascend import Summit
from epifit.inference.ascent.blocks import Blocks, Frame, UnitGauge
from epifit.inference.ascent.gauge import REPLICATES, Asking, Effort
from epifit.inference.ascent.terrain import Chart, Terrain
from epifit.inference.ascent.unit_probe import best_mixture, heights_of, probe_apart, probe_size
from epifit.inference.surface import Allowed

_LENGTHS = np.array([0, 1, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 2, 4, 16])[:, None]
# Points lie so many widths away for each root of the noise: far enough to stand out, and near enough for a quadratic.
_REACH, _SHORTEST_REACH = 1.8, 0.05
_MOST_GROWTH, _MOST_LOSS = 1.8, 0.1


def ascend_apart(
    allowed: Allowed, effort: Effort, starts: np.ndarray, terrain: Terrain | None, rng: np.random.Generator
) -> Asking[Summit]:
    """From the best mixture of the starts. Without a terrain, it finds one."""
    blocks, chart = Blocks.of(allowed.spec, allowed.space), Chart.usual(allowed.space)
    gauge = UnitGauge(effort, allowed, terrain.roughness if terrain else math.nan)
    centre = yield from best_mixture(gauge, blocks, starts)
    if terrain is None and gauge.affords(REPLICATES + probe_size(blocks)):
        terrain, centre = yield from probe_apart(gauge, blocks, chart, centre)
    frame = Frame.of(blocks, terrain or Terrain(chart, np.diag(chart.widest / 10)))
    height, is_settled, gain, last = -math.inf, False, math.nan, None
    for _ in range(effort.rounds):
        if math.isnan(gauge.roughness):
            yield from gauge.look_around(centre, starts[:0])
        if not gauge.affords(REPLICATES + round_size(frame)):
            break
        reach, *reaches = np.maximum(_REACH * np.sqrt([gauge.noise, *gauge.noises]), _SHORTEST_REACH)
        points = scatter_apart(frame, centre, reach, np.array(reaches), rng)
        here, logliks = yield from gauge.look_around(centre, points)
        if (seen := float(heights_of(here).sum())) == -math.inf:
            if last is None:
                break
            centre, last = last, None
            continue
        arrow = fit_arrow(frame, centre, np.r_[np.tile(centre, (len(here), 1)), points], np.r_[here, logliks])
        frame, last, gain = arrow.frame, centre, arrow.shared.gain + sum(each.gain for each in arrow.own)
        centre, height = yield from _step(gauge, arrow, centre, seen, gain)
        gain = height - seen if gauge.is_exact else gain
        is_near = gain <= effort.tolerance if gauge.is_exact else _is_near(arrow, effort.tolerance)
        if is_settled := is_near and arrow.is_complete and arrow.growth < _MOST_GROWTH:
            break
    if math.isnan(gain):
        height = float(heights_of((yield from gauge.look_around(centre, starts[:0]))[0]).sum())
    return Summit(centre, height, frame.terrain(gauge.roughness), is_settled, gain)


def _is_near(arrow: Arrow, tolerance: float) -> bool:
    """What is left to gain is little beside the noise, and that is little for each parameter."""
    for tops in ([arrow.shared], arrow.own):
        size, loss = sum(len(each.step) for each in tops), sum(each.loss for each in tops)
        if sum(each.gain for each in tops) > tolerance * math.sqrt(size) + 2 * loss or loss > _MOST_LOSS * size:
            return False
    return True


def _step(
    gauge: UnitGauge, arrow: Arrow, centre: np.ndarray, height: float, gain: float
) -> Asking[tuple[np.ndarray, float]]:
    """A step that leads far beyond the points is tried at several lengths: each unit's own first, then the shared."""
    blocks, chart = arrow.frame.blocks, arrow.frame.chart
    own_step, shared_step = np.zeros(len(centre)), arrow.frame.pulled(arrow.shared.step)
    for own, top in zip(blocks.own, arrow.own, strict=True):
        own_step[own] = top.step

    def moved(start: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.where(steps == 0, start, chart.back(chart.forward(start) + steps))

    is_short = np.array([each.gain for each in arrow.own]) < 0.5 + 4 * gauge.noises
    is_shared_short = arrow.shared.gain < 1 + 4 * gauge.noise
    point = moved(centre, own_step + shared_step)
    if not gauge.is_exact and is_short.all() and is_shared_short and gauge.allowed(point[None])[0]:
        return point, height + gain

    tries = moved(centre, _LENGTHS * own_step)
    logliks = yield from gauge.look(tries)
    centre = blocks.mixed(tries, _chosen(logliks, gauge.noises, is_short & (not gauge.is_exact)), centre)
    tries = moved(centre, _LENGTHS[: None if len(blocks.shared) else 2] * shared_step)
    totals = (yield from gauge.look(tries)).sum(axis=1, keepdims=True)
    (best,) = _chosen(totals, np.array([gauge.noise]), np.array([is_shared_short and not gauge.is_exact]))
    return tries[best], float(totals[best, 0])


def _chosen(logliks: np.ndarray, noises: np.ndarray, is_trusted: np.ndarray) -> np.ndarray:
    """For each column, the whole step if it is trusted and possible, or else a length that clearly beats staying."""
    handicapped = np.r_[logliks[:1] + 2 * noises, logliks[1:]]
    return np.where(is_trusted & (logliks[1] > logliks[0] - 4 * noises), 1, handicapped.argmax(axis=0))
