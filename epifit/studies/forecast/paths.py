"""Many independent filters, each at its own set of parameters, and the futures that follow from them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.conditioning.effort import Effort
from epifit.conditioning.future.ahead import Forecaster
from epifit.conditioning.future.series import Future
from epifit.conditioning.region import effective_number
from epifit.conditioning.sets import ParameterSets
from epifit.conditioning.variables import compact
from epifit.errors import InputError
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.studies.forecast.variables import Variables

_FILTERS_A_TASK = 16
# With fewer filters, their spread says little about the error.
_FEW_FILTERS = 20


@dataclass(frozen=True)
class Paths:
    """One unit's. The paths of a filter lie together, and each filter has `each`."""

    parts: list[dict[str, np.ndarray]]
    now: np.ndarray | None
    filters: int
    each: int
    collapses: list[int]
    """For each filter that was lost, the row that it could not explain."""
    chosen: np.ndarray
    """The filters whose paths count, some perhaps twice."""

    @property
    def effective_filters(self) -> float:
        return effective_number(np.bincount(self.chosen))

    @property
    def infected_now(self) -> np.ndarray | None:
        """By path, at the last row of the data."""
        return None if self.now is None else self._of_chosen(self.now)

    def _of_chosen(self, paths: np.ndarray) -> np.ndarray:
        return paths.reshape(self.filters, self.each, *paths.shape[1:])[self.chosen].reshape(paths.shape)

    def of(self, name: str) -> np.ndarray:
        """By path and row ahead."""
        paths = np.concatenate([part[name] for part in self.parts], dtype=float)
        return self._of_chosen(np.repeat(paths, self.each, axis=0) if len(paths) == self.filters else paths)

    def error(self, values: np.ndarray) -> np.ndarray:
        """The Monte Carlo standard error of a mean over paths. Those of one filter are not independent."""
        if self.filters < _FEW_FILTERS:
            least = values.std(axis=0) / math.sqrt(len(values))
        else:
            least = np.zeros(values.shape[1:])
        if self.filters == 1:
            return np.asarray(least)
        means = values.reshape(self.filters, -1, *values.shape[1:]).mean(axis=1)
        return np.asarray(np.maximum(means.std(axis=0, ddof=1) / math.sqrt(self.effective_filters), least))


def look_ahead(
    future: Future,
    rng: np.random.Generator,
    values: dict[str, float],
    drawn: dict[str, np.ndarray],
    filters: int,
    particles: int,
    each: int,
    names: list[str],
    sums: dict[str, list[str]],
    infected: list[str],
) -> dict[str, Any]:
    forecaster, units = Forecaster(future, particles, each, rng), []
    hidden = {*names, *(part for parts in sums.values() for part in parts)}
    for unit in range(len(future.origins)):
        paths: dict[str, list[np.ndarray]] = {name: [] for name in names}
        now, collapses, logliks = [], [], []
        for number in range(filters):
            outlook = forecaster.look(values | {name: float(own[number]) for name, own in drawn.items()}, unit, hidden)
            if outlook.collapse is not None:
                collapses.append(outlook.collapse)
                continue
            logliks.append(outlook.loglik)
            found = outlook.hidden | outlook.observed
            for name in names:
                parts = sums.get(name, [name])
                # Where every path of a filter has the same states, one stands for all.
                count = 1 if future.spec.has_exact_likelihood and parts[0] in outlook.hidden else each
                paths[name].append(np.sum([found[part][:count] for part in parts], axis=0))
            now.append(sum((np.abs(outlook.now[name]) for name in infected), np.zeros(each)))
        kept = {name: compact(np.concatenate(own)) for name, own in paths.items() if own}
        units.append({"paths": kept, "now": compact(np.ravel(now)), "collapses": collapses, "logliks": logliks})
    return {"units": units}


def simulate_futures(
    future: Future,
    sets: ParameterSets,
    points: np.ndarray,
    effort: Effort,
    variables: Variables,
    rng: np.random.Generator,
) -> Plan[list[Paths]]:
    """From a filter at each of the `points`."""
    particles, each = effort.particles, effort.each
    infected = variables.sums[variables.infected] if variables.infected else []
    alike = {"values": sets.values, "particles": particles, "each": each, "infected": infected}
    alike |= {"names": variables.names, "sums": variables.sums}
    tasks = []
    for first in range(0, len(points), _FILTERS_A_TASK):
        own = points[first : first + _FILTERS_A_TASK]
        arguments = alike | {"drawn": dict(zip(sets.names, own.T.copy(), strict=True)), "filters": len(own)}
        tasks.append(Task(f"forecast/paths/{first}", look_ahead, future, arguments, len(own) * (particles + each)))
    found = []
    for results in zip(*(result["units"] for result in (yield from all_of(tasks))), strict=True):
        collapses = [int(row) for result in results for row in result["collapses"]]
        if len(collapses) == len(points):
            raise InputError(
                f"forecast needs outbreaks that agree with the data, but no filter of {particles:,} particles can "
                f"explain {future.series.label(max(collapses))}. Check that row and the parameters, or raise "
                "forecast.particles."
            )
        now = np.concatenate([result["now"] for result in results]) if infected else None
        parts = [result["paths"] for result in results if result["paths"]]
        chosen = effort.chosen(np.concatenate([result["logliks"] for result in results]), rng)
        found.append(Paths(parts, now, len(chosen), each, collapses, chosen))
    return found
