"""Looks for modes that annealing has lost.

A population abandons a narrow mode for a broad, fair one long before the narrow one would win. Scouts do not compete:
each climbs its own slope from a draw of the priors, until it reaches the known posterior or stops gaining.
"""

import numpy as np

from epifit.inference.evolution import Climbers
from epifit.inference.tempering import resample
from epifit.runtime.tasks import Plan
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.moves import Mover, Population
from epifit.sampling.smc.proposals import Proposal, fit_proposal
from epifit.sampling.smc.sample import Sample
from epifit.sampling.smc.tasks import IMPOSSIBLE

_SCOUTS, _PARTICLES, _MOST_COORDINATES, _MOST_ROUNDS = 32, 128, 20, 250
# A scout stops if in so many rounds it gained less than this, or than this share of what it lacks.
_PATIENCE, _LEAST_GAIN, _LEAST_SHARE = 8, 0.5, 0.1
# The log of a point's weight, over the mean weight, at which the sample cannot have counted its surroundings.
_UNCOUNTED = 3.0
_CLOUD, _SPREADS, _CORRELATION = 600, 6, 0.4


def lost_modes(filters: Filters, sample: Sample) -> Plan[np.ndarray | None]:
    """Points spread over the modes that the sample lacks, if any is found."""
    chart, rng = filters.chart, filters.rng
    if len(chart.names) > _MOST_COORDINATES:
        return None
    filters.stage, filters.temperature = "scout", 1.0
    known = fit_proposal(chart, sample.points, sample.weights, rng)
    climbers = Climbers(chart.first_points(_SCOUTS, rng))
    particles, filters.particles = filters.particles, min(filters.particles, _PARTICLES)
    away = yield from _climb(filters, climbers, sample, known)
    filters.particles = particles
    if not len(away):
        return None
    summits = climbers.means[away]
    logliks = (yield from filters.run("check summits", summits, known.reach)).logliks.sum(axis=1)
    ratios = (chart.log_priors(summits) - known.defended().log_densities(summits)).sum(axis=1)
    if not len(found := away[logliks + ratios > sample.log_mean_weight + _UNCOUNTED]):
        return None
    points = climbers.tried(found, rng.standard_normal((len(found), _CLOUD // len(found), len(chart.names))))
    return (yield from _spread_out(filters, points.reshape(-1, len(chart.names)), known))


def _climb(filters: Filters, climbers: Climbers, sample: Sample, known: Proposal) -> Plan[np.ndarray]:
    """Returns the scouts that ended away from the known posterior."""
    chart, usual = filters.chart, resample(sample.log_weights, 1000, filters.rng)
    lowest, level, highest = np.quantile(sample.logliks[usual].sum(axis=1), [0.01, 0.5, 1])
    edge = np.quantile(known.log_densities(sample.points[usual]).sum(axis=1), 0.01)
    climbing, is_home = np.arange(_SCOUTS), np.full(_SCOUTS, False)
    bests = [np.full(_SCOUTS, -np.finfo(float).max)] * _PATIENCE
    for _ in range(_MOST_ROUNDS):
        normals = filters.rng.standard_normal((len(climbing), climbers.trials, len(chart.names)))
        points = climbers.tried(climbing, normals).reshape(-1, len(chart.names))
        logliks = (yield from filters.run("climb", points, known.reach)).logliks.sum(axis=1).reshape(len(climbing), -1)
        climbers.learn(climbing, normals, logliks + chart.log_priors(points).sum(axis=1).reshape(logliks.shape))
        typical, best = np.quantile(logliks, 0.5, axis=1, method="higher"), bests[-1].copy()
        best[climbing] = np.maximum(best[climbing], typical)
        bests.append(best)
        is_inside = known.log_densities(climbers.means[climbing]).sum(axis=1) > edge
        is_home[climbing] = is_inside & (lowest - 1 < typical) & (typical < highest + 1)
        is_gaining = best - bests[-1 - _PATIENCE] > np.maximum(_LEAST_GAIN, _LEAST_SHARE * (level - best))
        if not len(climbing := climbing[(is_gaining & ~is_home)[climbing]]):
            break
    return np.flatnonzero(~is_home)


def _spread_out(filters: Filters, points: np.ndarray, known: Proposal) -> Plan[np.ndarray | None]:
    """A scout ends far narrower than its mode. Each series of moves widens the points towards it."""
    logliks = (yield from filters.run("draw", points, known.reach)).logliks
    if (is_possible := logliks.sum(axis=1) > IMPOSSIBLE).sum() < _CLOUD / 20:
        return None
    population = Population(points[is_possible], logliks[is_possible], np.arange(is_possible.sum()) % 2)
    mover = Mover(filters, None)
    for _ in range(_SPREADS):
        yield from mover.spread(population, _CORRELATION, most_moves=8)
    return population.points
