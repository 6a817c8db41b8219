"""The second pass, which alone gives results. It starts from a law fitted to points near the posterior.

Where that law fits well, one weighing of independent draws is enough (Tran et al. 2013). Elsewhere the replicates
anneal from it. Draws that noise has cut off are replaced by others with more particles.
"""

import dataclasses
import math

import numpy as np
from scipy import special

from epifit.inference.tempering import effective_size, resample
from epifit.kernels.particles.program import timetable
from epifit.language.units import units_of
from epifit.runtime.tasks import Plan
from epifit.sampling.smc.annealing import bridge
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.luck import beyond_the_border, with_luck_checked
from epifit.sampling.smc.proposals import Proposal, fit_proposal
from epifit.sampling.smc.sample import Sample
from epifit.sampling.smc.tasks import IMPOSSIBLE

# As multiples of the effective draws wanted: the first draws, and the most before annealing is the cheaper way.
_FIRST_DRAWS, _MOST_DRAWS = 2, 16
_MARGIN, _POOR_SHARE, _GROWTH, _BORDER_SHARE = 1.15, 0.25, 4, 0.3
_MOST_GROWTH, _MORE_TEMPERATURES = 6, 3
_STORED_NUMBERS, _FEWEST_KEPT, _MOST_KEPT = 4_000_000, 4, 32


def second_pass(
    filters: Filters, points: np.ndarray, log_weights: np.ndarray, before: Sample | None = None
) -> Plan[Sample | None]:
    """From points near the posterior. None if that is far harder than it was `before`."""
    filters.stage, filters.temperature = "weigh", 1.0
    start = fit_proposal(filters.chart, points, special.softmax(log_weights), filters.rng).defended()
    variance = yield from filters.tune(points[resample(log_weights, len(points), filters.rng)])
    population, wanted, kept = filters.settings.population, filters.wanted_draws, _particles_kept(filters)
    # A few draws could seem even only because they lack the rare heavy ones.
    first, most = _FIRST_DRAWS * max(wanted, population / 5), _MOST_DRAWS * max(wanted, population / 4)
    held, needed = None, first
    while not (before and not filters.settings.particles and filters.particles > _MOST_GROWTH * before.particles):
        drawn = yield from _with_more_draws(filters, start, held, min(needed, filters.affordable_draws), kept, variance)
        if drawn.log_weights.max() <= IMPOSSIBLE:
            return None
        filters.note(ess=(ess := effective_size(drawn.log_weights)))
        share, is_spent = ess / len(drawn.points), len(drawn.points) >= filters.affordable_draws
        is_done, is_poor = ess >= wanted or (is_spent and share >= 1 / _MOST_DRAWS), share < _POOR_SHARE
        if is_done or is_poor:
            drawn = yield from with_luck_checked(filters, drawn)
        is_cut_off = bool(drawn.lucky_share) and filters.use_at_least(_GROWTH * filters.particles)
        # Moves cannot enter a noisy place at all, so annealing would only hide one.
        if not is_cut_off and (is_done or (is_spent and drawn.lucky_share)):
            return drawn
        if is_poor or is_cut_off:
            # With few particles the first pass shuns noisy places, where much of the posterior may yet lie.
            points, log_weights = _pooled(filters, points, log_weights, drawn)
            start = fit_proposal(filters.chart, points, special.softmax(log_weights), filters.rng).defended()
            variance = yield from filters.tune(drawn.points[resample(drawn.log_weights, population, filters.rng)])
        held, needed = (None, first) if is_cut_off else (drawn, _MARGIN * wanted / share)
        if held and (is_spent or min(needed, filters.affordable_draws if drawn.lucky_share else math.inf) > most):
            annealed = yield from _annealed(filters, start, variance, before)
            return annealed and dataclasses.replace(annealed, lucky_share=drawn.lucky_share, lucky=drawn.lucky)
    return None


def _pooled(
    filters: Filters, points: np.ndarray, log_weights: np.ndarray, drawn: Sample
) -> tuple[np.ndarray, np.ndarray]:
    """What is known of the posterior's shape: the earlier points and the draws, each by their effective number."""
    earlier = min(effective_size(log_weights), filters.settings.population) * special.softmax(log_weights)
    points, weights = np.r_[points, drawn.points], np.r_[earlier, effective_size(drawn.log_weights) * drawn.weights]
    if drawn.lucky is not None:
        border = beyond_the_border(drawn, drawn.lucky, filters.rng)
        each = _BORDER_SHARE * weights.sum() / len(border)
        points, weights = np.r_[points, border], np.r_[weights, np.full(len(border), each)]
    return points[weights > 0], np.log(weights[weights > 0])


def _with_more_draws(
    filters: Filters, start: Proposal, drawn: Sample | None, needed: float, kept: int, variance: float
) -> Plan[Sample]:
    """Each draw's weight is for the law and the particles of its own round, so all count alike."""
    count, held = filters.settings.replicates, len(drawn.points) if drawn else 0
    points = start.sample(count * max(math.ceil((needed - held) / count), 1), filters.rng)
    found = yield from filters.run("draw", points, start.reach, kept=kept)
    ratios = filters.chart.log_priors(points) - start.log_densities(points)
    log_weights, states = ratios.sum(axis=1) + found.logliks.sum(axis=1), found.states if kept else None
    logliks = found.logliks
    if drawn:
        logliks = np.r_[drawn.logliks, logliks]
        points, log_weights = np.r_[drawn.points, points], np.r_[drawn.log_weights, log_weights]
        states = None if drawn.states is None else np.concatenate([drawn.states, found.states])
    return Sample(points, log_weights, logliks, np.arange(len(points)) % count, filters.particles, variance, states)


def _annealed(filters: Filters, start: Proposal, variance: float, before: Sample | None) -> Plan[Sample | None]:
    most_temperatures = before.temperatures + _MORE_TEMPERATURES if before else math.inf
    if (annealed := (yield from bridge(filters, start, most_temperatures))) is None:
        return None
    points, groups = annealed.population.points, annealed.population.groups
    return Sample(
        points,
        annealed.log_evidences[groups],
        annealed.population.logliks,
        groups,
        filters.particles,
        variance,
        None,
        annealed.temperatures,
        annealed.correlation,
        annealed.pieces,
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
