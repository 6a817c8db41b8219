"""Runs a job's studies one after another, each starting from the fit that the earlier ones left."""

import math
from collections.abc import Callable
from typing import Any

from epifit.catalogue import STUDIES
from epifit.driver.loading import steps_of
from epifit.errors import InputError
from epifit.fitting import diagnostics
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.study import Outcome
from epifit.runtime.tasks import Plan
from epifit.storage.folder import read_json


def check_job(context: Context) -> dict[str, float]:
    """Reads and checks everything that the job needs. Returns each step's expected work."""
    if context.job.start_from:
        context.fit = _earlier_fit(context)
    return {name: STUDIES[name].check(context, context.section(name)) for name in steps_of(context.job)}


def _earlier_fit(context: Context) -> Fit:
    path, problem = context.job.start_from, context.problem
    assert path is not None
    earlier = read_json(path)
    if set(earlier.get("estimates", ())) != set(problem.space.names) or earlier.get("loglik") is None:
        raise InputError(f"start_from: {path} holds no fit of {', '.join(problem.space.names)}.")
    same = (earlier.get("model"), earlier.get("data_sha256"), earlier.get("fixed"))
    if same != (problem.spec.name, problem.series.digest, problem.fixed):
        raise InputError(f"start_from: {path} is a fit of another model, to other data, or with other fixed values.")
    estimates = {name: earlier.get("maximum_likelihood", earlier["estimates"])[name] for name in problem.space.names}
    return Fit(estimates, earlier["loglik"], math.nan if earlier["loglik_se"] is None else earlier["loglik_se"])


def plan_job(context: Context, on_step: Callable[[str], None]) -> Plan[Outcome]:
    summary: dict[str, Any] = {}
    files: dict[str, bytes] = {}
    warnings = [*context.problem.reading.warnings] if context.has_problem else []

    def absorb(outcome: Outcome) -> None:
        summary.update(outcome.summary)
        context.tables.update(outcome.tables)
        files.update(outcome.files)
        warnings.extend(outcome.warnings)
        if outcome.fit:
            context.fit = outcome.fit
            summary.update(_fit_summary(context, outcome.fit))
            for key in ("bayesian", "maximum_likelihood"):
                summary.pop(key, None)

    absorb(Outcome(fit=context.fit))
    for name in steps_of(context.job):
        on_step(name)
        absorb((yield from STUDIES[name].plan(context, context.section(name))))
    if context.fit:
        on_step("diagnostics")
        absorb((yield from diagnostics.plan(context)))
    if context.has_problem:
        problem = context.problem
        context.tables["data"] = problem.reading.frame()
        context.tables |= {f"model_{name}": table for name, table in problem.tables.items()}
        times = [each.name for each in problem.spec.parameters if each.domain.is_time]
        about = {"data": problem.reading.label, "data_sha256": problem.series.digest, "fixed": problem.fixed}
        summary |= about | {"origin": problem.series.calendar.origin, "time_parameters": times}
    return Outcome(summary, context.tables, list(dict.fromkeys(warnings)), context.fit, files)


def _fit_summary(context: Context, fit: Fit) -> dict[str, Any]:
    derived = context.problem.quantities(fit.estimates)
    return {"estimates": fit.estimates, "derived": derived, "loglik": fit.loglik, "loglik_se": fit.se, "aic": fit.aic}
