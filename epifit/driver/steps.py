"""Runs a job's studies one after another, each working from the estimates that the earlier ones left."""

import dataclasses
from collections.abc import Callable, Iterable

from epifit.catalogue import STUDIES
from epifit.cautions import Caution
from epifit.driver.checking import Checked
from epifit.fitting import diagnostics, step_audit
from epifit.fitting.likelihood import filter_precisely, precision_warnings
from epifit.job.context import Context
from epifit.job.estimates import Estimate, Given, Maximum, Posterior
from epifit.job.stored import simulation_method, subject
from epifit.job.study import StudyResult
from epifit.runtime.tasks import Failure, Plan, attempt

CARRIED, CLOSING = "start_from", "diagnostics"

Findings = list[tuple[str, StudyResult]]
"""Each step's result, in order."""


def task_method(context: Context, step: str) -> tuple[int, int]:
    return simulation_method(context), STUDIES[step].method if step in STUDIES else 1


def plan_job(checked: Checked, on_step: Callable[[str], None]) -> Plan[Findings]:
    context = checked.context
    findings = [(CARRIED, result) for result in checked.carried]

    def keep(step: str, result: StudyResult) -> None:
        findings.append((step, result))
        if (estimate := result.estimate) is not None:
            is_new = not estimate.belongs_to and not isinstance(estimate, Given)
            context.estimates.append(_marked(context, step, estimate, result) if is_new else estimate)

    for name in checked.steps:
        on_step(name)
        findings.append((name, StudyResult(warnings=_unused_posterior_warnings(context, name))))
        keep(name, (yield from STUDIES[name].plan(context, context.section(name))))
    if context.find(Maximum):
        on_step(CLOSING)
        keep(CLOSING, (yield from diagnostics.plan(context)))
        if step_audit.is_wanted(context.problem):
            point, effort = dict(context.estimate(Maximum).point), context.section("search").evaluation
            keep(CLOSING, (yield from step_audit.plan(context.problem, point, effort)))
        if isinstance(latest := context.estimates[-1], Posterior) and latest.loglik is None:
            keep(CLOSING, (yield from _likelihood_of_means(context, latest)))
    return findings


def _unused_posterior_warnings(context: Context, name: str) -> list[Caution]:
    """A study that maximises does not know a parameter that has only a prior."""
    study, posterior = STUDIES[name], context.find(Posterior)
    maximises = study.makes is Maximum or (Maximum in study.uses and Posterior not in study.uses)
    if posterior is None or not maximises or (study.uses_priors and study.uses_priors(context, context.section(name))):
        return []
    return [
        Caution(
            "posterior_not_used",
            f"{name} holds {parameter} at its given value, {value:g}, and not at the posterior's. To fit it there "
            "too, give it a range under [estimate].",
        )
        for parameter, value in context.problem.fixed.items()
        if parameter in posterior.point
    ]


def still_true_if_moved(warnings: Iterable[Caution]) -> list[Caution]:
    """A maximum that has moved no longer lies where it was said to. Its other peaks and doubts remain."""
    return [warning for warning in warnings if warning.code != "on_bound"]


def _marked(context: Context, step: str, estimate: Estimate, result: StudyResult) -> Estimate:
    """With what it belongs to and what was said of it, which for an unchanged point is what was said before."""
    before, warnings = context.find(type(estimate)), tuple(result.warnings)
    if before and before.point == estimate.point:
        warnings = before.warnings
    elif isinstance(before, Maximum) and step in STUDIES and STUDIES[step].makes is None:
        warnings = (*still_true_if_moved(before.warnings), *warnings)
    return dataclasses.replace(estimate, belongs_to=subject(context, estimate), warnings=warnings)


def _likelihood_of_means(context: Context, posterior: Posterior) -> Plan[StudyResult]:
    """A job with a search reports a likelihood, and the maximum's is not that of the posterior means."""
    effort = context.section("loglik")
    found = yield from attempt(filter_precisely(context.problem, posterior.point, effort, "posterior/means"))
    if isinstance(found, Failure):
        remedy = "The means may lie between modes: look at the posterior's draws, and report those instead."
        warning = Caution("means_without_likelihood", f"The posterior means have no likelihood. {found.cause} {remedy}")
        return StudyResult(warnings=[warning])
    warnings = [warning.about("At the posterior means") for warning in precision_warnings(found, effort)]
    return StudyResult(estimate=posterior.with_loglik(found.fit(posterior.point)), warnings=warnings)
