"""Leads a population to the posterior by raising the likelihood's power from 0 to 1 (Duan and Fulop 2015).

The noisy likelihood is raised to that power as it is. At the power 1 the target is the exact posterior, whatever the
noise, and the product of the mean weights estimates the evidence.
"""

import math
from dataclasses import dataclass

import numpy as np

from epifit.inference.tempering import effective_size, log_means, next_rise, resample
from epifit.runtime.tasks import Plan
from epifit.sampling.smc.filters import CHEAP_PARTICLES, FEWEST_PARTICLES, Filters
from epifit.sampling.smc.moves import Mover, Population
from epifit.sampling.smc.proposals import Proposal, fit_proposal
from epifit.sampling.smc.tasks import IMPOSSIBLE

_SHARE_KEPT, _LAST_SHARE_KEPT = 0.5, 0.3
# With many particles a smaller population explores, down to this share, or so many points for each coordinate.
_SMALLEST_SHARE, _POINTS_EACH = 0.25, 100
_ROUGH_CORRELATION, CORRELATION = 0.4, 0.25
_LAST_SPREADS = 3


@dataclass(frozen=True)
class Annealed:
    population: Population
    log_evidences: np.ndarray
    """Each group's own."""
    temperatures: int
    correlation: float
    """The largest that the moves left at any temperature."""
    pieces: int
    """The components that a mixture needs to follow the population."""


def explore(filters: Filters) -> Plan[tuple[np.ndarray, np.ndarray]]:
    """From the priors to points near the posterior, with their log weights.

    Particles are added on the way. That spoils the evidence, which is left to a second pass. So is the power 1 itself,
    at which moves need the most particles.
    """
    filters.stage, filters.temperature = "explore", 0.0
    filters.use_at_least(FEWEST_PARTICLES)
    points = filters.chart.first_points(filters.settings.population, filters.rng)
    population = Population(points, (yield from filters.run("draw", points)).logliks, np.arange(len(points)) % 2)
    mover = Mover(filters, None)
    while True:
        totals, left = population.logliks.sum(axis=1), 1 - filters.temperature
        if next_rise(left, totals, _LAST_SHARE_KEPT) == left:
            if totals.max() > IMPOSSIBLE:
                return population.points, left * totals
            yield from filters.grow_or_give_up(population.points[totals.argmax()])
            yield from _refilter(filters, population)
            continue
        _raise_temperature(filters, population, totals)
        if (yield from filters.keep_moving(population.points)):
            yield from _refilter(filters, population)
        yield from mover.spread(population, _ROUGH_CORRELATION)


def bridge(filters: Filters, start: Proposal, most_temperatures: float = math.inf) -> Plan[Annealed | None]:
    """From `start`, in replicates that are weighed and resampled apart. None if that takes too many temperatures."""
    filters.stage, filters.temperature = "bridge", 0.0
    count, chart = filters.settings.replicates, filters.chart
    points = start.sample(count * math.ceil(filters.settings.population / count), filters.rng)
    logliks = (yield from filters.run("draw", points, start.reach)).logliks
    population, mover = Population(points, logliks, np.arange(len(points)) % count), Mover(filters, start)
    log_evidences, correlations = np.zeros(count), list[float]()
    while filters.temperature < 1:
        if len(correlations) >= most_temperatures or not (population.logliks.sum(axis=1) > IMPOSSIBLE).any():
            return None
        ratios = chart.log_priors(population.points) - start.log_densities(population.points)
        log_evidences += _raise_temperature(filters, population, ratios.sum(axis=1) + population.logliks.sum(axis=1))
        correlations.append((yield from mover.spread(population, CORRELATION)))
    # A tail that `start` lacks gains its weight only near the power 1, and takes longer to fill than the rest to mix.
    for _ in range(_LAST_SPREADS):
        yield from mover.spread(population, CORRELATION)
    shape = fit_proposal(chart, population.points, np.ones(len(points)), filters.rng)
    pieces = max(len(mixture.shares) for mixture in shape.mixtures.values())
    return Annealed(population, log_evidences, len(correlations), max(correlations), pieces)


def _refilter(filters: Filters, population: Population) -> Plan[None]:
    share = max(CHEAP_PARTICLES / filters.particles, _SMALLEST_SHARE)
    size = max(int(share * filters.settings.population), _POINTS_EACH * max(map(len, filters.chart.blocks)))
    kept = np.sort(filters.rng.permutation(len(population.points))[:size])
    population.points, population.groups = population.points[kept], population.groups[kept]
    population.logliks = (yield from filters.run("add particles", population.points)).logliks


def _raise_temperature(filters: Filters, population: Population, slopes: np.ndarray) -> np.ndarray:
    """Weighs and resamples. Returns the log of each group's mean weight."""
    left = 1 - filters.temperature
    rise = next_rise(left, slopes, _SHARE_KEPT)
    log_weights, filters.temperature = rise * slopes, 1.0 if rise == left else filters.temperature + rise
    filters.note(ess=effective_size(log_weights))
    means, parents = log_means(log_weights, population.groups), np.arange(len(slopes))
    for group, mean in enumerate(means):
        own = np.flatnonzero(population.groups == group)
        # A group that has died out keeps its evidence of 0, but must not leave the others dead points to learn from.
        among = own if mean > means.max() - 700 else np.arange(len(slopes))
        parents[own] = among[resample(log_weights[among], len(own), filters.rng)]
    population.points, population.logliks = population.points[parents], population.logliks[parents]
    return means
