"""Real states and derived curves, given the data: a smoother whose lag adapts.

A row's values are handed down to the particles' descendants, and so come to reflect later rows too. Each resampling
leaves fewer distinct ancestors, so a row is summed up just before too few of them would be left.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from epifit.inference.one_step import LEVELS
from epifit.kernels.particles.loop import RESAMPLED
from epifit.kernels.particles.swarm import Swarm
from epifit.language.evaluate import evaluate
from epifit.language.series import Series
from epifit.language.spec import ModelSpec
from epifit.language.switches import at_row

FIELDS = ("mean", *LEVELS, "rows_ahead")
_FEWEST_ANCESTORS, _MOST_ROWS_AHEAD = 200, 60


@dataclass
class _Waiting:
    """A row's values by variable and particle, and each present particle's ancestor among them."""

    row: int
    values: np.ndarray
    ancestors: np.ndarray

    def summary(self, last_seen: int) -> np.ndarray:
        values = self.values[:, self.ancestors]
        quantiles = np.quantile(values, list(LEVELS.values()), axis=1)
        return np.column_stack([values.mean(axis=1), *quantiles, np.full(len(values), last_seen - self.row)])


def smooth(
    spec: ModelSpec,
    series: Series,
    values: Mapping[str, float],
    names: list[str],
    particles: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """By curve or state, row and field. NaN from a row that no particle can explain."""
    swarm = Swarm(spec, series, 1 if spec.has_exact_likelihood else particles, rng)
    swarm.restart(values)
    formulas = [swarm.spec.derived.get(name, sympy.Symbol(name)) for name in names]  # as run, with delays written out
    found, by_row = np.full((len(formulas), len(series), len(FIELDS)), np.nan), series.scope()
    fewest = 0 if spec.has_exact_likelihood else _FEWEST_ANCESTORS
    waiting: list[_Waiting] = []
    for row in range(len(series)):
        if not swarm.run(row + 1):
            row -= 1
            break
        cursor, parents = swarm.buffers.cursor, swarm.buffers.parents
        parents = parents[:-1].astype(np.intp) if cursor[RESAMPLED] else np.arange(swarm.size)
        while waiting and (
            series.is_start[row]
            or len(waiting) >= _MOST_ROWS_AHEAD
            or _effective_number(waiting[0].ancestors[parents]) < fewest
        ):
            found[:, waiting[0].row] = waiting[0].summary(row - 1)
            del waiting[0]
        for each in waiting:
            each.ancestors = each.ancestors[parents]
        scope = {name: np.asarray(each)[row] for name, each in by_row.items()} | dict(values)
        scope |= dict(zip(swarm.spec.state_names, swarm.states.T, strict=True))
        now = [np.broadcast_to(evaluate(at_row(formula), scope), swarm.size) for formula in formulas]
        waiting.append(_Waiting(row, np.array(now, float), parents))
    for each in waiting:
        found[:, each.row] = each.summary(row)
    return found


def _effective_number(ancestors: np.ndarray) -> float:
    return float(len(ancestors) ** 2 / (np.bincount(ancestors) ** 2).sum())
