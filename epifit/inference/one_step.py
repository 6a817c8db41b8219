"""One-step predictions: the distribution of each observed value, given the earlier rows only.

The filter resamples at every row that it weighs. So the particles that reach a row are an unweighted sample of the
state given the earlier rows, and the prediction is the average of the observation's law over them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.inference.tails import has_exact_tails, mixture_tails, unreached_tail
from epifit.kernels.particles.swarm import Swarm
from epifit.language.evaluate import evaluate
from epifit.language.observations import Cumulative, Custom, Law, Poisson
from epifit.language.series import Series
from epifit.language.spec import ModelSpec, Observation
from epifit.language.switches import at_row

LEVELS = {"q025": 0.025, "q250": 0.25, "median": 0.5, "q750": 0.75, "q975": 0.975}
FIELDS = (*LEVELS, "pit_low", "pit_high", "tail")
"""Quantiles; P(Y < observed) and P(Y <= observed); and twice the smaller tail, the observed value included."""

_DRAWS_FOR_QUANTILES = 2500


@dataclass(frozen=True)
class OneStep:
    """Arrays are by data row, and NaN after a row that no particle can explain."""

    loglik: float
    ess: np.ndarray
    columns: dict[str, np.ndarray]
    """By row and field, for each column that can be predicted. NaN where the column says nothing."""


def can_predict(law: Law) -> bool:
    return not isinstance(base := law.base, Custom) or base.sampler is not None


def telling_rows(observation: Observation, series: Series) -> np.ndarray:
    """The rows at which the column's value counts in the likelihood."""
    values, _ = series.bounds(observation.name)
    can_vary = evaluate(at_row(observation.law.informative()), series.scope()) != 0
    return np.asarray(~np.isnan(values) & (can_vary | (values != 0)) & ~series.is_start)


def predict_one_step(
    spec: ModelSpec, series: Series, values: Mapping[str, float], particles: int, rng: np.random.Generator
) -> OneStep:
    swarm = Swarm(spec, series, 1 if spec.is_deterministic else particles, rng)
    swarm.restart(values)
    wanted = {each.name: telling_rows(each, series) for each in spec.observations if can_predict(each.law)}
    bounds = {name: np.column_stack(series.bounds(name)) for name in wanted}
    columns = {name: np.full((len(series), len(FIELDS)), np.nan) for name in wanted}
    laws, by_row = {each.name: each.law for each in swarm.spec.observations}, series.scope()
    for row in range(len(series)):
        goes_on = swarm.run(row + 1)
        if names := [name for name, rows in wanted.items() if rows[row]]:
            scope = {name: np.asarray(each)[row] for name, each in by_row.items()} | dict(values)
            states = swarm.states[0] if spec.is_deterministic else swarm.states.T
            scope |= dict(zip(swarm.spec.state_names, states, strict=True))
            for name in names:
                columns[name][row] = _predict(laws[name], scope, bounds[name][row], particles, rng)
        if not goes_on:
            break
    ess = np.where(np.arange(len(series)) < swarm.row, swarm.buffers.ess, np.nan)
    return OneStep(float(swarm.buffers.logliks.sum()), ess, columns)


def _predict(law: Law, scope: Mapping[str, Any], ends: np.ndarray, size: int, rng: np.random.Generator) -> list[float]:
    """`ends` are the least and the most that was observed, which differ only in a range."""
    arguments = {name: evaluate(formula, scope) for name, formula in law.arguments.items()}
    stride = max(size // _DRAWS_FOR_QUANTILES, 1) if has_exact_tails(law) else 1
    for_each = {
        name: np.broadcast_to(each[:size] if np.ndim(each) else each, size)[::stride].copy()
        for name, each in arguments.items()
    }
    # A running total is simulated without noise, but predicted as it is fitted.
    drawn = Poisson.sample(law, for_each, rng) if isinstance(law, Cumulative) else law.sample(for_each, rng)
    drawn = np.sort(np.asarray(drawn, float))
    if np.isnan(drawn[-1]):
        return [np.nan] * len(FIELDS)
    least, most = ends
    value = float(np.clip(drawn[len(drawn) // 2], least, most))
    if has_exact_tails(law):
        at_most, at_least = mixture_tails(law, arguments, least, most)
        means = evaluate(law.mean(), scope)
        unreached = unreached_tail(np.sort(means), value) if np.size(means) >= size else 0.0
    else:
        at_most, at_least = float(np.mean(drawn <= most)), float(np.mean(drawn >= least))
        unreached = unreached_tail(drawn, value)
    quantiles = [drawn[int(level * len(drawn))] for level in LEVELS.values()]
    return [*quantiles, min(1 - at_least, at_most), at_most, min(1, 2 * max(min(at_most, at_least), unreached))]
