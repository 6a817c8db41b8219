"""What needs no result folder: checking a job, one likelihood, one simulation."""

import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epifit.catalogue import MODELS, STUDIES
from epifit.cautions import Caution, warning_keys
from epifit.data.shapes.filing import as_filed
from epifit.data.shapes.stratified_columns import strata_in, with_each_stratum
from epifit.driver.checking import Checked, check_job
from epifit.driver.progress import Monitor
from epifit.errors import InputError
from epifit.fitting import likelihood
from epifit.inference.simulate import check_at_least, hidden_labels, require_samplers, simulate
from epifit.job.context import Context
from epifit.job.estimates import Posterior
from epifit.job.sections import JobCore
from epifit.job.unknowns import fixed_values, unknowns
from epifit.language.builder import Model
from epifit.language.calendar import Calendar
from epifit.language.rounding import rounding_warnings
from epifit.runtime.connection import available_cores, cluster_address, is_connected
from epifit.runtime.executors import InProcess, OnRay
from epifit.runtime.journal import Journal
from epifit.runtime.runner import Runner
from epifit.runtime.tasks import Failure
from epifit.runtime.worker import perform
from epifit.sampling.runs import with_simulated
from epifit.studies.loglik import plan as plan_loglik

# Below this much work, starting Ray costs more than it saves.
_WORTH_RAY_SECONDS = 15.0
_TIMED_PARTICLES = 512
_SIMULATION_TRIES = 256


def seconds_per_work(context: Context) -> float:
    """Times one small filter at the job's values, which also shows whether the model runs."""
    problem, values = context.problem, context.values_at(context.estimates[-1])
    arguments = {"values": values, "particles": _TIMED_PARTICLES}
    problem.target.prepare()
    if problem.series.informative(problem.spec).any():
        result = perform(problem.target, context.job.seed, ("check", likelihood.filter_once, arguments))
        if isinstance(result, Failure):
            raise result.error()
        if not result["collapse"]:
            return float(result["seconds"] / _TIMED_PARTICLES)
    began = time.perf_counter()
    simulate(problem.spec, problem.series, values, _TIMED_PARTICLES, context.rng("check"))
    return (time.perf_counter() - began) / _TIMED_PARTICLES


def describe(job: JobCore) -> dict[str, Any]:
    """Validates the job and its data, and says what was read and what running it would cost."""
    checked = check_job(job)
    context, work = checked.context, checked.work
    about: dict[str, Any] = {"name": job.name, "seed": job.seed, "warnings": []}
    rate = seconds_per_work(context) if context.has_problem else 1.0
    if context.has_problem:
        problem = context.problem
        spec, series = problem.spec, problem.series
        about["model"] = {"name": spec.name, "states": len(spec.states), "events": len(spec.events) + len(spec.draws)}
        about["data"] = {
            "file": problem.reading.label,
            "rows": int((~series.is_start & problem.reading.in_table).sum()),
            "from": series.calendar.label(series.times.min()),
            "to": series.calendar.label(series.times.max()),
            "totals": {name: np.nansum(values[~series.is_start]) for name, values in series.observed.items()},
        }
        if series.ranges:
            about["data"]["ranges"] = {
                name: int((ends[:, 0] < ends[:, 1]).sum()) for name, ends in series.ranges.items()
            }
        about["estimate"] = {axis.name: [axis.low, axis.high] for axis in problem.space}
        inferred = list(unknowns(context).priors) if job.priors and _is_bayesian(checked) else []
        about["priors"] = [name for name in inferred if name in problem.fixed]
        fixed = {name: value for name, value in problem.fixed.items() if name not in inferred}
        about |= {"fixed": fixed, "warnings": problem.reading.warnings}
    elif context.model_name:
        about["model"] = {"name": context.model.name}
    carried = [warning for each in checked.carried for warning in each.warnings]
    about |= warning_keys(context.with_table_notes([*about["warnings"], *carried]))
    paces = {step: pace(context, context.section(step)) for step in work if (pace := STUDIES[step].pace)}
    hours = {step: amount * paces.get(step, rate) / 3600 for step, amount in work.items()}
    return about | {"plan": hours, "core_hours": sum(hours.values())}


