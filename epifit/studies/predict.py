"""Epidemic curves simulated from a posterior's draws, or from parameter sets inside a maximum's confidence region.

The sets come from points that start at the fit and take any random step that stays in the
region, so that they spread evenly over it on the search scale.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from epifit.fitting.likelihood import Evaluation, filter_at
from epifit.inference.intervals import chi_square_cutoff
from epifit.inference.simulate import check_at_least, labels_of
from epifit.job.context import Context
from epifit.job.estimates import Estimate, Fit, Maximum, Posterior
from epifit.job.study import Study, StudyResult
from epifit.language.spec import ModelSpec
from epifit.report.display import worded_condition
from epifit.report.parts import (
    Section,
    band_figure,
    caption,
)
from epifit.runtime.tasks import Plan
from epifit.sampling.runs import predictive_bands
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


@dataclass(frozen=True, kw_only=True, eq=False)
class PredictResult(StudyResult):
    """`estimate_kind` says what the runs' parameters came from. `level` is that of a maximum's region."""

    key = "prediction"

    estimate_kind: str
    runs: int
    kept: int
    at_least: dict[str, float]
    level: float


def _at_least(spec: ModelSpec, settings: Predict) -> dict[str, float]:
    if settings.at_least is not None:
        return settings.at_least
    return {labels_of(spec)[state.name]: 3 for state in spec.states if state.name == "infections" and state.resets}


def check(context: Context, settings: Predict) -> float:
    context.problem.require_observations()
    check_at_least(context.problem.spec, settings.at_least or {}, "predict.at_least")
    return settings.sets * settings.steps * settings.particles + settings.runs


def plan(context: Context, settings: Predict) -> Plan[PredictResult]:
    problem, rng = context.problem, context.rng("predict/sets")
    estimate: Estimate = context.estimate(Maximum, Posterior)
    if isinstance(estimate, Maximum):
        sets = yield from _fill_region(context, estimate.fit, settings)
        chosen = sets.iloc[rng.integers(len(sets), size=settings.runs)]
    else:
        chosen = sets = pd.DataFrame(estimate.draw(settings.runs, rng))
    drawn = {name: chosen[name].to_numpy(float) for name in estimate.point}
    at_least = _at_least(problem.spec, settings)
    table, kept = yield from predictive_bands(problem, drawn, settings.runs, at_least, "predict")
    return PredictResult(
        tables={"prediction": table, "prediction_sets": sets},
        estimate_kind=estimate.kind,
        runs=settings.runs,
        kept=kept,
        at_least=at_least,
        level=settings.level,
    )


def _fill_region(context: Context, best: Fit, settings: Predict) -> Plan[pd.DataFrame]:
    problem, rng = context.problem, context.rng("predict/walk")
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
    source = f"parameter sets inside the {about['level']:.0%} confidence region"
    if about.get("estimate_kind") == Posterior.kind:
        source = "draws from the posterior"
    figure, condition = band_figure(stored, stored.tables["prediction"], "runs"), worded_condition(about)
    caption(figure, condition)
    text = f"{about['runs']:,} runs from {source}. {condition}"
    return Section("Predictive curves", text, figures={"prediction": figure})


STUDY = Study(
    Predict,
    check,
    plan,
    {"prediction": prediction_section},
    uses=(Maximum, Posterior),
    effort=("runs", "sets", "steps", "particles"),
)
