"""Filters the past at one set of parameters, and simulates on from the filtered particles.

A running total (a `Cumulative` law) goes on from its last reported value, by as much as the model's count has risen
since. It can then never fall below what is already known.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.conditioning.future.series import Future
from epifit.errors import EpifitError
from epifit.inference.observing import draw_observations
from epifit.inference.one_step import can_predict
from epifit.inference.simulate import labels_of
from epifit.kernels.particles.loop import RESAMPLED
from epifit.kernels.particles.swarm import Swarm
from epifit.language.evaluate import evaluate
from epifit.language.observations import Cumulative
from epifit.language.series import Series
from epifit.language.switches import at_row


@dataclass(frozen=True)
class Outlook:
    """One unit's paths, which count equally. Arrays are by path and row ahead; all are missing after a collapse."""

    loglik: float
    collapse: int | None
    """The row of `Future.series` that no particle could explain, if there was one."""
    last_ess: float
    """The effective number of particles at the last row that was weighed."""
    observed: dict[str, np.ndarray]
    """NaN where none of a column's periods ends. A Custom law without a sampler is left out."""
    hidden: dict[str, np.ndarray]
    """States and curves, by `inference.simulate.labels_of`."""
    now: dict[str, np.ndarray]
    """By path: the states at the last row of the past, by the same labels."""


class Forecaster:
    """Make one in a task, and call `look` for each set of parameters and each unit."""

    def __init__(self, future: Future, particles: int, paths: int, rng: np.random.Generator) -> None:
        spec, series, is_certain = future.spec, future.series, future.spec.has_exact_likelihood
        self._future, self._paths, self._rng, self._labels = future, paths, rng, labels_of(spec)
        self._filter = Swarm(spec, series, 1 if is_certain else particles, rng)
        self._runner = Swarm(spec, series, 1 if is_certain else paths, rng, weigh=False)
        self._run_spec, self._unit_rows = self._filter.spec, series.unit_rows

    def look(self, values: Mapping[str, float], unit: int = 0, hidden: Collection[str] | None = None) -> Outlook:
        """`hidden` are the labels of the states and curves to keep: by default all."""
        swarm, origin = self._filter, self._future.origins[unit]
        past = slice(self._unit_rows[unit].start, origin + 1)
        if (offsets := self._filter_past(values, unit, past)) is None:
            return Outlook(-math.inf, swarm.row - 1, 0.0, {}, {}, {})
        weighed = swarm.buffers.ess[past][swarm.buffers.informative[past]]
        # Neighbours share ancestors, so an even choice is the most varied.
        evenly = (np.arange(self._paths) * swarm.size + self._rng.integers(swarm.size)) // self._paths
        chosen = self._parents()[evenly]
        now = swarm.states[chosen]
        try:
            scope, observed = self._simulate(values, unit, now)
        except EpifitError as error:
            raise type(error)(f"After the data's last row: {error}") from None
        for name, offset in offsets.items():
            observed[name] += offset[chosen, None]
        shape, curves = (self._paths, self._unit_rows[unit].stop - origin - 1), self._future.spec.curves
        kept = {name: label for name, label in self._labels.items() if hidden is None or label in hidden}
        paths = {
            label: evaluate(at_row(self._run_spec.derived[name]), scope) if name in curves else scope[name]
            for name, label in kept.items()
        }
        return Outlook(
            float(swarm.buffers.logliks[past].sum()),
            None,
            float(weighed[-1]) if len(weighed) else float(swarm.size),
            observed,
            {label: np.broadcast_to(each, shape) for label, each in paths.items()},
            {kept[name]: now[:, slot] for slot, name in enumerate(self._run_spec.state_names) if name in kept},
        )

    def _parents(self) -> np.ndarray:
        swarm = self._filter
        return swarm.buffers.parents[:-1].astype(np.intp) if swarm.buffers.cursor[RESAMPLED] else np.arange(swarm.size)

    def _filter_past(self, values: Mapping[str, float], unit: int, past: slice) -> dict[str, np.ndarray] | None:
        """By running total and particle, its last reported value less the model's count then. None on a collapse."""
        swarm, series, offsets = self._filter, self._future.series, dict[str, np.ndarray]()
        totals = [each for each in self._run_spec.observations if isinstance(each.law, Cumulative)]
        last_rows = {
            each.name: past.start + int(row)
            for each in totals
            for row in np.flatnonzero(~np.isnan(series.observed[each.name][past]))[-1:]
        }
        swarm.restart(values, unit=unit)
        for row in range(min(last_rows.values(), default=past.stop - 1), past.stop):
            offsets = {name: offset[self._parents()] for name, offset in offsets.items()}
            if not swarm.run(row + 1):
                return None
            for each in (each for each in totals if last_rows.get(each.name) == row):
                count = evaluate(each.law.mean(), self._scope(values, row, swarm.states.T))
                offsets[each.name] = series.observed[each.name][row] - np.rint(np.broadcast_to(count, swarm.size))
        return offsets

    def _simulate(
        self, values: Mapping[str, float], unit: int, now: np.ndarray
    ) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What formulas can read in the rows ahead, and the observations drawn there."""
        runner, series, laws = self._runner, self._future.series, self._run_spec.observations
        rows = slice(self._future.origins[unit] + 1, self._unit_rows[unit].stop)
        size = min(self._paths, 1 if self._future.spec.has_exact_likelihood else runner.size)
        runner.resume(values, unit, rows.start, np.resize(now, (runner.size, now.shape[1])))
        states = np.empty((now.shape[1], size, rows.stop - rows.start))
        for column, row in enumerate(range(rows.start, rows.stop)):
            runner.run(row + 1)
            states[:, :, column] = runner.states[:size].T
        scope = self._scope(values, rows, states)
        periods = {name: starts[rows] for name, starts in series.periods.items()}
        ahead = Series(series.starts[rows], series.times[rows], {}, {}, periods=periods)
        drawn = [each for each in laws if can_predict(each.law)]
        return scope, draw_observations(drawn, ahead, scope, (self._paths, len(ahead)), self._rng)

    def _scope(
        self, values: Mapping[str, float], rows: int | slice, states: Sequence[np.ndarray] | np.ndarray
    ) -> dict[str, Any]:
        by_row = {name: each[rows] for name, each in self._future.scope.items()}
        return {**by_row, **values, **dict(zip(self._run_spec.state_names, states, strict=True))}
