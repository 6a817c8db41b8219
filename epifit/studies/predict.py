"""Epidemic curves simulated from parameter sets inside the confidence region.

The sets come from walkers that start at the fit and take any random step that stays in the
region, so that they spread evenly over it on the search scale.
"""

from typing import Any, Literal

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.inference.intervals import chi_square_cutoff
from epifit.inference.simulate import simulate
from epifit.io.settings import Count, Level, Particles, Settings
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.studies.base import Context, Outcome, Study, bands
from epifit.studies.likelihood import Evaluation, evaluate
from epifit.studies.problem import Problem, Target

_RUNS_PER_TASK = 256


class Predict(Settings):
    """Runs whose totals miss `at_least` are left out. By default those are runs with under 3 `infections`."""

    runs: Count = 1000
    sets: Count = 100
    steps: Count = 12
    particles: Particles = 4000
    level: Level = 0.95
    cutoff: Literal["single", "joint"] = "joint"
    at_least: dict[str, float] | None = None


def simulate_runs(
    target: Target, rng: np.random.Generator, values: dict[str, Any], runs: int, at_least: dict[str, float]
) -> dict[str, Any]:
    simulated = simulate(target.spec, target.series, values, runs, rng)
    kept = simulated.reach(at_least, runs)
    paths = {each.name: simulated.observed[each.name] for each in target.spec.observations}
    return {
        "paths": {
            name: v[kept].astype(np.float32) for name, v in (paths | (simulated.curves or simulated.states)).items()
        }
    }


def simulate_sets(
    context: Context, sets: pd.DataFrame, runs: int, at_least: dict[str, float], key: str
) -> Plan[dict[str, np.ndarray]]:
    """Paths by variable, run and row; each run takes a set drawn with replacement."""
    problem, tasks = context.problem, []
    chosen = sets.iloc[context.rng(f"{key}/sets").integers(len(sets), size=runs)]
    for first in range(0, runs, _RUNS_PER_TASK):
        part = chosen.iloc[first : first + _RUNS_PER_TASK]
        values = problem.values | {name: part[name].to_numpy(float) for name in sets}
        arguments = {"values": values, "runs": len(part), "at_least": at_least}
        tasks.append(Task(f"{key}/runs/{first}", simulate_runs, problem.target, arguments, len(part)))
    parts = [result["paths"] for result in (yield from all_of(tasks))]
    if not any(len(paths) for part in parts for paths in part.values()):
        raise InputError(f"None of {runs:,} simulated runs reached {key}.at_least, {at_least}.")
    return {name: np.concatenate([part[name] for part in parts]).astype(float) for name in parts[0]}


def default_at_least(problem: Problem, given: dict[str, float] | None) -> dict[str, float]:
    if given is not None:
        return given
    return {state.name: 3 for state in problem.spec.states if state.name == "infections" and state.resets}


def check(context: Context, settings: Predict) -> float:
    context.problem.require_estimates()
    return settings.sets * settings.steps * settings.particles + settings.runs


def plan(context: Context, settings: Predict) -> Plan[Outcome]:
    problem = context.problem
    at_least = default_at_least(problem, settings.at_least)
    sets = yield from _fill_region(context, settings)
    paths = yield from simulate_sets(context, sets[problem.space.names], settings.runs, at_least, "predict")
    kept = len(next(iter(paths.values())))
    summary = {"runs": settings.runs, "kept": kept, "at_least": at_least, "level": settings.level}
    return Outcome({"prediction": summary}, {"prediction": bands(problem.series, paths), "prediction_sets": sets})


def _fill_region(context: Context, settings: Predict) -> Plan[pd.DataFrame]:
    problem, best, rng = context.problem, context.required_fit(), context.rng("predict/walk")
    space = problem.space
    floor = best.loglik - chi_square_cutoff(settings.level, len(space) if settings.cutoff == "joint" else 1)
    vectors = np.tile(space.to_vector(best.estimates), (settings.sets, 1))
    logliks = np.full(settings.sets, best.loglik)
    walks = np.array([axis.walk * (1 if axis.parameter.initial else 5) for axis in space])
    evaluation = Evaluation(particles=settings.particles, replicates=1)
    for step in range(settings.steps):
        # Steps follow the shape of the spread so far, and come in all sizes, since that of the region is unknown.
        spread = vectors[rng.permutation(settings.sets)] - vectors[rng.permutation(settings.sets)]
        noise = rng.normal(size=vectors.shape) * walks * 4 ** rng.uniform(-2, 1, (settings.sets, 1))
        proposals = vectors + spread * rng.uniform(0.3, 1.2, (settings.sets, 1)) + noise
        movers = [index for index, vector in enumerate(proposals) if space.contains(vector)]
        points = [space.to_point(proposals[index]) for index in movers]
        for index, found in zip(
            movers, (yield from evaluate(problem, points, evaluation, f"predict/{step}")), strict=True
        ):
            if found.replicates[0] >= floor:
                vectors[index], logliks[index] = proposals[index], found.replicates[0]
    return pd.DataFrame(map(space.to_point, vectors)).assign(loglik=logliks)


STUDY = Study(Predict, check, plan, needs_fit=True)
