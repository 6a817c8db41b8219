"""Epidemic curves simulated from a posterior's draws, or from parameter sets inside a maximum's confidence region."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from epifit.fitting.regions import STEPS, Region, fill_region
from epifit.fitting.surveying import survey
from epifit.inference.intervals import chi_square_cutoff
from epifit.inference.simulate import check_at_least, labels_of
from epifit.job.context import Context
from epifit.job.estimates import Estimate, Maximum, Posterior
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
    steps: Count | None = None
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
    spanned: dict[str, float]
    """The share of each parameter's reach in that region which the sets cover."""


def _at_least(spec: ModelSpec, settings: Predict) -> dict[str, float]:
    if settings.at_least is not None:
        return settings.at_least
    return {labels_of(spec)[state.name]: 3 for state in spec.states if state.name == "infections" and state.resets}


def check(context: Context, settings: Predict) -> float:
    context.problem.require_observations()
    check_at_least(context.problem.spec, settings.at_least or {}, "predict.at_least")
    return (
        settings.sets * (settings.steps or STEPS) + 200 * len(context.problem.space)
    ) * settings.particles + settings.runs


def plan(context: Context, settings: Predict) -> Plan[PredictResult]:
    problem, rng = context.problem, context.rng("predict/sets")
    estimate: Estimate = context.estimate(Maximum, Posterior)
    region = None
    if isinstance(estimate, Maximum):
        region = yield from _region(context, estimate, settings)
        sets = pd.DataFrame(region.sets, columns=problem.space.names).assign(loglik=region.logliks)
        chosen = sets.iloc[rng.integers(len(sets), size=settings.runs)]
    else:
        chosen = sets = pd.DataFrame(estimate.draw(settings.runs, rng))
    drawn = {name: chosen[name].to_numpy(float) for name in estimate.point}
    at_least = _at_least(problem.spec, settings)
    table, kept = yield from predictive_bands(problem, drawn, settings.runs, at_least, "predict")
    return PredictResult(
        tables={"prediction": table, "prediction_sets": sets},
        warnings=region.warnings if region else [],
        spanned=region.spanned if region else {},
        estimate_kind=estimate.kind,
        runs=settings.runs,
        kept=kept,
        at_least=at_least,
        level=settings.level,
    )


def _region(context: Context, best: Maximum, settings: Predict) -> Plan[Region]:
    problem = context.problem
    cutoff = chi_square_cutoff(settings.level, len(problem.space) if settings.cutoff == "joint" else 1)
    peaks = yield from survey(context, problem, [best.fit, *best.modes], context.section("search"), "predict/survey")
    return (yield from fill_region(context, problem, peaks, cutoff, settings.sets, settings.steps, settings.particles))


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
    method=2,
)
