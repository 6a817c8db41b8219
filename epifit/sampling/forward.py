"""Simulates data at parameters that nobody has vetted, where a model may fail or explode.

Draws are tried a block at a time, and those of a block that fails one by one. Limits count steps and not seconds,
so that a seed gives the same result on any machine.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from epifit.errors import EpifitError, ModelError
from epifit.inference.simulate import simulate
from epifit.job.bands import observed_columns, time_columns
from epifit.job.estimates import runs_of
from epifit.job.problem import Target
from epifit.kernels.particles.swarm import Swarm
from epifit.kernels.protocol import STEPS
from epifit.kernels.vectors.lanes import LANES
from epifit.language.observations import Custom
from epifit.runtime.tasks import Shared
from epifit.sampling.prior_draws import Draws, size_of
from epifit.simulator import Observed, Simulator

# A block may take this many times the steps that the posterior's take, or else about a tenth of a second's.
_ROOM, _LEAST_EVENTS, _LEAST_STEPS = 8, 2**22, 2**18
# A task gives up when its failures have used up that allowance so many times.
_MOST_WASTED = 16


@dataclass(frozen=True, eq=False)
class Forward:
    """How a study's model makes data. `cells` has a row for each value, with the real one as `observed`.

    `simulate` is a task that takes every parameter's `values`, and returns what `surviving` does. `pilot` is a task
    that takes values from the posterior, and returns further arguments for `simulate`.
    """

    shared: Shared
    simulate: Callable[..., dict[str, Any]]
    cells: pd.DataFrame
    pilot: Callable[..., dict[str, Any]] | None = None


def surviving(
    draw: Callable[[Draws], np.ndarray], values: Draws, is_spent: Callable[[], bool] = lambda: False
) -> dict[str, Any]:
    """The data of the draws that work, which draws failed, and the first cause. Those not tried are in neither."""
    size = size_of(values)
    data, failed, causes = [], np.zeros(size, bool), []
    waiting = [(first, min(LANES, size - first)) for first in range(0, size, LANES)]
    while waiting and not is_spent():
        first, count = waiting.pop(0)
        try:
            with np.errstate(all="ignore"):
                rows = draw(runs_of(values, first, count))
        except OSError, MemoryError:
            raise  # a fault of the machine says nothing about the parameters
        except Exception as error:
            if count > 1:
                waiting[:0] = [(first + each, 1) for each in range(count)]
            else:
                failed[first] = True
                known = error.__cause__ or error  # a simulator's own, without the advice around it
                causes.append(str(known) if isinstance(known, EpifitError) else f"{type(known).__name__}: {known}")
            continue
        is_finite = np.isfinite(rows).all(axis=1)
        failed[first : first + count] = ~is_finite
        causes += ["The simulated data held NaN or infinity"] * (not is_finite.all())
        data += list(rows[is_finite])
    return {"data": np.array(data, float), "failed": failed, "cause": next(iter(causes), "")}


class _Meter:
    """Counts a swarm's steps, and stops it at the first row that it ends past the limit."""

    def __init__(self, most: float) -> None:
        self._most = most
        self.swarm: Swarm | None = None

    @property
    def steps(self) -> float:
        return float(self.swarm.buffers.out[STEPS]) if self.swarm else 0.0

    def __call__(self, swarm: Swarm) -> None:
        self.swarm = swarm
        if self.steps > self._most:
            raise ModelError(f"The run was stopped after {self._most:,} steps, far more than the posterior's take")


def _compared_rows(target: Target) -> dict[str, np.ndarray]:
    """By column, the rows that have data and can be simulated."""
    series, rows = target.series, {}
    for each in target.spec.observations:
        if not (isinstance(each.law.base, Custom) and each.law.base.sampler is None):
            rows[each.name] = series.is_given(each.name) & series.has_period(each.name)
    return rows


def _observe(target: Target, values: Mapping[str, Any], rng: np.random.Generator, meter: _Meter) -> np.ndarray:
    runs = size_of(values)
    shared = {name: column if np.ptp(column) else float(column[0]) for name, column in values.items()}
    drawn = simulate(target.spec, target.series, shared, runs, rng, after_row=meter).observed
    return np.hstack([drawn[name][:, rows] for name, rows in _compared_rows(target).items()])


def allow_steps(target: Target, rng: np.random.Generator, values: Draws) -> dict[str, Any]:
    """A power of 2, so that a slightly different posterior keeps the stored simulations."""
    meter = _Meter(math.inf)
    surviving(lambda some: _observe(target, some, rng, meter), values)
    least = _LEAST_EVENTS if target.spec.stepper.kind == "exact" else _LEAST_STEPS
    return {"most_steps": 2 ** math.ceil(math.log2(max(least, _ROOM * meter.steps)))}


def run_model(target: Target, rng: np.random.Generator, values: Draws, most_steps: int) -> dict[str, Any]:
    wasted = []

    def draw(some: Draws) -> np.ndarray:
        meter = _Meter(most_steps)
        try:
            return _observe(target, some, rng, meter)
        except Exception:
            wasted.append(meter.steps)
            raise

    return surviving(draw, values, lambda: sum(wasted) > _MOST_WASTED * most_steps)


def of_model(target: Target) -> Forward:
    series = target.series
    frames = [
        pd.DataFrame({"variable": name, **time_columns(series), **observed_columns(series, name)})[rows]
        for name, rows in _compared_rows(target).items()
    ]
    return Forward(target, run_model, pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(), allow_steps)


class WithSimulator(Shared, Protocol):
    @property
    def model(self) -> Simulator: ...

    @property
    def observed(self) -> Observed: ...


def run_simulator(shared: WithSimulator, rng: np.random.Generator, values: Draws) -> dict[str, Any]:
    return surviving(lambda some: shared.model.simulate(some, shared.observed, rng), values)


def of_simulator(shared: WithSimulator) -> Forward:
    cells = pd.DataFrame({"label": shared.observed.labels, "observed": shared.observed.values})
    return Forward(shared, run_simulator, cells)
