"""Traces a profile likelihood: the other parameters are refitted at each point of a grid."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epifit.fitting.climbing import Climbing, Stage, optimise
from epifit.fitting.coordinates import Coordinate
from epifit.fitting.likelihood import Evaluation
from epifit.inference.intervals import chi_square_interval
from epifit.inference.space import Axis
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Failure, Plan, attempt, together
from epifit.settings import Count, Particles, Settings

_PILOT_REACH = np.array([1 / 27, 1 / 9, 1 / 3, 1])
PILOT_POINTS = 2 * len(_PILOT_REACH)
_WALK_HALVINGS = 2.5


class Refitting(Settings):
    """The effort at each grid point."""

    repeats: Count = 3
    sweeps: Count = 2
    passes: Count = 30
    particles: Particles = 1000
    evaluation: Evaluation = Evaluation(particles=20_000, replicates=5)

    def climbing(self, last: bool) -> Climbing:
        quick = Evaluation(particles=max(self.evaluation.particles // 4, 1), replicates=4)
        return Climbing(
            stages=(Stage(passes=self.passes, particles=self.particles),),
            halving=self.passes / _WALK_HALVINGS,
            finalists=self.repeats,
            evaluation=quick,
            final=self.evaluation if last else quick,
            race=False,
        )

    def work(self, points: int) -> float:
        return points * sum(self.climbing(n == self.sweeps - 1).work(self.repeats) for n in range(self.sweeps))

    @property
    def pilot(self) -> "Refitting":
        quick = self.climbing(last=False).final
        return Refitting(repeats=1, sweeps=1, passes=self.passes, particles=self.particles, evaluation=quick)


@dataclass(frozen=True)
class GridPoint:
    """`fit` holds the refitted parameters, or is None where the refit failed."""

    fixed: dict[str, float]
    fit: Fit | None


def refit_grid(
    context: Context,
    problem: Problem,
    grids: Mapping[str, Sequence[float]],
    warm: Mapping[str, float],
    settings: Refitting,
    key: str,
) -> Plan[list[GridPoint]]:
    """The first sweep starts from `warm` and at random; later ones from each point's best neighbours."""
    cells = list(itertools.product(*(range(len(values)) for values in grids.values())))
    fixed = {cell: {name: float(grids[name][index]) for name, index in zip(grids, cell, strict=True)} for cell in cells}
    # A point is known by its values and not by its place, so that a finer grid keeps its tasks.
    labels = {cell: ",".join(map(repr, values.values())) for cell, values in fixed.items()}
    free = problem.space.without(*grids)
    fits: dict[tuple[int, ...], Fit] = {}

    def starts(cell: tuple[int, ...]) -> list[Mapping[str, float]]:
        near = [fits[other] for other in _neighbourhood(cell) if other in fits]
        if not near:
            scattered = free.sobol(settings.repeats // 2, context.rng(f"{key}/{labels[cell]}"))
            return [warm] * (settings.repeats - len(scattered)) + [*scattered]
        own = [fits[cell]] if cell in fits else []
        ranked = own + sorted((fit for fit in near if fit not in own), key=lambda fit: -fit.loglik)
        return [fit.estimates for fit in itertools.islice(itertools.cycle(ranked), settings.repeats)]

    for sweep in range(0 if free else settings.sweeps - 1, settings.sweeps):
        climbing = settings.climbing(last=sweep == settings.sweeps - 1)
        plans = [
            attempt(
                optimise(
                    problem.fixing(fixed[c]), starts(c), climbing, f"{key}/{sweep}/{labels[c]}", rivals=_held(fits, c)
                )
            )
            for c in cells
        ]
        found = dict(zip(cells, (yield from together(plans)), strict=True))
        fits = {cell: optimum.fit for cell, optimum in found.items() if not isinstance(optimum, Failure)}
    return [GridPoint(fixed[cell], fits.get(cell)) for cell in cells]


def _held(fits: Mapping[tuple[int, ...], Fit], cell: tuple[int, ...]) -> list[dict[str, float]]:
    return [fits[cell].estimates] if cell in fits else []


def _neighbourhood(cell: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(itertools.product(*((index - 1, index, index + 1) for index in cell)))


def evenly(low: float, high: float, points: int) -> np.ndarray:
    """As `linspace`, but a value that two grids share is the same to the last bit."""
    return np.r_[low + (high - low) * (np.arange(points - 1) / (points - 1)), high]


def spaced(axis: Axis, low: float, high: float, points: int) -> np.ndarray:
    """Evenly on the parameter's search scale; whole values only, if it is rounded."""
    domain = axis.parameter.domain
    floor = float(axis.at(np.array(0.0))) if not math.isfinite(axis.bounds[0]) else axis.low
    ceiling = float(axis.at(np.array(1.0))) if not math.isfinite(axis.bounds[1]) else axis.high
    ends = domain.to_search_scale(np.clip([low, high], floor, ceiling))
    values = domain.from_search_scale(evenly(ends[0], ends[1], points))
    return np.unique(np.rint(values)) if domain.whole else np.asarray(values)


def find_grid(
    context: Context,
    through: Coordinate,
    fit: Fit,
    centre: float,
    depth: float,
    points: int,
    settings: Refitting,
    key: str,
) -> Plan[np.ndarray]:
    """A grid over the values whose profile is within `depth` of the maximum, located by a rough pilot."""
    axis, domain = through.axis, through.axis.parameter.domain
    ends = domain.to_search_scale(spaced(axis, axis.low, axis.high, 2))
    middle = float(np.clip(domain.to_search_scale(centre), *ends))
    pilot = domain.from_search_scale(middle + np.outer(ends - middle, _PILOT_REACH).ravel())
    pilot = np.setdiff1d(np.rint(pilot) if domain.whole else pilot, [centre])
    traced = yield from refit_grid(context, through.problem, {axis.name: [*pilot]}, fit.estimates, settings.pilot, key)
    logliks = np.array([point.fit.loglik if point.fit else -np.inf for point in traced] + [fit.loglik])
    scaled = np.r_[np.clip(domain.to_search_scale(pilot), *ends), middle]
    crossings = chi_square_interval(scaled, logliks, depth)
    low, high = (
        domain.from_search_scale(e if found is None else found) for found, e in zip(crossings, ends, strict=True)
    )
    return spaced(axis, *((math.floor(low), math.ceil(high)) if domain.whole else (low, high)), points)
