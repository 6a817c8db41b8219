"""The log-likelihood at the job's latest estimate."""

from dataclasses import dataclass

import pandas as pd

from epifit.fitting.likelihood import Evaluation, filter_precisely, precision_warnings
from epifit.job.context import Context
from epifit.job.estimates import ANY_KIND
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
    context.problem.require_observations()
    return settings.work


def plan(context: Context, settings: Evaluation) -> Plan[LoglikResult]:
    estimate = context.estimate(*ANY_KIND)
    found = yield from filter_precisely(context.problem, context.values_at(estimate), settings, "loglik")
    return LoglikResult(
        estimate=estimate.with_loglik(found.fit(estimate.point)),
        tables={"replicates": pd.DataFrame({"loglik": found.replicates})},
        warnings=precision_warnings(found, settings) + context.problem.warnings_at(estimate.point),
        estimate_kind=estimate.kind,
        particles=found.particles,
        replicates=len(found.replicates),
        seconds=found.seconds,
    )


STUDY = Study(Evaluation, check, plan, uses=ANY_KIND, effort=("particles", "replicates", "se", "budget"))
