"""Paths of an outbreak given all its data, with the parameters' uncertainty, from many filters side by side."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit import limits
from epifit.cautions import Caution
from epifit.conditioning.effort import Effort, Filtering
from epifit.conditioning.pilot import PER_ROW
from epifit.conditioning.sets import ParameterSets
from epifit.conditioning.variables import along_paths, compact
from epifit.errors import InputError
from epifit.inference.lineage import Traced, trace
from epifit.job.problem import Target
from epifit.runtime.tasks import Plan, Task, all_of

_PARTICLE_ROWS_PER_TASK, _FILTERS_PER_TASK = 1e7, 50
# A filter that loses all its particles runs again with so many times as many.
_ATTEMPTS = (1, 4, 16)
_FEWEST_DISTINCT, _MAY_BE_LOST = 100, 0.005
_MOST_VALUES = 2**28


@dataclass(frozen=True, eq=False)
class Paths:
    """`variables` are by path and row. `states` is by path, kept row and state as run; `points` by path and parameter.

    A filter's paths lie side by side. `distinct` is, by row, the effective number of different ancestors.
    """

    variables: dict[str, np.ndarray]
    states: np.ndarray
    points: np.ndarray
    filters: int
    effective_filters: float
    distinct: np.ndarray
    warnings: list[Caution]

    def __len__(self) -> int:
        return len(self.points)


def check_size(target: Target, variables: int, settings: Filtering, key: str, copies: int = 1) -> None:
    rows = len(target.series)
    if copies * settings.paths * rows * variables > _MOST_VALUES:
        raise InputError(
            f"{settings.paths:,} paths of {variables:,} variables over {rows:,} rows are too many to keep. Name those "
            f"that you need in {key}.variables, or lower {key}.paths."
        )
    if 4 * (particles := settings.particles or settings.most_particles) * rows > limits.SWARM_BYTES:
        raise InputError(f"{key}: the ancestry of {particles:,} particles over {rows:,} rows would not fit in memory.")


def _trace_unit(
    target: Target, values: dict[str, float], unit: int, particles: int, each: int, rng: np.random.Generator
) -> Traced | None:
    factors = _ATTEMPTS[:1] if target.spec.has_exact_likelihood else _ATTEMPTS
    sizes = (min(factor * particles, max(particles, 2**27 // len(target.series))) for factor in factors)
    return next(filter(None, (trace(target.spec, target.series, values, unit, n, each, rng) for n in sizes)), None)


def trace_filters(
    target: Target,
    rng: np.random.Generator,
    values: dict[str, float],
    points: dict[str, np.ndarray],
    filters: int,
    particles: int,
    each: int,
    variables: list[str],
    kept_rows: list[int],
) -> dict[str, Any]:
    """One filter for each unit at each of the `points`."""
    states, pairs, logliks, reached = [], [], [], np.zeros(filters, bool)
    for index in range(filters):
        own = values | {name: float(column[index]) for name, column in points.items()}
        units = [_trace_unit(target, own, unit, particles, each, rng) for unit in range(len(target.series.unit_rows))]
        if len(traced := [unit for unit in units if unit]) == len(units):
            # A filter's paths come in order of descent, which must not tie one unit's to another's.
            states.append(np.concatenate([rng.permutation(unit.states) for unit in traced], axis=1))
            pairs.append(np.concatenate([unit.shared_pairs for unit in traced]))
            logliks.append([unit.loglik for unit in traced])
            reached[index] = True
    if not states:
        return {"reached": reached}
    joined = np.concatenate(states)
    by_path = values | {name: np.repeat(column[reached], each) for name, column in points.items()}
    found = along_paths(target, variables, by_path, joined)
    return {
        "reached": reached,
        "variables": {name: compact(paths) for name, paths in found.items()},
        "states": joined[:, kept_rows],
        "pairs": compact(np.array(pairs)),
        "logliks": np.array(logliks),
    }


def draw_paths(
    target: Target,
    sets: ParameterSets,
    effort: Effort,
    rng: np.random.Generator,
    key: str,
    variables: Sequence[str],
    kept_rows: Sequence[int] = (),
) -> Plan[Paths]:
    """At the `kept_rows`, all that is needed to go on from there is kept."""
    is_exact = target.spec.has_exact_likelihood
    points, each = sets.draw(effort.filters, rng), 1 if is_exact else effort.each
    per_task = _PARTICLE_ROWS_PER_TASK / ((effort.particles + PER_ROW) * len(target.series))
    size, tasks = int(np.clip(per_task, 1, _FILTERS_PER_TASK)), []
    shared = {"values": sets.values, "particles": effort.particles, "each": each}
    shared |= {"variables": list(variables), "kept_rows": list(kept_rows)}
    for first in range(0, len(points), size):
        part = points[first : first + size]
        own = {"points": dict(zip(sets.names, part.T.copy(), strict=True)), "filters": len(part)}
        tasks.append(Task(f"{key}/paths/{first}", trace_filters, target, shared | own, len(part) * effort.particles))
    results = yield from all_of(tasks)
    reached = np.concatenate([result["reached"] for result in results])
    if not reached.any():
        raise InputError(f"{key}: no filter could explain the data with these parameters. See the study 'loglik'.")
    results = [result for result in results if "states" in result]
    paths = _joined(target, results, np.repeat(points[reached], each, axis=0), effort, kept_rows, rng)
    warnings = _lost_warnings(reached, key)
    if not is_exact or len(sets.points) > 1:
        warnings += _collapse_warnings(target, paths.distinct, len(paths.states), key)
    return dataclasses.replace(paths, warnings=warnings)


def _joined(
    target: Target,
    results: list[dict[str, Any]],
    points: np.ndarray,
    effort: Effort,
    kept_rows: Sequence[int],
    rng: np.random.Generator,
) -> Paths:
    """Each unit has its own choice among the filters."""
    logliks, states, pairs = (np.concatenate([each[key] for each in results]) for key in ("logliks", "states", "pairs"))
    filters, unit_of_row = len(logliks), target.series.unit_of_row
    chosen, each = np.column_stack([effort.chosen(own, rng) for own in logliks.T]), len(states) // filters
    copies = np.column_stack([np.bincount(own, minlength=filters) for own in chosen.T])
    by_row = (chosen[:, None] * each + np.arange(each)[:, None]).reshape(len(states), -1)[:, unit_of_row]
    variables = {
        name: np.take_along_axis(np.concatenate([result["variables"][name] for result in results]), by_row, 0)
        for name in results[0]["variables"]
    }
    states = np.take_along_axis(states, by_row[:, list(kept_rows), None], 0)
    distinct = len(states) ** 2 / (copies[:, unit_of_row] ** 2 * pairs.astype(float)).sum(axis=0)
    effective = filters**2 / float(np.square(copies).sum(axis=0).max())
    return Paths(variables, states, points, filters, effective, distinct, [])


def _lost_warnings(reached: np.ndarray, key: str) -> list[Caution]:
    if 1 - reached.mean() <= _MAY_BE_LOST:
        return []
    text = (
        f"{key}: at {np.sum(~reached):,} of {len(reached):,} sets of parameters no particle could explain the data. "
        f"They are left out, so the intervals may be too narrow. Raise {key}.particles."
    )
    return [Caution("sets_lost", text)]


def _collapse_warnings(target: Target, distinct: np.ndarray, count: int, key: str) -> list[Caution]:
    is_few = (distinct < _FEWEST_DISTINCT - 1e-6) & ~target.series.is_start
    if not is_few.any():
        return []
    text = (
        f"{key}: up to {target.series.label(int(np.flatnonzero(is_few)[-1]))}, the {count:,} paths descend from as "
        f"few as {distinct[is_few].min():.0f} different ancestors, so means and intervals there are rough. Raise "
        f"{key}.filters and {key}.paths."
    )
    return [Caution("paths_collapsed", text)]
