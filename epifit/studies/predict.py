"""Epidemic curves simulated from parameter sets inside the confidence region.

The sets come from points that start at the fit and take any random step that stays in the
region, so that they spread evenly over it on the search scale.
"""

from typing import Literal

import numpy as np
import pandas as pd

from epifit.fitting.likelihood import Evaluation, filter_at
from epifit.inference.intervals import chi_square_cutoff
from epifit.job.bands import bands
from epifit.job.context import Context
from epifit.job.study import Outcome, Study
from epifit.report.parts import (
    Section,
    band_figure,
)
from epifit.runtime.tasks import Plan
from epifit.sampling.runs import default_at_least, simulate_sets
from epifit.settings import Count, Level, Particles, Settings
from epifit.storage.folder import Stored


class Predict(Settings):
    """Runs whose totals miss `at_least` are left out. By default those are runs with under 3 `infections`."""

    runs: Count = 1000
    sets: Count = 100
    steps: Count = 12
    particles: Particles = 4000
    level: Level = 0.95
    cutoff: Literal["single", "joint"] = "joint"
    at_least: dict[str, float] | None = None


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
            movers, (yield from filter_at(problem, points, evaluation, f"predict/{step}")), strict=True
        ):
            if found.replicates[0] >= floor:
                vectors[index], logliks[index] = proposals[index], found.replicates[0]
    return pd.DataFrame(map(space.to_point, vectors)).assign(loglik=logliks)


def prediction_section(stored: Stored) -> Section:
    about = stored.summary["prediction"]
    rule = " and ".join(f"{amount:g} {name}" for name, amount in about["at_least"].items())
    left_out = f" {about['runs'] - about['kept']:,} runs with fewer than {rule} are left out." if rule else ""
    text = f"{about['runs']:,} runs from parameter sets inside the {about['level']:.0%} confidence region.{left_out}"
    return Section(
        "Predictive curves", text, figures={"prediction": band_figure(stored, stored.tables["prediction"], "runs")}
    )


STUDY = Study(Predict, check, plan, {"prediction": prediction_section}, needs_fit=True)
