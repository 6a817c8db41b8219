"""Ridges that a profile's own marches miss, because no peak lies on them.

An early change point, say, may fit no better than a late one and yet leave the rate before it far freer. Such a ridge
passes through good fits that were met elsewhere, so those are tried where the profile seems to end.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from epifit.fitting.refits import Refit
from epifit.fitting.ridges import Ridge
from epifit.fitting.summits import look
from epifit.inference.ascent.blocks import is_climbed_apart
from epifit.inference.ascent.terrain import Chart
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

_STARTS_PER_PARAMETER, _MOST_STARTS, _MOST_SCOUTED = 6, 24, 3
_NOISE, _FEWEST_PARTICLES = 0.4, 128
# So many widths away, a start on the point's own ridge would have fallen further than this.
_APART, _FALL = 3.0, 2.5
_LEAST_GAIN = 0.1


def to_scout(problem: Problem, profiled: Iterable[str]) -> list[str]:
    """The times and rounded parameters that get no profile, and along which a likelihood is seldom one hill."""
    axes = [axis for axis in problem.space if axis.parameter.domain.whole or axis.parameter.domain.is_time]
    names = [axis.name for axis in axes if axis.name not in {*profiled}]
    return [] if is_climbed_apart(problem.space) else names[:_MOST_SCOUTED]


def take_byways(
    ridge: Ridge, brackets: Iterable[tuple[float, float]], good: Sequence[Mapping[str, float]]
) -> Plan[None]:
    """Marches on from any higher ground that the `good` fits lead to at a bracket's second, outer value."""
    if len(ridge.problem.space) < 2 or is_climbed_apart(ridge.problem.space) or not good:
        return
    starts = _spread_out(ridge, good)
    for inside, outside in dict.fromkeys(brackets):
        known = ridge.points[outside]
        if not (start := (yield from _promising(ridge, known, starts, f"{ridge.key}/byways/{outside!r}"))):
            continue
        found = yield from ridge.refit(outside, [start], known.terrain, "byway")
        if found.is_possible and (not known.is_possible or _is_higher(found, known)):
            ridge.branch_off(outside, found)
            step = ridge.scaled(outside) - ridge.scaled(inside)
            steps = [-step] + [step] * (ridge.drop(outside) <= ridge.depth)
            yield from together(ridge.march(outside, each) for each in steps)


def _is_higher(found: Refit, known: Refit) -> bool:
    return found.fit.beats(known.fit) and found.fit.loglik > known.fit.loglik + _LEAST_GAIN


def _spread_out(ridge: Ridge, good: Sequence[Mapping[str, float]]) -> np.ndarray:
    """A few, each as far as can be from those before it in the parameters that are refitted."""
    space, chart = ridge.problem.space, Chart.usual(ridge.problem.space)
    rows = np.array([space.row({**each, ridge.name: min(ridge.points)}) for each in good])
    places = np.delete(chart.forward(rows), space.names.index(ridge.name), axis=1)
    places /= np.maximum(np.ptp(places, axis=0), 1e-300)
    chosen: list[int] = []
    gaps = np.linalg.norm(places - places.mean(axis=0), axis=1)
    while len(chosen) < min(_STARTS_PER_PARAMETER * places.shape[1], _MOST_STARTS) and (gaps.any() or not chosen):
        chosen.append(int(gaps.argmax()))
        apart = np.linalg.norm(places - places[chosen[-1]], axis=1)
        gaps = np.minimum(gaps, apart) if chosen[1:] else apart
    return rows[chosen]


def _promising(ridge: Ridge, known: Refit, starts: np.ndarray, key: str) -> Plan[dict[str, float] | None]:
    """At the known point's value, the best start that is above it, or too high to be on its ridge."""
    space, terrain, starts = ridge.problem.space, known.terrain, starts.copy()
    starts[:, held := space.names.index(ridge.name)] = known.fit.estimates[ridge.name]
    wanted = np.nan_to_num(terrain.roughness / _NOISE**2)
    particles = int(min(max(wanted, _FEWEST_PARTICLES), ridge.settings.effort.most_particles / 4 + 1))
    logliks = np.nan_to_num((yield from look(ridge.problem, starts, particles, key)), nan=-np.inf, neginf=-np.inf)
    here, *others = terrain.chart.forward(np.delete(np.r_[[space.row(known.fit.estimates)], starts], held, axis=1))
    is_apart = np.linalg.norm(np.linalg.solve(terrain.root, (others - here).T), axis=0) > _APART
    noise = np.sqrt(np.nan_to_num(terrain.roughness) / particles)
    logliks[~(logliks > known.fit.loglik + np.where(is_apart, -_FALL, 2 * noise))] = -np.inf
    return space.named(starts[logliks.argmax()]) if logliks.max() > -np.inf else None
