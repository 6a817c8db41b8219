"""Forecasts from many past dates, each from what was known then, and scores them."""

import datetime
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from epifit.cautions import Caution
from epifit.conditioning.future import hubverse
from epifit.errors import InputError, ModelError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.inference.one_step import can_predict
from epifit.job.context import Context
from epifit.job.estimates import Given, Posterior
from epifit.job.problem import Problem, build_problem
from epifit.job.study import Study, StudyResult
from epifit.language.builder import Model
from epifit.language.units import units_of
from epifit.runtime.tasks import Failure, Plan, Task
from epifit.studies.backtest import cautions, tables
from epifit.studies.backtest.archive import open_archives, with_latest
from epifit.studies.backtest.cases import Case, read_cases
from epifit.studies.backtest.fits import Beliefs, OriginFit
from epifit.studies.backtest.forecasting import FIRST_PARTICLES, fit_and_forecast, round_size
from epifit.studies.backtest.origins import as_time, choose_origins, worded
from epifit.studies.backtest.report import backtest_section
from epifit.studies.backtest.settings import EFFORT, BacktestSettings
from epifit.studies.backtest.truth import Truth, read_truth

HUBVERSE_FILE = "backtest_hubverse.csv"
# Of the draws of the parameters, about so many are made for each that counts.
_DRAWS_FOR_ONE = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class BacktestResult(StudyResult):
    """`scores` is by variable. `assumed` has, for each covariate, the words that follow "It assumes NAME"."""

    key = "backtest"

    estimate_kind: str
    origins: int
    first: float | datetime.date
    last: float | datetime.date
    units: int
    forecasts: int
    has_versions: bool
    truth: str
    assumed: dict[str, str]
    scores: dict[str, dict[str, float]]


@dataclass(frozen=True, eq=False)
class Design:
    fits: list[OriginFit]
    truth: Truth
    has_versions: bool
    warnings: list[Caution]

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint([fit.fingerprint for fit in self.fits], [*self.truth.values.items()], self.has_versions)


def _problem(context: Context) -> Problem:
    """The job's own, on the latest version of its data. A forecast takes only the model and given values from it."""
    if isinstance(context.model, Model):
        job = context.job.model_copy(update={"data": with_latest(context.job.data)})
        context.read("problem", lambda: build_problem(context.model, job))
    return context.problem


def _design(context: Context, settings: BacktestSettings) -> Design:
    problem = _problem(context)
    problem.require_observations()
    spec, calendar = units_of(problem.spec).spec, problem.series.calendar
    if not any(can_predict(each.law) for each in spec.observations):
        raise ModelError(f"Observation {spec.observations[0].name!r} cannot be forecast: give its law a `sample`.")
    archives = open_archives(context.job, spec, calendar.unit, settings.known_ahead)
    dated, has_versions = archives[0].own.rows.dated, any(each.own.rows.versions for each in archives)
    beliefs, fits, skipped = {calendar.origin: Beliefs(context)}, [], []
    for moment in choose_origins(archives, settings, calendar):
        cases = []
        for case in read_cases(context.model, archives, moment, settings, calendar):
            if isinstance(case, Case):
                cases.append(case)
            else:
                skipped.append(f"on {worded(moment, dated)}{f' in {case.unit!r}' * bool(case.unit)}, {case.cause}")
        if not cases:
            continue
        if (zero := cases[0].future.series.calendar.origin) not in beliefs:
            # Rows that came later have moved time 0, and with it the number that a parameter's date stands for.
            beliefs[zero] = Beliefs(
                context.varied(data=with_latest(context.job.data).model_copy(update={"origin": zero}))
            )
        fits += beliefs[zero].fits(as_time(moment, dated), cases)
    if not fits:
        cause = skipped[0] if skipped else "no rows were known"
        raise InputError(f"backtest can make no forecast: {cause}. Choose other dates.")
    warnings = [*cautions.reading_cautions(spec, skipped, has_versions), *cautions.partly_past_cautions(fits)]
    latest = max((moment for each in archives for moment in each.own.versions[-1:]), default=None)
    until = math.inf if latest is None else calendar.number(as_time(latest, dated), "The last version")
    return Design(fits, read_truth(context, settings.truth, until), has_versions, warnings)


