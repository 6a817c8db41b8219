"""The one place where the studies' results become a summary and tables."""

import json
from typing import Any

import pandas as pd

from epifit.catalogue import STUDIES
from epifit.cautions import Caution, warning_keys
from epifit.driver.checking import Checked
from epifit.driver.loading import is_from_python
from epifit.driver.steps import CARRIED, Findings, still_true_if_moved
from epifit.driver.wording import wording
from epifit.job.context import Context
from epifit.job.estimates import Given, Maximum, Posterior
from epifit.job.stored import entry
from epifit.job.study import StudyResult
from epifit.job.unknowns import unknowns
from epifit.runtime.tasks import Failure, Task
from epifit.storage.folder import FORMAT, plain

Failures = list[tuple[Task, Failure]]


def _still_true(context: Context, result: StudyResult) -> list[Caution]:
    latest = context.find(Maximum)
    has_moved = isinstance(result.estimate, Maximum) and latest is not None and result.estimate.point != latest.point
    return still_true_if_moved(result.warnings) if has_moved else [*result.warnings]


def summarise(checked: Checked, findings: Findings, failures: Failures, seconds: float) -> dict[str, Any]:
    context, job = checked.context, checked.context.job
    summary: dict[str, Any] = {"format": FORMAT, "name": job.name, "study": "+".join(job.study), "steps": checked.steps}
    summary |= {"model": context.model_name, "seed": job.seed, "seconds": round(seconds, 2), **_estimates(context)}
    for _, result in findings:
        summary |= result.parts()
    warnings = [warning for _, result in findings for warning in _still_true(context, result)]
    for estimate in filter(None, (context.find(Maximum), context.find(Posterior))):
        warnings += estimate.warnings
    if context.has_problem:
        summary |= _about_problem(context)
        if job.priors and all(STUDIES[step].uses_priors and not STUDIES[step].uses for step in checked.steps):
            inferred = unknowns(context).priors  # such a study fits them for itself, and leaves no estimate
            summary["fixed"] = {name: value for name, value in summary["fixed"].items() if name not in inferred}
        # The audit of the step has measured what the look at the rates only foresaw.
        is_measured = "step_matters" in warning_keys(warnings)["warning_codes"]
        foreseen = context.problem.reading.warnings
        warnings = [each for each in foreseen if not (is_measured and each.code == "rate_too_fast")] + warnings
    warnings = context.with_table_notes(warnings)
    if failures:
        text = (
            f"{len(failures):,} tasks failed and are left out. Find their parameters and causes in the table "
            f"'failures', then mend the model or narrow the ranges. First: {failures[0][1].cause}"
        )
        warnings.insert(0, Caution("tasks_failed", text))
    summary |= {"failed_tasks": len(failures), **warning_keys(dict.fromkeys(warnings))}
    summary["warning_steps"] = _steps_of(context, findings, warnings)
    summary |= wording(context, summary)
    return dict(plain(summary | ({"from_python": True} if is_from_python(job) else {})))


def _steps_of(context: Context, findings: Findings, warnings: list[Caution]) -> list[list[str]]:
    """For each warning, the steps that raised it. None did if it is of the job's data or model as they were read."""
    read = set(context.problem.reading.warnings if context.has_problem else ())
    raised = [(step, set(result.warnings) - read) for step, result in findings]
    return [list(dict.fromkeys(step for step, own in raised if each in own)) for each in dict.fromkeys(warnings)]


def _estimates(context: Context) -> dict[str, Any]:
    """The latest estimate stands at the top. A maximum and a posterior each have an entry of their own too."""
    latest, maximum, posterior = context.estimates[-1], context.find(Maximum), context.find(Posterior)
    keys = {"estimate_kind": latest.kind, **entry(latest)}
    if latest is posterior:
        # AIC is defined at a maximum only.
        keys |= {"bayesian": True} | ({"aic": None, "maximum_likelihood": maximum.point} if maximum else {})
    if (given := context.estimate(Given)) is not latest and given.loglik is not None:
        keys[given.kind] = entry(given)
    for each in filter(None, (maximum, posterior)):
        keys[each.kind] = entry(each) | warning_keys(each.warnings) | {"belongs_to": each.belongs_to}
    return keys


def _about_problem(context: Context) -> dict[str, Any]:
    problem, estimated = context.problem, context.estimates[-1].point
    return {
        "data": problem.reading.label,
        "data_sha256": problem.series.sha256,
        "fixed": {name: value for name, value in problem.fixed.items() if name not in estimated},
        "origin": problem.series.calendar.origin,
        "time_unit": problem.series.calendar.unit,
        "time_parameters": [each.name for each in problem.spec.parameters if each.domain.is_time],
    }


def gather_tables(context: Context, findings: Findings, failures: Failures) -> dict[str, pd.DataFrame]:
    """Where two studies give a table of one name, the earlier one's is kept as STUDY_NAME."""
    tables: dict[str, pd.DataFrame] = {}
    owners: dict[str, str] = {}
    for step, result in findings:
        for name, table in result.tables.items():
            if name in tables and owners[name] != CARRIED:
                tables[f"{owners[name]}_{name}"] = tables[name]
            tables[name], owners[name] = table, step
    if context.has_problem:
        tables["data"] = context.problem.reading.frame()
        tables |= {f"model_{name}": table for name, table in context.problem.tables.items()}
    if failures:
        rows = ((task.key, failure.cause, json.dumps(plain(task.described()))) for task, failure in failures)
        tables["failures"] = pd.DataFrame(rows, columns=["task", "cause", "parameters"])
    return tables
