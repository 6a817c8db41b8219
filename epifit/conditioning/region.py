"""Parameter sets from a maximum's confidence region, each weighed by its likelihood (as in King et al. 2015).

Sets that merely fill a region give bands of no stated level. Weighed by likelihood, on scales that make it nearly
symmetric, they cover as a confidence interval does. They are found by importance sampling: the first round follows the
curvature at the peaks, each later one a mixture fitted to all so far (Cornuet et al. 2012).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.cautions import Caution
from epifit.fitting.confirming import Peak
from epifit.fitting.summits import look
from epifit.fitting.surveying import survey
from epifit.inference.ascent.terrain import Chart, triangular
from epifit.inference.intervals import chi_square_cutoff
from epifit.inference.mixtures import Mixture, fit_mixture
from epifit.job.context import Context
from epifit.job.estimates import Maximum
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan

LEVEL = 0.999
SETS, _SETS_IF_EXACT = 400, 2000
"""The effective number wanted, which is also the size of a round."""

_MOST_ROUNDS, _MOST_PARAMETERS = 10, 20
_VARIANCE, _HOPELESS_VARIANCE, _FEWEST_PARTICLES, _MOST_PARTICLES = 0.5, 4, 250, 20_000
_PARTICLE_ROWS, _FEWEST_IN_A_ROUND = 3e9, 100
_FREEDOM, _WIDE_SHARE, _WIDENING = 5, 0.2, 2.5
_ENOUGH, _USABLE = 100, 25
_NEAR_TOP = 0.9


@dataclass(frozen=True, eq=False)
class Weighed:
    """`points` is by set and parameter."""

    points: np.ndarray
    weights: np.ndarray
    warnings: tuple[Caution, ...] = ()


def effective_number(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / max(np.square(weights).sum(), 1e-300))


def weigh_region(context: Context, problem: Problem, best: Maximum, key: str) -> Plan[Weighed]:
    peaks = yield from survey(context, problem, [best.fit, *best.modes], context.section("search"), f"{key}/survey")
    sampler, rng = _Sampler(problem, peaks), context.rng(key)
    roughness = float(np.nan_to_num(peaks[0].terrain.roughness)) * (not problem.spec.has_exact_likelihood)
    particles = int(np.clip(roughness / _VARIANCE, _FEWEST_PARTICLES, _MOST_PARTICLES))
    if len(problem.space) > _MOST_PARAMETERS:
        return sampler.by_curvature(f"It has more than {_MOST_PARAMETERS} parameters", rng)
    if roughness / particles > _HOPELESS_VARIANCE:
        return sampler.by_curvature(f"Its likelihood is too noisy at {particles:,} particles", rng)

    wanted = _SETS_IF_EXACT if problem.spec.has_exact_likelihood else SETS
    affordable = _PARTICLE_ROWS / (particles * len(problem.series))
    size = int(np.clip(affordable / 4, _FEWEST_IN_A_ROUND, wanted))
    tops = sampler.at_tops()
    sampler.note_tops(tops, (yield from look(problem, tops, particles, f"{key}/tops")))
    for number in range(int(np.clip(affordable / size, 3, _MOST_ROUNDS))):
        points = sampler.propose(size, rng)
        sampler.add((yield from look(problem, points, particles, f"{key}/{number}")))
        # The first round can look even and yet have missed where a ridge bends away.
        if number > 0 and effective_number(sampler.weights) >= wanted:
            break
    if (count := effective_number(sampler.weights)) < _USABLE:
        return sampler.by_curvature(f"Only {count:.0f} of {len(sampler.weights):,} sets counted", rng)
    warnings = (_rough(f"Only {count:.0f} of {len(sampler.weights):,} sets count."),) if count < _ENOUGH else ()
    return Weighed(sampler.points, sampler.weights, warnings)


def _rough(finding: str) -> Caution:
    return Caution(
        "region_rough",
        f"The confidence region was hard to draw from. {finding} Intervals from it may be too narrow or off centre. "
        "Estimate fewer parameters, or give priors and use the posterior of smc.",
    )


class _Sampler:
    """It proposes on the best peak's chart, and holds all that it has proposed inside the ranges."""

    def __init__(self, problem: Problem, peaks: Sequence[Peak]) -> None:
        space, own = problem.space, peaks[0].terrain.chart
        self._space, self._allowed, self._top = space, problem.allowed, peaks[0].fit.loglik
        self._chart = chart = Chart(space, tuple(map(str, np.where(own.whole, "linear", own.scales))))
        self._box = chart.box + np.outer([-0.5, 0.5], chart.whole)
        self._centres = np.array([space.row(peak.fit.estimates) for peak in peaks])
        factors = np.array([self._factor(peak, centre) for peak, centre in zip(peaks, self._centres, strict=True)])
        self._first = Mixture(np.full(len(peaks), 1 / len(peaks)), chart.forward(self._centres), factors, _FREEDOM)
        self._cutoff = chi_square_cutoff(LEVEL, len(space))
        self._powers = np.array([0.5 * (axis.parameter.domain.scale == "log") for axis in space])
        self._rounds: list[tuple[Mixture, int]] = []
        self._scaled, self._logliks = np.empty((0, len(space))), np.empty(0)
        self._log_weights = np.empty(0)

    def _factor(self, peak: Peak, centre: np.ndarray) -> np.ndarray:
        """No wider than the ranges, and wide enough to reach the next whole number."""
        with np.errstate(all="ignore"):
            root = np.nan_to_num(peak.terrain.on(self._chart, centre).root, posinf=0, neginf=0)
        widths, spans = np.linalg.norm(root, axis=1), self._box[1] - self._box[0]
        root = root * np.minimum(1, spans / 2 / np.maximum(widths, 1e-300))[:, None]
        return triangular(np.c_[root, np.diag(np.where(widths > 0, 0.4 * self._chart.whole, self._chart.widest))])

    def at_tops(self) -> np.ndarray:
        """The maximum, with each parameter in turn at the top of its range."""
        return np.where(np.eye(len(self._space), dtype=bool), self._chart.limits[1], self._centres[0])

    def note_tops(self, points: np.ndarray, logliks: np.ndarray) -> None:
        """Sets lie evenly in a positive parameter's square root, as suits a rate (Jeffreys 1946).

        Where the region runs on upwards, as a dispersion's does, most would then lie at the far end. They lie evenly in
        its logarithm there, unless the range begins at 0.
        """
        lows, highs = np.transpose([(axis.low, axis.high) for axis in self._space])
        reaches_top = (points[logliks > self._top - self._cutoff] >= _NEAR_TOP * highs).any(axis=0)
        self._powers = np.where(reaches_top & (lows > 0), np.ceil(self._powers), self._powers)

    @property
    def points(self) -> np.ndarray:
        return self._chart.back(self._scaled)

    @property
    def weights(self) -> np.ndarray:
        return _relative(self._log_weights)

    def propose(self, size: int, rng: np.random.Generator) -> np.ndarray:
        mixture = self._first
        if np.isfinite(self._log_weights).sum() > (needed := 10 * len(self._space) + 10):
            # Flatter weights keep the fit from resting on a few lucky sets.
            flattened = (_relative(self._log_weights * 0.8**step) for step in range(40))
            weights = next((each for each in flattened if effective_number(each) >= needed), self.weights > 0)
            mixture = fit_mixture(self._scaled, np.asarray(weights, float), _FREEDOM, rng, most=8)
        mixture = mixture.with_wider_copy(_WIDE_SHARE, _WIDENING)
        inside, tried = self._inside(mixture, size, rng)
        self._rounds.append((mixture, tried))
        self._scaled = np.r_[self._scaled, inside]
        return self._chart.back(inside)

    def add(self, logliks: np.ndarray) -> None:
        """Those of the sets last proposed. Every set is weighed against all the rounds' mixtures together."""
        self._logliks = np.r_[self._logliks, np.nan_to_num(logliks, nan=-math.inf, neginf=-math.inf)]
        parts = [mixture.log_density(self._scaled) + math.log(tried) for mixture, tried in self._rounds]
        points = self.points
        self.note_tops(points, self._logliks)
        sizes = np.where(self._powers > 0, points + 0.5 * self._chart.whole, 1)
        evenness = (np.log(self._chart.slopes(points)) - self._powers * np.log(sizes)).sum(axis=1)
        is_in_region = self._logliks > self._top - self._cutoff
        self._log_weights = np.where(is_in_region, self._logliks + evenness - special.logsumexp(parts, 0), -math.inf)

    def by_curvature(self, cause: str, rng: np.random.Generator) -> Weighed:
        normal = Mixture(np.ones(1), self._first.means[:1], self._first.factors[:1], 1e6)
        points = self._chart.back(normal.sample(_SETS_IF_EXACT, rng))
        points = np.r_[self._centres[:1], points[self._allowed(points)]]
        finding = f"{cause}, so the sets follow only the likelihood's curvature at its maximum."
        return Weighed(points, np.ones(len(points)), (_rough(finding),))

    def _inside(self, mixture: Mixture, size: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Up to `size` proposals within the ranges, and how many were made."""
        scaled = mixture.sample(50 * size, rng)
        kept = np.flatnonzero(((scaled > self._box[0]) & (scaled < self._box[1])).all(axis=1))[:size]
        return scaled[kept], int(kept[-1]) + 1 if len(kept) == size else len(scaled)


def _relative(log_weights: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(log_weights - log_weights.max(initial=-np.finfo(float).max)))
