"""The sampler's two passes.

The first anneals a population from the priors. It finds where the posterior lies and how many particles it needs. The
second starts from a law fitted to that population, in independent replicates with a fixed number of particles, and
alone gives the results. Where the law fits well, one weighing is enough (Tran et al. 2013); elsewhere it anneals too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.errors import EpifitError
from epifit.inference.filter import log_mean_exp
from epifit.inference.tempering import effective_size, log_means, resample
from epifit.kernels.particles.program import timetable
from epifit.language.units import units_of
from epifit.runtime.tasks import Plan
from epifit.sampling.smc.annealing import bridge, explore
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.proposals import Proposal, fit_proposal

# As multiples of the effective draws wanted: the first draws, and the most before annealing is the cheaper way.
_FIRST_DRAWS, _MOST_DRAWS = 2, 16
_MOST_GROWTH, _MORE_TEMPERATURES = 6, 3
_STORED_NUMBERS, _FEWEST_KEPT, _MOST_KEPT = 4_000_000, 4, 64


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted draws, as scores. A replicate's mean weight is its evidence, before the requirements are counted."""

    points: np.ndarray
    log_weights: np.ndarray
    replicates: np.ndarray
    particles: int
    variance: float
    """Of the log-likelihood."""
    states: np.ndarray | None = None
    """By point, unit, particle and state: some of each filter's last particles, from which an update goes on."""
    temperatures: int = 1
    correlation: float = 0.0

    @property
    def weights(self) -> np.ndarray:
        return np.asarray(special.softmax(self.log_weights))

    @property
    def ess(self) -> float:
        """Copies of a point count as one."""
        copies = np.unique(self.points, axis=0, return_inverse=True)[1].ravel()
        return float(1 / np.square(np.bincount(copies, self.weights)).sum())

    @property
    def log_evidences(self) -> np.ndarray:
        return log_means(self.log_weights, self.replicates)


@dataclass(frozen=True)
class Evidence:
    """Logarithms. The priors count as cut off by the requirements, and so still have the weight 1."""

    value: float
    se: float
    replicates: np.ndarray


def evidence_of(sample: Sample, filters: Filters) -> Evidence:
    share, share_se = filters.chart.log_allowed_share(filters.rng)
    value, se = log_mean_exp(sample.log_evidences)
    return Evidence(value - share, math.hypot(se, share_se), sample.log_evidences - share)


def from_priors(filters: Filters) -> Plan[Sample]:
    points, log_weights = yield from explore(filters)
    if (sample := (yield from around(filters, points, log_weights))) is None:
        raise EpifitError("The population has collapsed: no draw near it is possible. Raise smc.population.")
    return sample


def around(
    filters: Filters, points: np.ndarray, log_weights: np.ndarray, before: Sample | None = None
) -> Plan[Sample | None]:
    """The second pass, from points near the posterior. None if that is far harder than it was `before`."""
    filters.stage, filters.temperature = "weigh", 1.0
    start = fit_proposal(filters.chart, points, special.softmax(log_weights), filters.rng).defended()
    variance = yield from filters.tune(points[resample(log_weights, len(points), filters.rng)])
    if before and not filters.settings.particles and filters.particles > _MOST_GROWTH * before.particles:
        return None
    if sample := (yield from _weighed(filters, start, variance)):
        return sample
    most_temperatures = before.temperatures + _MORE_TEMPERATURES if before else math.inf
    if (annealed := (yield from bridge(filters, start, most_temperatures))) is None:
        return None
    found, groups = annealed.population, annealed.population.groups
    return Sample(
        found.points,
        annealed.log_evidences[groups],
        groups,
        filters.particles,
        variance,
        temperatures=annealed.temperatures,
        correlation=annealed.correlation,
    )


def _weighed(filters: Filters, start: Proposal, variance: float) -> Plan[Sample | None]:
    """Draws until their effective number is that wanted. None if that would take too many."""
    wanted, count, kept = filters.wanted_draws, filters.settings.replicates, _particles_kept(filters)
    batches: list[tuple[np.ndarray, ...]] = []
    drawn, needed = 0, float(_FIRST_DRAWS * wanted)
    while needed <= _MOST_DRAWS * wanted:
        points = start.sample(count * math.ceil((needed - drawn) / count), filters.rng)
        found = yield from filters.run("draw", points, start.reach, kept=kept)
        ratios = filters.chart.log_priors(points) - start.log_densities(points)
        batches.append((points, ratios.sum(axis=1) + found.logliks.sum(axis=1), found.states))
        points, log_weights, states = map(np.concatenate, zip(*batches, strict=True))
        drawn, ess = len(points), effective_size(log_weights)
        filters.note(ess=ess)
        if ess >= wanted:
            replicates = np.arange(drawn) % count
            return Sample(points, log_weights, replicates, filters.particles, variance, states if kept else None)
        needed = 1.15 * drawn * wanted / max(ess, 1)
    return None


def _particles_kept(filters: Filters) -> int:
    """Of each filter. None of a model so large that a few would fill the disk."""
    if filters.is_for_evidence:
        return 0
    spec, series = filters.target.spec, filters.target.series
    states = len(timetable(units_of(spec).spec, series).model.spec.states) * len(series.unit_rows)
    room = _STORED_NUMBERS // (_FIRST_DRAWS * filters.settings.population * max(states, 1))
    kept = min(room, _MOST_KEPT, filters.particles)
    return kept if kept >= min(_FEWEST_KEPT, filters.particles) else 0
