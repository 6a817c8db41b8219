"""Metropolis-Hastings moves that spread a resampled population out again.

Each half of the groups proposes from a law fitted to the other half. A law fitted to the very points that it moves
would draw them together, and so narrow the posterior and raise the evidence.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from epifit.runtime.tasks import Plan
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.proposals import Proposal, fit_proposal

_STEPS = np.array([1, 0.6, 0.25, 0.08, 0.02])
_FIRST_CHANCES, _LEAST_CHANCE = np.array([0.8, 0.11, 0.03, 0.03, 0.03]), 0.02
_SWEEPS_PER_FIT = 4


@dataclass
class Population:
    """Equally weighted. `logliks` is by point and unit. A point stays in its group, and is resampled within it."""

    points: np.ndarray
    logliks: np.ndarray
    groups: np.ndarray


@dataclass
class Mover:
    """Its target lies between `start`, or else the priors, and the posterior."""

    filters: Filters
    start: Proposal | None
    _chances: dict[int, np.ndarray] = field(default_factory=dict)

    def log_start(self, points: np.ndarray) -> np.ndarray:
        return self.start.log_densities(points) if self.start else self.filters.chart.log_priors(points)

    def spread(self, population: Population, wanted: float, most_moves: int | None = None) -> Plan[float]:
        """Moves until the points' correlation with where they began is under `wanted`, and returns that correlation."""
        chart, before = self.filters.chart, _marks(population)
        kinds = [[0]] * bool(len(chart.blocks[0])) + [list(range(1, len(chart.blocks)))] * (len(chart.blocks) > 1)
        halves = [population.groups % 2 == half for half in (0, 1)]
        for sweep in range(most_moves or self.filters.settings.most_moves):
            if sweep % _SWEEPS_PER_FIT == 0:
                others = [population.points[~half] for half in halves]
                fitted = [fit_proposal(chart, each, np.ones(len(each)), self.filters.rng) for each in others]
            for blocks in kinds:
                yield from self._move(population, blocks, list(zip(halves, fitted, strict=True)))
            self.filters.note(correlation=(correlation := _largest_correlation(before, _marks(population))))
            if correlation < wanted:
                break
        return correlation

    def _move(self, population: Population, blocks: list[int], halves: list[tuple[np.ndarray, Proposal]]) -> Plan[None]:
        """Of the shared block, or of all the units' blocks at once."""
        filters, rng, old = self.filters, self.filters.rng, population.points
        chances = self._chances.get(blocks[0], _FIRST_CHANCES)
        lengths = rng.choice(len(_STEPS), (len(old), len(blocks)), p=chances)
        new, gains = np.empty_like(old), np.empty((len(old), len(filters.chart.blocks)))
        for half, proposal in halves:
            new[half] = proposal.nudged(old[half], blocks, _STEPS[lengths[half]], rng)
            gains[half] = proposal.log_densities(old[half]) - proposal.log_densities(new[half])
        gains += self._log_target(new) - self._log_target(old)
        reach = np.maximum(*(proposal.reach for _, proposal in halves))
        logliks = (yield from filters.run("move shared" if blocks == [0] else "move units", new, reach)).logliks
        by_unit = filters.temperature * (logliks - population.logliks)
        if blocks == [0]:
            accepted = np.log(rng.random(lengths.shape)) < (gains.sum(axis=1) + by_unit.sum(axis=1))[:, None]
            population.points = np.where(accepted, new, old)
        else:
            accepted = np.log(rng.random(lengths.shape)) < gains[:, 1:] + by_unit
            population.points = np.where(np.c_[np.full(len(old), False), accepted][:, filters.chart.block_of], new, old)
        population.logliks = np.where(accepted, logliks, population.logliks)
        self._chances[blocks[0]] = _favouring_long_jumps(lengths.ravel(), accepted.ravel())
        filters.note(acceptance=float(accepted.mean()))

    def _log_target(self, points: np.ndarray) -> np.ndarray:
        """By point and block, without the likelihood."""
        temperature = self.filters.temperature
        return (1 - temperature) * self.log_start(points) + temperature * self.filters.chart.log_priors(points)


def _favouring_long_jumps(lengths: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    """The chance of each step, from the squared distance that it moved a point on average."""
    rates = (np.bincount(lengths, accepted, len(_STEPS)) + 0.1) / (np.bincount(lengths, minlength=len(_STEPS)) + 1)
    merits = (rates * (1 - np.sqrt(1 - _STEPS**2))) ** 2
    return np.asarray(_LEAST_CHANCE + (1 - len(_STEPS) * _LEAST_CHANCE) * merits / merits.sum())


def _marks(population: Population) -> np.ndarray:
    """The coordinates, and the rank of the likelihood, which is the slowest to be forgotten among many parameters."""
    totals = population.logliks.sum(axis=1)
    return np.asarray(np.c_[population.points, np.searchsorted(np.sort(totals), totals)])


def _largest_correlation(before: np.ndarray, after: np.ndarray) -> float:
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    scales = np.sqrt(np.square(before).sum(axis=0) * np.square(after).sum(axis=0))
    return float(((before * after).sum(axis=0) / np.where(scales > 0, scales, math.inf)).max())
