"""The log-likelihood at the job's latest estimate."""

from dataclasses import dataclass

import pandas as pd

from epifit.cautions import Caution
from epifit.fitting.large_panels import unit_tables, units_section
from epifit.fitting.likelihood import Evaluation, filter_precisely, precision_warnings
from epifit.job.context import Context
from epifit.job.estimates import ANY_KIND
from epifit.job.problem import Problem
from epifit.job.study import Study, StudyResult
from epifit.runtime.tasks import Plan


@dataclass(frozen=True, kw_only=True, eq=False)
class LoglikResult(StudyResult):
    """Its estimate is the one that it was given, with the likelihood of that point."""

    key = "likelihood"

    estimate_kind: str
    particles: int
    replicates: int
    seconds: float


def check(context: Context, settings: Evaluation) -> float:
    if not _is_certain(context.problem):
        context.problem.require_observations()
    return settings.work


def _is_certain(problem: Problem) -> bool:
    """Whether there are values, but none that could have been otherwise: no positives among no tests."""
    series = problem.series
    has_values = any(series.is_given(name)[~series.is_start].any() for name in series.observed)
    return has_values and not series.informative(problem.spec).any()


def plan(context: Context, settings: Evaluation) -> Plan[LoglikResult]:
    estimate = context.estimate(*ANY_KIND)
    found = yield from filter_precisely(context.problem, context.values_at(estimate), settings, "loglik")
    warnings = precision_warnings(found, settings) + context.problem.warnings_at(estimate.point)
    if _is_certain(context.problem):
        text = (
            f"{context.problem.reading.label} holds no value that could have been otherwise, so its log-likelihood is "
            "0 at any parameters. To estimate them, fit it in a panel with data that do."
        )
        warnings.append(Caution("data_say_nothing", text))
    return LoglikResult(
        estimate=estimate.with_loglik(found.fit(estimate.point)),
        tables={"replicates": pd.DataFrame({"loglik": found.replicates})}
        | unit_tables(context.problem, found, estimate.point),
        warnings=warnings,
        estimate_kind=estimate.kind,
        particles=found.particles,
        replicates=len(found.replicates),
        seconds=found.seconds,
    )


STUDY = Study(
    Evaluation, check, plan, {"units": units_section}, uses=ANY_KIND, effort=("particles", "replicates", "se", "budget")
)