def _tasks(context: Context, settings: BacktestSettings) -> list[Task]:
    design, rows = context.read("backtest", lambda: _design(context, settings)), len(context.problem.series)
    particles = settings.particles or min(FIRST_PARTICLES, settings.most_particles)
    arguments = {key: getattr(settings, key) for key in ("paths", "effective", "most_draws")}
    arguments |= {"particles": particles, "most_particles": settings.particles or settings.most_particles}
    arguments["levels"] = list(settings.quantiles)

    def cost(fit: OriginFit) -> float:
        """In passes of one particle through all the job's rows. A pilot mostly raises the particles."""
        wanted = settings.effective * (_DRAWS_FOR_ONE if fit.rulers else 1.5)
        draws = min(max(wanted, 2 * round_size(len(fit.rulers))), settings.most_draws)
        share = sum(len(part.case.future.series) for part in fit.parts) / rows
        return draws * share * math.sqrt(particles * arguments["most_particles"])

    return [Task(fit.key, fit_and_forecast, fit, arguments, cost(fit)) for fit in design.fits]


def check(context: Context, settings: BacktestSettings) -> float:
    return sum(task.cost for task in _tasks(context, settings))


def plan(context: Context, settings: BacktestSettings) -> Plan[BacktestResult]:
    results = list((yield _tasks(context, settings)))
    design: Design = context.inputs["backtest"]
    finished = [(fit, each) for fit, each in zip(design.fits, results, strict=True) if not isinstance(each, Failure)]
    if not finished:
        raise next(each for each in results if isinstance(each, Failure)).error()
    forecasts = tables.gather(finished, design.truth, context.problem.series.calendar, settings.quantiles)
    table, infers = forecasts.table, any(fit.rulers for fit in design.fits)
    if table.empty:
        raise InputError("backtest.horizon does not reach the end of any observed column's period. Make it longer.")
    made = {"backtest": table, "forecast_quantiles": forecasts.long(), "backtest_fits": tables.fit_table(finished)}
    made |= {"backtest_parameters": tables.parameter_table(finished)} if infers else {}
    scores: Any = tables.mean_scores(table).set_index("variable").to_dict("index")
    if scores:
        made |= {f"scores_by_{by}": tables.mean_scores(table, by) for by in ("horizon", "unit", "as_of")}
        made["backtest_calibration"] = forecasts.calibration()
    return BacktestResult(
        tables=made,
        files=_hubverse_files(made["forecast_quantiles"]) if context.problem.reading.dated else {},
        warnings=[
            *design.warnings,
            *cautions.fit_cautions(finished, settings),
            *cautions.score_cautions(forecasts, design.truth.label),
        ],
        estimate_kind=Posterior.kind if infers else Given.kind,
        origins=table.as_of.nunique(),
        first=table.as_of.min(),
        last=table.as_of.max(),
        units=table.unit.nunique(),
        forecasts=len(table),
        has_versions=design.has_versions,
        truth=design.truth.label,
        assumed=dict(design.fits[-1].parts[0].case.future.assumed),
        scores=scores,
    )


def _hubverse_files(quantiles: pd.DataFrame) -> dict[str, bytes]:
    named = quantiles.rename(columns={"as_of": "reference_date", "variable": "target", "unit": "location"})
    return {HUBVERSE_FILE: hubverse.as_csv(hubverse.model_output(named))}


STUDY = Study(
    BacktestSettings,
    check,
    plan,
    {"backtest": backtest_section},
    effort=EFFORT,
    uses_priors=lambda context, settings: True,
)
