"""Fits variants of a job and sets their AICs side by side. Only fits to the same data are ranked."""

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.errors import InputError
from epifit.fitting.multistart import Search, search
from epifit.fitting.verdicts import fit_warnings
from epifit.job.context import Child, Context
from epifit.job.estimates import Fit, Maximum
from epifit.job.problem import Problem
from epifit.job.variants import variant_problem
from epifit.language.names import free_name
from epifit.report.display import fixed
from epifit.report.parts import Section
from epifit.runtime.tasks import Failure, Plan, attempt, together
from epifit.storage.folder import Stored
from epifit.studies.compare.report import ranking_section, with_errors, with_ties_flagged
from epifit.studies.compare.variants import (
    OWN,
    Compare,
    CompareResult,
    data_cautions,
    described,
    failure_caution,
    listed_variants,
)

_COLUMNS = {"variant", "model", "data", "data_id", "n_estimated", "loglik", "loglik_se", "aic"}
_COLUMNS |= {"delta_aic", "delta_aic_se", "within_error"}
_SUMMARISED = ("variant", "model", "data", "loglik", "loglik_se", "aic", "delta_aic", "within_error")


def _problems(context: Context, settings: Compare) -> dict[str, Problem]:
    return context.read("compare", lambda: _read_variants(context, settings))


def _read_variants(context: Context, settings: Compare) -> dict[str, Problem]:
    own, variants = context.problem, listed_variants(settings)
    for variant in variants:
        if variant.priors:
            raise InputError(f'Variant {variant.name!r} has priors, which AIC ignores. Set compare.by = "evidence".')
    problems = {variant.name: variant_problem(context, variant) for variant in variants}
    for problem in problems.values():
        problem.require_observations()
    if settings.include_job and not any(own.is_same(problem) for problem in problems.values()):
        own.require_observations()
        return {OWN: own} | problems
    return problems


def check(context: Context, settings: Compare) -> float:
    effort: Search = settings.search or context.section("search")
    return len(_problems(context, settings)) * effort.total_work


def plan(context: Context, settings: Compare) -> Plan[CompareResult]:
    problems = _problems(context, settings)
    effort = settings.search or context.section("search")
    found = yield from together(attempt(_fit(context, name, problem, effort)) for name, problem in problems.items())
    if all(isinstance(each, Failure) for each in found):
        raise found[0].error()  # type: ignore[union-attr]
    rows, warnings = [], []
    for (name, problem), result in zip(problems.items(), found, strict=True):
        row = described(name, problem, len(problem.space))
        if isinstance(result, Failure):
            warnings.append(failure_caution(name, result))
        else:
            fit, notes = result
            numbers = _apart(fit.estimates) | {"loglik": fit.loglik, "loglik_se": fit.se, "aic": fit.aic}
            numbers |= _apart(problem.quantities(fit.estimates))
            context.record(Child(f"variant {name}", row | problem.fixed, numbers))
            row |= numbers
            warnings += [note.about(f"Variant {name!r}") for note in notes]
        rows.append(row)
    table = _ranked(pd.DataFrame(rows))
    for name in table.variant[table.within_error]:
        warnings.append(
            Caution(
                "variants_tied",
                f"Variant {name!r} differs from the best by no more than Monte Carlo error. "
                f"Treat them as tied, or raise the particles in {'compare.' * bool(settings.search)}search.final.",
            )
        )
    return CompareResult(tables={"comparison": table}, warnings=warnings, columns=_SUMMARISED)


def _apart(values: dict[str, float]) -> dict[str, float]:
    """A quantity that has the name of one of the table's own columns must not take its place."""
    return {free_name(name, _COLUMNS): value for name, value in values.items()}


def _fit(context: Context, name: str, problem: Problem, effort: Search) -> Plan[tuple[Fit, list[Caution]]]:
    maximum = context.find(Maximum)
    if maximum and problem.is_same(context.problem):
        return maximum.fit, []
    warm = [maximum.point] if maximum else []
    optimum = yield from search(context, problem, effort, f"compare/{name}", warm)
    data_notes = data_cautions(context, problem)
    return optimum.fit, data_notes + fit_warnings(problem, optimum, effort)


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Differences are from the best fit to the same data; a variant alone with its data has none."""
    table = table.assign(delta_aic=np.nan, delta_aic_se=np.nan, within_error=False)
    for _, group in table.dropna(subset="aic").groupby("data_id"):
        if len(group) > 1:
            best = group.loc[group.aic.idxmin()]
            others = group.index[group.index != best.name]
            table.loc[group.index, "delta_aic"] = group.aic - best.aic
            table.loc[others, "delta_aic_se"] = 2 * np.hypot(group.loglik_se[others], best.loglik_se)
    return table.assign(within_error=table.delta_aic <= 2 * table.delta_aic_se)


def section(stored: Stored) -> Section:
    rows = stored.tables["comparison"]
    columns = {
        "Log-likelihood": with_errors(rows, "loglik"),
        "AIC": rows.aic.map(fixed),
        "\u0394AIC": with_ties_flagged(rows, "delta_aic"),
    }
    text = (
        "A lower AIC is better; a difference under 2 is weak evidence. Differences are from the best variant on the "
        "same data, and fits to different data are not ranked."
    )
    return ranking_section(rows, columns, text, rows.delta_aic.notna(), "delta_aic", "AIC above the best")
