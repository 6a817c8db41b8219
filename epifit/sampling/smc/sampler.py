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
from epifit.sampling.smc.tasks import IMPOSSIBLE

# As multiples of the effective draws wanted: the first draws, and the most before annealing is the cheaper way.
_FIRST_DRAWS, _MOST_DRAWS = 2, 16
_MARGIN, _POOR_SHARE = 1.15, 0.25
_MOST_GROWTH, _MORE_TEMPERATURES = 6, 3
_STORED_NUMBERS, _FEWEST_KEPT, _MOST_KEPT = 4_000_000, 4, 32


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
    population, wanted, kept = filters.settings.population, filters.wanted_draws, _particles_kept(filters)
    # A few draws could seem even only because they lack the rare heavy ones.
    needed, most = _FIRST_DRAWS * max(wanted, population / 5), _MOST_DRAWS * max(wanted, population / 4)
    drawn: Sample | None = None
    while not (before and not filters.settings.particles and filters.particles > _MOST_GROWTH * before.particles):
        if needed > most:
            return (yield from _annealed(filters, start, variance, before))
        drawn = yield from _with_more_draws(filters, start, drawn, needed, kept, variance)
        ess = effective_size(drawn.log_weights) if drawn.log_weights.max() > IMPOSSIBLE else 0
        filters.note(ess=ess)
        if ess >= wanted:
            return drawn
        needed = _MARGIN * len(drawn.points) * wanted / max(ess, 1)
        if 0 < ess < _POOR_SHARE * len(drawn.points):
            # With few particles the first pass shuns noisy places, where much of the posterior may yet lie.
            weights = np.r_[effective_size(log_weights) * special.softmax(log_weights), ess * drawn.weights]
            start = fit_proposal(filters.chart, np.r_[points, drawn.points], weights, filters.rng).defended()
            variance = yield from filters.tune(drawn.points[resample(drawn.log_weights, population, filters.rng)])
    return None


def _with_more_draws(
    filters: Filters, start: Proposal, drawn: Sample | None, needed: float, kept: int, variance: float
) -> Plan[Sample]:
    """Each draw's weight is for the law and the particles of its own round, so all count alike."""
    count, held = filters.settings.replicates, len(drawn.points) if drawn else 0
    points = start.sample(count * math.ceil((needed - held) / count), filters.rng)
    found = yield from filters.run("draw", points, start.reach, kept=kept)
    ratios = filters.chart.log_priors(points) - start.log_densities(points)
    log_weights, states = ratios.sum(axis=1) + found.logliks.sum(axis=1), found.states if kept else None
    if drawn:
        points, log_weights = np.r_[drawn.points, points], np.r_[drawn.log_weights, log_weights]
        states = None if drawn.states is None else np.concatenate([drawn.states, found.states])
    return Sample(points, log_weights, np.arange(len(points)) % count, filters.particles, variance, states)


def _annealed(filters: Filters, start: Proposal, variance: float, before: Sample | None) -> Plan[Sample | None]:
    most_temperatures = before.temperatures + _MORE_TEMPERATURES if before else math.inf
    if (annealed := (yield from bridge(filters, start, most_temperatures))) is None:
        return None
    points, groups = annealed.population.points, annealed.population.groups
    return Sample(
        points,
        annealed.log_evidences[groups],
        groups,
        filters.particles,
        variance,
        None,
        annealed.temperatures,
        annealed.correlation,
    )


def _particles_kept(filters: Filters) -> int:
    """Of each filter. None of a model so large that a few would fill the disk."""
    if filters.is_for_evidence:
        return 0
    spec, series = filters.target.spec, filters.target.series
    states = len(timetable(units_of(spec).spec, series).model.spec.states) * len(series.unit_rows)
    room = _STORED_NUMBERS // (_FIRST_DRAWS * filters.settings.population * max(states, 1))
    kept = min(room, _MOST_KEPT, filters.particles)
    return kept if kept >= min(_FEWEST_KEPT, filters.particles) else 0
