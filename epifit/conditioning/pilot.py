"""Measures how noisy a filter is at the job's sets of parameters. The studies of one job ask for the same tasks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.conditioning.sets import ParameterSets
from epifit.inference.filter import bootstrap_filter
from epifit.job.problem import Problem, Target
from epifit.runtime.tasks import Plan, Task, all_of, stream

SETS, REPEATS = 12, 3
PER_ROW = 2000
"""A filter's row costs as much as so many simple particles."""

_PROBED_ROWS, _FEWEST_PROBES, _MOST_PROBES, _PROBES_PER_TASK = 2e7, 24, 256, 8


@dataclass(frozen=True)
class Pilot:
    """`variance` is of the noisiest unit's log-likelihood, and `survivors` the effective particles at the worst row.

    `typical` is a set of middling likelihood. `collapse` is set if no filter reached the end.
    """

    particles: int
    variance: float
    survivors: float
    typical: dict[str, float]
    collapse: str | None


def try_filters(
    target: Target, rng: np.random.Generator, values: dict[str, float], particles: int, repeats: int
) -> dict[str, Any]:
    runs = [bootstrap_filter(target.spec, target.series, values, particles, rng) for _ in range(repeats)]
    return {
        "logliks": np.array([run.by_unit for run in runs]),
        "survivors": np.array([np.nanmin(run.ess) for run in runs]),
        "collapse": runs[0].collapse,
    }


def _tried(
    problem: Problem, sets: list[dict[str, float]], particles: int, repeats: int, key: str
) -> Plan[list[dict[str, Any]]]:
    effort, cost = {"particles": particles, "repeats": repeats}, repeats * particles
    tasks = [
        Task(f"{key}/{particles}/{number}", try_filters, problem.target, {"values": values} | effort, cost)
        for number, values in enumerate(sets)
    ]
    return all_of(tasks)


def run_pilot(problem: Problem, sets: ParameterSets, particles: int) -> Plan[Pilot]:
    # The stream needs no seed: it only spreads the pilot over the sets.
    tried = [sets.values_at(point) for point in sets.draw(SETS, stream(0, "pilot"))]
    results = yield from _tried(problem, tried, particles, REPEATS, "pilot")
    logliks = np.array([result["logliks"] for result in results])  # set, repeat, unit
    with np.errstate(invalid="ignore"):
        variances = np.nan_to_num(logliks.var(axis=1, ddof=1), nan=math.inf, posinf=math.inf)
    return Pilot(
        particles,
        # One set in the tail of the estimate must not decide for all.
        float(np.sort(variances, axis=0)[:-1].mean(axis=0).max()),
        float(np.median([result["survivors"] for result in results])),
        tried[np.argsort(logliks.max(axis=1).sum(axis=1), kind="stable")[SETS // 2]],
        None if np.isfinite(logliks).all(axis=2).any() else results[0]["collapse"],
    )


def probe_for_luck(problem: Problem, pilot: Pilot) -> Plan[float]:
    """The variance that rare, lucky filters add.

    If the data call for a hidden event that few filters ever draw, the others agree with one another on a wrong past.
    Only the many filters of one set can show that, by a few likelihoods far above the rest.
    """
    count = np.clip(_PROBED_ROWS / ((pilot.particles + PER_ROW) * len(problem.series)), _FEWEST_PROBES, _MOST_PROBES)
    sets = [pilot.typical] * int(count // _PROBES_PER_TASK)
    results = yield from _tried(problem, sets, pilot.particles, _PROBES_PER_TASK, "pilot/luck")
    excess = 0.0
    for logliks in np.concatenate([result["logliks"] for result in results]).T:
        if len(finite := logliks[np.isfinite(logliks)]) > 1:
            likelihoods, usual = np.exp(logliks - finite.max()), min(pilot.variance, finite.var())
            excess = max(excess, likelihoods.var() / likelihoods.mean() ** 2 - math.expm1(min(usual, 50)))
    return float(excess)
