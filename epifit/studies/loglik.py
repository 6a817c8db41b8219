"""The log-likelihood at the job's latest estimate."""

import pandas as pd

from epifit.fitting.likelihood import (
    Evaluation,
    filter_precisely,
    precision_warnings,
)
from epifit.inference.filter import log_mean_exp
from epifit.job.context import Context
from epifit.job.study import Outcome, Study
from epifit.runtime.tasks import Plan


def check(context: Context, settings: Evaluation) -> float:
    context.problem.require_observations()
    return settings.work


def plan(context: Context, settings: Evaluation) -> Plan[Outcome]:
    found = yield from filter_precisely(context.problem, context.best_values, settings, "loglik")
    loglik, se = log_mean_exp(found.replicates)
    details = {"particles": found.particles, "replicates": len(found.replicates), "seconds": found.seconds}
    summary = {"loglik": loglik, "loglik_se": se, "likelihood": details}
    return Outcome(
        summary, {"replicates": pd.DataFrame({"loglik": found.replicates})}, precision_warnings(found, settings)
    )


STUDY = Study(Evaluation, check, plan)
