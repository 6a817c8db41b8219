"""The task: estimates the parameters from what one origin knew, and forecasts with their uncertainty.

Every draw of the parameters gets one particle filter, which gives both its likelihood and its paths ahead. The paths
count by the draw's importance weight, which makes them a sample of the posterior predictive law however noisy the
filter is.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epifit.conditioning.future.ahead import Forecaster
from epifit.conditioning.future.hubverse import hub_quantiles
from epifit.data.periods import counted_columns
from epifit.errors import EpifitError
from epifit.inference.importance import AdaptiveSample
from epifit.inference.one_step import LEVELS
from epifit.inference.scores import persistence
from epifit.inference.tempering import resample
from epifit.runtime.tasks import stream
from epifit.studies.backtest.cases import Case
from epifit.studies.backtest.fits import OriginFit
from epifit.studies.backtest.truth import are_alike

FIRST_PARTICLES = 256
_PILOT_FILTERS, _TOLERABLE_VARIANCE, _GROWTH = 8, 1.5, 4
# A draw whose log weight is so far below the best has its paths dropped, to save memory.
_NEGLIGIBLE = 25

Paths = list[Mapping[str, np.ndarray]]
"""By unit and column: an array by path and row ahead."""


def round_size(parameters: int) -> int:
    return max(48, 12 * parameters) if parameters else 16


class _Filters:
    """Filters all of a fit's units at any parameters. A point at which the model fails is impossible, and counted."""

    def __init__(self, fit: OriginFit, particles: int, paths: int, rng: np.random.Generator) -> None:
        self._fit, self.paths, self._rng = fit, paths, rng
        self.failed, self.failure, self.cause = 0, "", "No draw from the priors meets the model's requirements."
        self.use(particles)

    def use(self, particles: int) -> None:
        self.particles = particles
        self._each = [Forecaster(part.case.future, particles, self.paths, self._rng) for part in self._fit.parts]

    def run(self, points: np.ndarray) -> tuple[np.ndarray, list[Paths]]:
        drawn = {name: ruler.value(points[:, k]) for k, (name, ruler) in enumerate(self._fit.rulers.items())}
        found = [self._at({name: float(each[row]) for name, each in drawn.items()}) for row in range(len(points))]
        return np.array([loglik for loglik, _ in found]), [paths for _, paths in found]

    def variance(self, point: np.ndarray) -> float:
        """Of the log-likelihood. It is infinite if most filters lose all their particles."""
        logliks = self.run(np.tile(point, (_PILOT_FILTERS, 1)))[0]
        finite = logliks[np.isfinite(logliks)]
        return float(finite.var(ddof=1)) if 2 * len(finite) > len(logliks) else math.inf

    def _at(self, drawn: Mapping[str, float]) -> tuple[float, Paths]:
        loglik, paths = 0.0, Paths()
        for part, forecaster in zip(self._fit.parts, self._each, strict=True):
            future = part.case.future
            values = {**part.values, **{plain: drawn[name] for plain, name in part.names.items()}}
            if future.spec.requirements and not future.spec.allows(values):
                return -math.inf, []
            try:
                outlook = forecaster.look(values, hidden=())
            except EpifitError as error:
                if not drawn:
                    raise
                self.failed, self.failure, self.cause = self.failed + 1, self.failure or str(error), str(error)
                self.use(self.particles)
                return -math.inf, []
            if outlook.collapse is not None:
                where = future.series.label(outlook.collapse) + (f" in {part.case.unit}" if part.case.unit else "")
                self.cause = f"None of {self.particles:,} particles can explain the data of {where}."
                return -math.inf, []
            loglik += outlook.loglik
            wanted = [each.name for each in future.spec.observations if each.name in outlook.observed]
            paths.append({name: outlook.observed[name][:, -len(part.case.rows) :] for name in wanted})
        return loglik, paths


