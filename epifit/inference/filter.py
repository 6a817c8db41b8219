"""The bootstrap particle filter (Gordon et al. 1993), with systematic resampling.

Particles are simulated to each observation, weighed by it and resampled. The product of the mean
weights is an unbiased estimate of the likelihood, so replicates are averaged as likelihoods and
not as their logarithms. A panel's units are independent, so each is averaged on its own, which is
far less noisy than the average of their products (Bretó, Ionides and King 2020).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.kernels.particles.swarm import Swarm, Thinning
from epifit.language.evaluate import evaluate
from epifit.language.series import Series
from epifit.language.spec import ModelSpec


@dataclass(frozen=True)
class Filtered:
    """Arrays are by data row. `collapse` says why the likelihood is 0, if it is; the unit's later rows are then NaN."""

    loglik: float
    conditional: np.ndarray
    ess: np.ndarray
    means: np.ndarray
    expected: dict[str, np.ndarray]
    """Each column's mean at the mean state."""
    collapse: str | None
    by_unit: np.ndarray
    """The log-likelihood of each unit that was filtered."""


def bootstrap_filter(
    spec: ModelSpec,
    series: Series,
    values: Mapping[str, float],
    particles: int,
    rng: np.random.Generator,
    *,
    means: bool = False,
    units: Sequence[int] | None = None,
    thinning: Thinning | None = None,
) -> Filtered:
    """Of these units of a panel, or of all."""
    swarm = Swarm(spec, series, 1 if spec.has_exact_likelihood else particles, rng, means=means, thinning=thinning)
    conditional, ess, unit_rows = swarm.buffers.logliks, swarm.buffers.ess, series.unit_rows
    by_unit, collapse = [], None
    for unit in range(len(unit_rows)) if units is None else units:
        by_unit.append(swarm.run_unit(values, unit))
        if by_unit[-1] == -math.inf:
            collapse = collapse or _describe_collapse(swarm, values)
            conditional[swarm.row : unit_rows[unit].stop] = ess[swarm.row : unit_rows[unit].stop] = np.nan
    found = swarm.buffers.means
    expected = _expected(swarm, values, found) if means else {}
    return Filtered(sum(by_unit), conditional, ess, found[:, : len(spec.states)], expected, collapse, np.array(by_unit))


def _expected(swarm: Swarm, values: Mapping[str, float], means: np.ndarray) -> dict[str, np.ndarray]:
    spec, series = swarm.spec, swarm.series
    scope = {**series.scope(), **values, **dict(zip(spec.state_names, means.T, strict=True))}
    return {
        each.name: np.where(series.has_period(each.name), evaluate(each.law.mean(), scope), np.nan)
        for each in spec.observations
    }


def _describe_collapse(swarm: Swarm, values: Mapping[str, float]) -> str:
    spec, series, row = swarm.spec, swarm.series, swarm.row - 1
    scope = {**series.scope(row), **values, **dict(zip(spec.state_names, swarm.states.T, strict=True))}
    streams = []
    for observation in spec.observations:
        if observed := series.shown(observation.name, row):
            expected = evaluate(observation.law.mean(), scope)
            streams.append(
                f"{observation.name!r} is {observed}, while the particles expected "
                f"{np.min(expected):.4g} to {np.max(expected):.4g}"
            )
    return f"None of {swarm.size:,} particles can explain the data of {series.label(row)}: {'; '.join(streams)}."


def log_mean_exp(logliks: Sequence[float] | np.ndarray) -> tuple[float, float]:
    """The log of the mean likelihood and its jackknife standard error, which is NaN for one replicate."""
    values = np.asarray(logliks, float)
    size = len(values)
    estimate = float(special.logsumexp(values)) - math.log(size)
    if size < 2 or estimate == -math.inf:
        return estimate, math.nan
    if values.min() == values.max():
        return estimate, 0.0
    before = np.r_[-np.inf, np.logaddexp.accumulate(values)[:-1]]
    after = np.r_[np.logaddexp.accumulate(values[::-1])[-2::-1], -np.inf]
    without_each = np.logaddexp(before, after)
    if np.isinf(without_each).any():
        return estimate, math.inf
    return estimate, float(np.sqrt(size - 1) * without_each.std())


def panel_log_mean_exp(logliks: np.ndarray) -> tuple[float, float]:
    """From replicates by units: the sum of the units' own, and its standard error."""
    estimates, errors = zip(*map(log_mean_exp, np.transpose(logliks)), strict=True)
    return sum(estimates), math.nan if any(map(math.isnan, errors)) else math.hypot(*errors)
