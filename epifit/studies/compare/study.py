"""Fits variants of a job and ranks them, by AIC or by evidence. Only fits to the same observations are ranked."""

from epifit.job.context import Context
from epifit.job.estimates import Given, Maximum, Posterior
from epifit.job.study import Study
from epifit.report.parts import Section
from epifit.runtime.tasks import Plan
from epifit.storage.folder import Stored
from epifit.studies.compare import by_aic, by_evidence
from epifit.studies.compare.variants import Compare, CompareResult


def is_by_evidence(context: Context, settings: Compare) -> bool:
    has_evidence = any(isinstance(each, Posterior) and each.log_evidence is not None for each in context.estimates)
    return settings.by == "evidence" if settings.by else has_evidence or "smc" in context.job.study


def check(context: Context, settings: Compare) -> float:
    return (by_evidence.check if is_by_evidence(context, settings) else by_aic.check)(context, settings)


def plan(context: Context, settings: Compare) -> Plan[CompareResult]:
    return (by_evidence.plan if is_by_evidence(context, settings) else by_aic.plan)(context, settings)


def comparison_section(stored: Stored) -> Section:
    return (by_evidence.section if "delta_log_evidence" in stored.tables["comparison"] else by_aic.section)(stored)


STUDY = Study(
    Compare,
    check,
    plan,
    {"comparison": comparison_section},
    uses=(Maximum, Given),
    effort=("search",),
    method=2,
    uses_priors=is_by_evidence,
)