def fit_and_forecast(
    fit: OriginFit,
    rng: np.random.Generator,
    *,
    levels: list[float],
    paths: int,
    effective: int,
    most_draws: int,
    particles: int,
    most_particles: int,
) -> dict[str, Any]:
    """A pilot may raise the filters' `particles` up to `most_particles`."""
    filters = _Filters(fit, particles, min(paths, math.ceil(2 * paths / effective)), rng)
    most_particles = particles if fit.parts[0].case.future.spec.has_exact_likelihood else most_particles
    sample, kept = _weighed_draws(filters, len(fit.rulers), effective, most_draws, most_particles, rng)
    if not sample.effective:
        raise EpifitError(f"As known on {fit.as_of}, the data have no likelihood at any draw. {filters.cause}")
    log_weights = np.where([bool(each) for each in kept], sample.log_weights(), -math.inf)
    draws, own = np.divmod(resample(np.repeat(log_weights, filters.paths), 2 * paths, rng), filters.paths)
    used, places = np.unique(draws, return_inverse=True)
    forecasts = [
        {
            name: _summarised(part.case, name, np.array([kept[k][unit][name] for k in used])[places, own], levels)
            for name in kept[used[0]][unit]
        }
        for unit, part in enumerate(fit.parts)
    ]
    parameters = {
        name: ruler.value(sample.points[used, k])[places] for k, (name, ruler) in enumerate(fit.rulers.items())
    }
    return {
        "forecasts": forecasts,
        "parameters": {
            name: np.r_[each.mean(), hub_quantiles(each, [*LEVELS.values()])] for name, each in parameters.items()
        },
        "draws": len(sample),
        "effective": sample.effective,
        "particles": filters.particles,
        "failed": filters.failed,
        "failure": filters.failure,
    }


def _weighed_draws(
    filters: _Filters, size: int, effective: int, most_draws: int, most_particles: int, rng: np.random.Generator
) -> tuple[AdaptiveSample, list[Paths]]:
    sample, kept = AdaptiveSample(size, round_size(size)), list[Paths]()
    while sample.effective < effective and len(sample) < most_draws:
        logliks, paths = filters.run(sample.propose(rng))
        sample.add(logliks)
        weights = sample.log_weights()
        kept = [
            each if is_near else []
            for each, is_near in zip(kept + paths, weights > weights.max() - _NEGLIGIBLE, strict=True)
        ]
        if filters.particles < most_particles and sample.effective < effective:
            variance = filters.variance(sample.points[weights.argmax()])
            # Far from the posterior every filter is noisy, but the noise does not yet hold the sample back.
            if variance > _TOLERABLE_VARIANCE and variance * sample.power() ** 2 > _TOLERABLE_VARIANCE / 2:
                filters.use(min(math.ceil(filters.particles * min(variance, _GROWTH)), most_particles))
                sample, kept = sample.begun_again(rng), []
        elif not sample.effective and len(sample) >= (10 if size else 2) * sample.count:
            break
    return sample, kept


def _summarised(case: Case, name: str, paths: np.ndarray, levels: list[float]) -> dict[str, np.ndarray]:
    """Arrays are by the rows ahead in which one of the column's periods ends."""
    series = case.future.series
    has_period = series.has_period(name)
    paths, rows = paths[:, has_period[case.rows]], case.rows[has_period[case.rows]]
    past = series.with_stand_ins().observed[name]
    if len(rows) and name in counted_columns(case.future.spec):  # a total of several periods is no guide to one
        past = np.where(are_alike(case.lengths(name), case.lengths(name)[rows[0]]), past, np.nan)
    past = past[: case.rows[0]][has_period[: case.rows[0]]]
    is_signed = bool((past < 0).any())
    quantiles = hub_quantiles(paths, [*levels, *LEVELS.values()]).T
    # One stream for all, so that the baseline is the same whatever the model and the seed.
    baseline = persistence(past, np.arange(1, len(rows) + 1), np.array(levels), stream(0, "baseline"), signed=is_signed)
    return {
        "times": series.times[rows],
        "mean": paths.mean(axis=0),
        "quantiles": quantiles[:, : len(levels)],
        "bands": quantiles[:, len(levels) :],
        "baseline": baseline,
    }
