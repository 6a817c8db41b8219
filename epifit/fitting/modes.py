"""Finds the separate peaks among a search's starts.

A start from which a straight line leads up to a known peak belongs to it. The others are climbed, and
so are points some widths from the peaks. What a climb reaches is a peak of its own unless a ridge joins it to another.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epifit.fitting.climbing import Climber
from epifit.fitting.confirming import LEVEL, WORTH_A_RESTART, Confirming, Peak
from epifit.fitting.refits import sized_evaluation
from epifit.fitting.summits import look
from epifit.inference.ascent.blocks import is_climbed_apart
from epifit.inference.ascent.quadratic import coefficients
from epifit.inference.ascent.terrain import Chart, Terrain
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

LOWEST_MODE = 12.0
"""A peak further under the best bears on no interval."""
RIVAL_MODE = 5.0
_MOST_FINALISTS, _MOST_OTHERS = 10, 40
# So many starts are climbed, and more for each peak that they turn up.
_CLIMBS, _CLIMBS_PER_PEAK, _MOST_CLIMBS = 3, 4, 40
_HOPS, _HOP_WIDTHS, _HOPS_BUDGET, _HOP_GROWTH, _HOPS_AT_ONCE = 10, (2, 4, 8), 8, 4, 5
# As a share of the ranges, the distance within which starts have ended at one place.
_SAME_PLACE = 0.05
_ALONG = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.88])
_NOISES = 3.5  # the SDs of a filter by which a dip must stand out
_ROUGH = 0.2  # the share of a check's budget that such a climb gets


@dataclass(frozen=True)
class _Place:
    """Where a start ended."""

    fit: Fit
    start: int


def find_peaks(
    confirming: Confirming, finalists: Sequence[Climber], climbers: Sequence[Climber], key: str
) -> Plan[tuple[list[Peak], bool]]:
    """The highest first, and whether nothing suggests that there are more."""
    # Hardly any start ends on the best peak of every unit of a large panel, so each unit has its pick of them.
    others = [
        each.fit.estimates for each in _ranked(climbers)[:_MOST_OTHERS] if is_climbed_apart(confirming.problem.space)
    ]
    first = yield from confirming.summit(finalists[0].fit.estimates, f"{key}/0", others=others)
    waiting = _places(confirming.problem, finalists, climbers, first.fit.loglik)
    peaks, waiting = [first], (yield from _not_on(confirming, first, waiting, f"{key}/0/valleys"))
    rng, hops = confirming.context.rng(f"{key}/hops"), _affordable_hops(confirming, first)
    climbed = since_rival = 0
    starts_left, hops_left = _CLIMBS, hops
    landed: list[Peak | None] = []
    while ((waiting and starts_left) or hops_left or landed) and climbed < _MOST_CLIMBS:
        climbed, since_rival = climbed + 1, since_rival + 1
        if landed:
            peak = landed.pop(0)
        elif waiting and starts_left:
            place, starts_left = waiting.pop(0), starts_left - 1
            peak = yield from confirming.summit(place.fit.estimates, f"{key}/{climbed}", share=_ROUGH)
            peak.starts.add(place.start)
        else:
            # Among several peaks each hop learns from the last. From a lone one they can share the cores.
            count = min(hops_left, _HOPS_AT_ONCE if len(peaks) == 1 else 1, _MOST_CLIMBS + 1 - climbed)
            numbers, hops_left = range(climbed, climbed + count), hops_left - count
            reached = yield from together([_climb_hop(confirming, peaks, n, rng, key) for n in numbers])
            peak, *landed = [None if each is peaks[0] else each for each in reached]
        if peak is None:  # back on the known top
            continue
        # A climb that did not settle has found no peak, unless it is higher than all that are known.
        if not (peak.is_settled or peak.gain < LEVEL or peak.fit.beats(peaks[0].fit)) or peak.fit.loglik == -math.inf:
            continue
        known = len(peaks)
        peaks, owner = yield from _with(confirming, peaks, peak, f"{key}/{climbed}/joined")
        waiting = yield from _not_on(confirming, owner, waiting, f"{key}/{climbed}/valleys", peak)
        if len(peaks) > known and peak.fit.loglik > peaks[0].fit.loglik - LOWEST_MODE:
            starts_left, hops_left = starts_left + _CLIMBS_PER_PEAK, hops_left + hops
            since_rival *= peak.fit.loglik < peaks[0].fit.loglik - RIVAL_MODE
    best = peaks[0]
    if best is not first:
        rough, best = best, (yield from confirming.summit(best.fit.estimates, f"{key}/best", best.terrain))
        best.starts, best.level = rough.starts, rough.level
    best.level = [fit for fit in best.level if fit.loglik > best.fit.loglik - LEVEL]
    # A rival that none of the starts leads to shows that they miss peaks. A lone one is as often noise on level ground.
    is_missed = any(not peak.starts for peak in peaks if peak.fit.loglik > peaks[0].fit.loglik - RIVAL_MODE)
    is_complete = (climbed < _MOST_CLIMBS or since_rival > _MOST_CLIMBS / 2) and not (is_missed and len(peaks) > 2)
    return [(yield from confirming.along_ridges(best, key)), *peaks[1:]], is_complete


def _affordable_hops(confirming: Confirming, peak: Peak) -> int:
    """IF2's walk blurs peaks that lie close together. An exact likelihood's starts are climbed without one."""
    if confirming.problem.spec.has_exact_likelihood or math.isnan(peak.gain):
        return 0
    cost = 10 * coefficients(len(confirming.problem.space)) * _hop_particles(peak.terrain)
    return min(int(_HOPS_BUDGET * confirming.evaluation.work / cost), _HOPS)


def _hop_particles(terrain: Terrain) -> float:
    return max(terrain.roughness / 0.2, 128)


def _climb_hop(
    confirming: Confirming, peaks: list[Peak], number: int, rng: np.random.Generator, key: str
) -> Plan[Peak]:
    """A hop lands where filters are far noisier than on a peak, but where the way up is also plain."""
    start, terrain = _hop(confirming.problem, peaks, number, rng)
    known = peaks[0] if len(peaks) == 1 and peaks[0].is_settled else None
    roughly = dataclasses.replace(confirming, most_particles=_HOP_GROWTH * _hop_particles(terrain), known=known)
    return roughly.summit(start, f"{key}/{number}", terrain, share=_ROUGH)


def _hop(
    problem: Problem, peaks: list[Peak], number: int, rng: np.random.Generator
) -> tuple[dict[str, float], Terrain]:
    """A start some widths from a peak, or as far beyond it as another peak is behind, since peaks come in rows."""
    rivals = [peak for peak in peaks if peak.fit.loglik > peaks[0].fit.loglik - RIVAL_MODE]
    peak, space = rivals[rng.integers(len(rivals))], problem.space
    chart, others = peak.terrain.chart, [each for each in peaks[:4] if each is not peak]
    centre = chart.forward(space.row(peak.fit.estimates))
    step = peak.terrain.root @ rng.standard_normal(len(space)) * _HOP_WIDTHS[number % len(_HOP_WIDTHS)]
    if others and number % 2:
        step = centre - chart.forward(space.row(others[rng.integers(len(others))].fit.estimates))
    return space.named(chart.back(centre + step)), dataclasses.replace(peak.terrain, reach=1)


def _with(confirming: Confirming, peaks: list[Peak], new: Peak, key: str) -> Plan[tuple[list[Peak], Peak]]:
    """The peaks in order, and the one that the new one is on. That is the earlier, unless it is clearly lower."""
    for index, known in enumerate(peaks):
        higher, lower = (new, known) if new.fit.loglik > known.fit.loglik + WORTH_A_RESTART else (known, new)
        if (yield from _are_joined(confirming, higher, lower, peaks[0].fit.loglik, f"{key}/{index}")):
            higher.starts |= lower.starts
            higher.level += [lower.fit, *lower.level]
            peaks, new = [each for each in peaks if each is not known], higher
            break
    return sorted([*peaks, new], key=lambda peak: -peak.fit.loglik), new


def _not_on(
    confirming: Confirming, owner: Peak, places: list[_Place], key: str, top: Peak | None = None
) -> Plan[list[_Place]]:
    """Gives a peak the starts from which a straight line leads up to it, or to `top` on it. Returns the others."""
    top = top or owner
    behind = yield from _behind_valleys(confirming, top.fit, top.terrain, [place.fit for place in places], key)
    owner.starts |= {place.start for place, is_behind in zip(places, behind, strict=True) if not is_behind}
    return [place for place, is_behind in zip(places, behind, strict=True) if is_behind]


def _behind_valleys(
    confirming: Confirming, top: Fit, terrain: Terrain, fits: Sequence[Fit], key: str
) -> Plan[np.ndarray]:
    if not fits:
        return np.zeros(0, bool)
    problem, chart = confirming.problem, terrain.chart
    end, *starts = chart.forward(np.array([problem.space.row(fit.estimates) for fit in (top, *fits)]))
    # A valley that runs through a large panel's units is the deeper for their number.
    units = len(problem.spec.units) if is_climbed_apart(problem.space) else 1
    particles = sized_evaluation(terrain.roughness / units, 0.15, confirming.most).particles
    at_top = float(np.nan_to_num(math.sqrt(terrain.roughness / particles)))
    # So near the top that its own fall is lost in the noise, a line would show nothing.
    widths_apart = np.linalg.norm(np.linalg.solve(terrain.root, (starts - end).T), axis=0)
    is_level = np.array([abs(fit.loglik - top.loglik) < _NOISES * at_top for fit in fits])
    is_far = ~(is_level & (widths_apart < min(math.sqrt(2 * _NOISES * at_top), 2 * terrain.reach)))
    if not (behind := is_far.copy()).any():
        return behind
    lines = np.concatenate([chart.back(start + _ALONG[:, None] * (end - start)) for start in np.array(starts)[is_far]])
    logliks = (yield from look(problem, lines, particles, key)).reshape(-1, len(_ALONG))
    logliks = np.nan_to_num(logliks, nan=-1e300, neginf=-1e300)
    highest = np.maximum.accumulate(logliks, axis=1)
    # Filters grow noisier on the way down.
    noise = at_top * (1 + np.clip(top.loglik - highest, 0, 1e3) / 10)
    slack = 0.2 + _NOISES * noise
    behind[is_far] = (highest - logliks > slack).any(axis=1) | (highest[:, -1] > top.loglik + slack[:, -1])
    return behind


def _are_joined(confirming: Confirming, higher: Peak, lower: Peak, best: float, key: str) -> Plan[bool]:
    """By a straight line or else, if the lower one matters, by a ridge."""
    # What is decided here is reported, and the way may lie far from where a thinning was found.
    confirming = dataclasses.replace(confirming, problem=dataclasses.replace(confirming.problem, thinning=None))
    space, terrain = confirming.problem.space, higher.terrain
    ends = terrain.chart.forward(np.array([space.row(peak.fit.estimates) for peak in (higher, lower)]))
    # Most climbs end on one top, and among so many lines noise would now and then show a valley.
    is_level = abs(higher.fit.loglik - lower.fit.loglik) < LEVEL and not confirming.problem.spec.has_exact_likelihood
    if is_level and higher.is_topped_by(space.row(lower.fit.estimates)):
        return True
    if not (yield from _behind_valleys(confirming, higher.fit, terrain, [lower.fit], f"{key}/line"))[0]:
        return True
    if lower.fit.loglik < best - LOWEST_MODE:
        return False
    name = space.names[int(np.argmax(np.ptp(ends, axis=0) / terrain.chart.widest))]
    start, end = higher.fit.estimates[name], lower.fit.estimates[name]
    if start == end:
        return True
    ridge, step = confirming.ridge(higher, name, max(higher.fit.loglik - lower.fit.loglik, 0) + LEVEL, key)
    yield from ridge.march(
        start, math.copysign(min(step, abs(ridge.scaled(end) - ridge.scaled(start)) / 3), end - start), end
    )
    if end not in ridge.points or any(ridge.drop(value) > ridge.depth for value in ridge.points):
        return False
    arrived = ridge.points[end].fit
    highest = Fit(arrived.estimates, max(arrived.loglik, lower.fit.loglik), arrived.se)
    return not (yield from _behind_valleys(confirming, highest, terrain, [lower.fit], f"{key}/arrived"))[0]


def _ranked(climbers: Sequence[Climber]) -> list[Climber]:
    return sorted((each for each in climbers if each.fit.loglik > -math.inf), key=lambda each: each.rank, reverse=True)


def _places(problem: Problem, finalists: Sequence[Climber], climbers: Sequence[Climber], top: float) -> list[_Place]:
    """The finalists, and the best of each other place at which starts ended."""
    chart, space = Chart.usual(problem.space), problem.space
    ranked = _ranked(climbers)
    places = [_Place(each.fit, each.number) for each in finalists[:_MOST_FINALISTS] if each.fit.loglik > -math.inf]

    def position(fit: Fit) -> np.ndarray:
        return np.asarray(chart.forward(space.row(fit.estimates)) / (3 * chart.widest))

    # On a sharp likelihood a start ends far below the peak that it is near. The better starts show how far.
    floor = top - max(LOWEST_MODE, 10 * (top - ranked[len(ranked) // 5].fit.loglik))
    positions, most = [position(place.fit) for place in places], len(places) + _MOST_OTHERS
    for climber in ranked[: 25 * _MOST_OTHERS]:
        is_new = np.abs(position(climber.fit) - np.array(positions)).max(axis=1).min() > _SAME_PLACE
        if is_new and climber.fit.loglik >= floor and len(places) < most:
            places.append(_Place(climber.fit, climber.number))
            positions.append(position(climber.fit))
    return places