def _is_bayesian(checked: Checked) -> bool:
    """Whether a step makes a posterior, or works from the priors alone."""

    def samples(step: str) -> bool:
        study, context = STUDIES[step], checked.context
        return bool(not study.uses and study.uses_priors and study.uses_priors(context, context.section(step)))

    return any(STUDIES[step].makes is Posterior or samples(step) for step in checked.steps)


@dataclass(frozen=True)
class Loglik:
    """`se` is NaN for one replicate. `seconds` is the time spent filtering, summed over workers."""

    loglik: float
    se: float
    seconds: float
    particles: int
    replicates: int
    warnings: list[Caution]

    @property
    def warning_codes(self) -> list[str]:
        return warning_keys(self.warnings)["warning_codes"]


def loglik(job: JobCore, *, quiet: bool = True) -> Loglik:
    checked = check_job(job.model_copy(update={"study": ("loglik",)}), may_search=False)
    context, work, run = checked.context, checked.work, job.run
    on_cluster = is_connected() or cluster_address(run.address) is not None
    workers = min(run.workers or available_cores(), context.section("loglik").replicates)
    on_ray = run.workers != 0 and (on_cluster or workers > 1)
    if on_ray and not on_cluster and run.workers is None:
        on_ray = work["loglik"] * seconds_per_work(context) > _WORTH_RAY_SECONDS
    executor = OnRay(run.address, run.workers) if on_ray else InProcess()
    with (
        tempfile.TemporaryDirectory() as scratch,
        Monitor(work, quiet, None) as monitor,
        closing(Journal(Path(scratch) / "journal")) as journal,
        closing(executor),
    ):
        monitor.step_began("loglik")
        found = Runner(executor, journal, job.seed, monitor).complete(plan_loglik(context, context.section("loglik")))
    assert found.estimate is not None and found.estimate.loglik is not None
    warnings = context.with_table_notes([*context.problem.reading.warnings, *found.warnings])
    numbers = found.estimate.loglik, found.estimate.loglik_se, found.seconds, found.particles, found.replicates
    return Loglik(*numbers, warnings)


def simulated_table(
    job: JobCore, warn: Callable[[Caution], None], *, states: bool = False, at_least: dict[str, float] | None = None
) -> pd.DataFrame:
    """One simulated data set with the real one's rows, covariates and missing values."""
    context = Context(job, MODELS)
    if not isinstance(model := context.model, Model):
        values = fixed_values(model, job, Calendar(job.data.origin))
        frame: pd.DataFrame = model.simulated_table(values, context.table, job.data.origin, context.rng("simulate"))
        return frame
    problem, tries = context.problem, _SIMULATION_TRIES if at_least else 1
    require_samplers(problem.spec)
    check_at_least(problem.spec, at_least or {}, "at_least")
    values = context.values_at(context.estimates[-1])
    cautions = [*problem.reading.cautions, *rounding_warnings(problem.spec, problem.series, values)]
    for caution in context.with_table_notes(cautions):
        warn(caution)
    simulated = simulate(problem.spec, problem.series, values, tries, context.rng("simulate"))
    if not len(kept := np.flatnonzero(simulated.reach(at_least or {}, tries))):
        raise InputError(f"None of {tries} simulated outbreaks reached {at_least}.")
    columns = {name: paths[kept[0]] for name, paths in simulated.observed.items()}
    if problem.series.informative(problem.spec).any():
        series = with_simulated(problem.series.with_stand_ins(), columns)
        columns = {name: {**series.covariates, **series.observed}.get(name, values) for name, values in columns.items()}
    frame = problem.reading.frame(columns)
    hidden = simulated.states | simulated.curves if states else {}
    labels = hidden_labels(hidden, {*frame, *problem.reading.headers.values()})
    for name, paths in hidden.items():
        frame[labels[name]] = paths[kept[0]][problem.reading.in_table]
    reading = problem.reading
    unit = reading.unit_column if problem.series.units else None
    data = with_each_stratum(job.data, strata_in(problem.spec))
    return as_filed(
        frame, data, reading.headers, reading.time_column, unit, list(columns), reading.long
    ).convert_dtypes()
