"""Simulates states and observations with the compiled model."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit import limits
from epifit.errors import InputError, ModelError, suggest
from epifit.inference.observing import draw_observations
from epifit.kernels.particles.swarm import Swarm, Walker
from epifit.language.evaluate import evaluate, names_in
from epifit.language.names import free_name
from epifit.language.observations import Cumulative, Custom
from epifit.language.series import Series
from epifit.language.spec import ModelSpec
from epifit.language.switches import at_row


@dataclass(frozen=True)
class Simulated:
    """Arrays by run and data row. A column holds NaN at a starting row, and wherever none of its periods ends."""

    spec: ModelSpec
    series: Series
    states: dict[str, np.ndarray]
    curves: dict[str, np.ndarray]
    observed: dict[str, np.ndarray]

    @property
    def everything(self) -> dict[str, np.ndarray]:
        return self.labelled(self.states | self.curves) | self.observed

    def labelled(self, hidden: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """States or curves, by names that tell them from the observed columns."""
        labels = hidden_labels([*self.states, *self.curves], self.observed)
        return {labels[name]: paths for name, paths in hidden.items()}

    def reach(self, at_least: Mapping[str, float], runs: int) -> np.ndarray:
        """Which runs reach the amounts: what counts a period by its sum, and a level or running total by its peak."""
        kept, paths, levels = np.ones(runs, bool), self.everything, _levels(self.spec)
        for name, amount in at_least.items():
            reached = np.zeros(runs)
            for part in [name] if name in paths else _strata(self.spec)[name]:
                is_there = self.series.is_given(part)
                own = np.where(is_there, paths[part], np.nan) if is_there.any() else paths[part]
                combine = np.fmax.reduce if part in levels else np.nansum
                reached += np.nansum([combine(own[:, rows], axis=1) for rows in self.series.unit_rows], axis=0)
            kept &= reached >= amount
        return kept


def _strata(spec: ModelSpec) -> dict[str, list[str]]:
    """The columns that the bare name of a stratified observation stands for."""
    found: dict[str, list[str]] = {}
    for each in spec.observations:
        if each.stratum:
            found.setdefault(each.stratum.of, []).append(each.name)
    return found


def _levels(spec: ModelSpec) -> set[str]:
    """The labels of what it would make no sense to sum over the rows."""
    labels, running = labels_of(spec), {state.name for state in spec.states if state.is_counter and not state.resets}
    levels = {labels[state.name] for state in spec.states if not state.resets}
    levels |= {labels[name] for name, formula in spec.curves.items() if not spec.period_counters([formula])}
    for each in spec.observations:
        states = names_in(each.law.mean()) & set(spec.state_names)
        if isinstance(each.law, Cumulative) or (states and states <= running):
            levels.add(each.name)
    return levels


def hidden_labels(hidden: Collection[str], columns: Collection[str]) -> dict[str, str]:
    """A state or curve keeps its name unless a column has it, and is then `state_NAME`."""
    labels, taken = {}, {*hidden, *columns}
    for name in hidden:
        labels[name] = free_name(name, taken, "state_") if name in columns else name
        taken.add(labels[name])
    return labels


def simulated_columns(spec: ModelSpec) -> list[str]:
    return [name for each in spec.observations for name in (each.name, *each.law.companions(each.symbol))]


def labels_of(spec: ModelSpec) -> dict[str, str]:
    return hidden_labels([*spec.state_names, *spec.curves], simulated_columns(spec))


def check_at_least(spec: ModelSpec, at_least: Mapping[str, float], key: str) -> None:
    known = [*simulated_columns(spec), *labels_of(spec).values(), *_strata(spec)]
    for name in at_least:
        if name not in known:
            raise InputError(f"{key} names {name!r}, which the model lacks. {suggest(name, known)}")


def require_samplers(spec: ModelSpec) -> None:
    """For work that cannot do without simulated observations. Elsewhere those of a law without a sampler are NaN."""
    for observation in spec.observations:
        if isinstance(law := observation.law.base, Custom) and law.sampler is None:
            raise ModelError(f"Observation {observation.name!r} cannot be simulated: give its Custom law a `sample`.")


def simulate(
    spec: ModelSpec,
    series: Series,
    values: Mapping[str, Any],
    runs: int,
    rng: np.random.Generator,
    after_row: Callable[[Swarm], None] = lambda swarm: None,
) -> Simulated:
    """A parameter's value is one number, or an array with one for each run. `after_row` may raise, to stop."""
    if 8 * runs * len(series) * len(spec.states) > limits.SWARM_BYTES:
        raise InputError(f"{runs:,} runs of {len(series):,} rows would not fit in {limits.SWARM_BYTES >> 30} GiB.")
    varying = {name: np.asarray(value, float) for name, value in values.items() if np.ndim(value)}
    swarm = Swarm(spec, series, runs, rng, walkers=[Walker(name) for name in varying], weigh=False)
    own = np.column_stack([np.resize(value, swarm.size) for value in varying.values()]) if varying else None
    swarm.restart({**values, **dict.fromkeys(varying, 0.0)}, own)
    paths = np.empty((len(swarm.spec.states), runs, len(series)))
    for row in range(len(series)):
        swarm.run(row + 1)
        after_row(swarm)
        paths[:, :, row] = swarm.states[:runs].T

    states = dict(zip(swarm.spec.state_names, paths, strict=True))
    scope = {**series.scope(), **values, **{name: value[:, None] for name, value in varying.items()}, **states}
    shape = runs, len(series)
    lowered = swarm.spec.derived
    curves = {name: np.broadcast_to(evaluate(at_row(lowered[name]), scope), shape) for name in spec.curves}
    observed = draw_observations(swarm.spec.observations, series, scope, shape, rng)
    return Simulated(spec, series, {name: states[name] for name in spec.state_names}, curves, observed)
