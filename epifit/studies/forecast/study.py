"""What comes next: the states, curves and observations after the last row, given all the data."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit import limits
from epifit.conditioning.effort import EFFORT, Effort, Filtering, choose_effort, expected_work
from epifit.conditioning.future.incomplete import incomplete_cautions
from epifit.conditioning.future.series import Future
from epifit.conditioning.future.tables import future_of
from epifit.conditioning.sets import ParameterSets, parameter_sets, sets_work
from epifit.errors import InputError
from epifit.inference.simulate import labels_of
from epifit.job.context import Context
from epifit.job.estimates import ANY_KIND
from epifit.job.study import Study, StudyResult
from epifit.runtime.tasks import Plan
from epifit.studies.forecast.cautions import collapse_cautions, luck_cautions, setting_cautions
from epifit.studies.forecast.export import check_export, hubverse_files
from epifit.studies.forecast.infected import Infected, can_restart, find_infected
from epifit.studies.forecast.paths import simulate_futures
from epifit.studies.forecast.report import forecast_section
from epifit.studies.forecast.settings import Forecast
from epifit.studies.forecast.tables import UnitForecast, tables_of
from epifit.studies.forecast.variables import Variables, choose_variables, named
from epifit.studies.forecast.windows import Window, windows_of

# By default: so many paths, unless they would hold more than so many numbers.
_PATHS, _FEWEST_PATHS, _NUMBERS = 10_000, 1000, 2e7
# A future costs little beside its filter, so each filter gives this many times the paths that the pilot asks for.
_MORE_PATHS = 5
_PROBED_SETS = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class ForecastResult(StudyResult):
    """`last_time` is that of the data's last row; in a panel, the latest."""

    key = "forecast"

    estimate_kind: str
    horizon: float
    last_time: float
    assumed: dict[str, str]
    """For each covariate, where its future came from."""
    paths: int
    filters: int
    particles: int
    columns: list[str]
    """The observed columns; for counts with strata, their sum."""
    hidden: list[str]
    """The hidden variables that the report shows."""
    flows: list[str]
    """Those whose total is of all that happens in a stretch of time."""
    infected: list[str]
    can_restart: bool | None
    no_extinction: str | None
    """Why there is no chance of extinction, if there is none."""
    hubverse: str | None


@dataclass(frozen=True)
class _Asked:
    future: Future
    horizon: float
    infected: Infected
    variables: Variables
    windows: list[list[Window]]
    paths: int


def _asked(context: Context, settings: Forecast) -> _Asked:
    context.problem.require_observations()
    future = future_of(context, settings)
    horizon = future.series.calendar.length(settings.horizon or 0, "forecast.horizon")
    infected = _infected(future, context.problem.values | _inside_ranges(context), settings)
    variables = choose_variables(future.spec, settings, infected.names)
    check_export(future, variables, settings.hubverse)
    windows = [windows_of(future, unit, settings) for unit in range(len(future.origins))]
    size = len(future.rows) * max(len(variables.names), 1)
    paths = settings.paths or int(np.clip(_NUMBERS / size, _FEWEST_PATHS, _PATHS))
    if 8 * paths * size > limits.SWARM_BYTES:
        raise InputError(
            f"{paths:,} paths of {size:,} numbers would not fit in {limits.SWARM_BYTES >> 30} GiB. Name fewer "
            "forecast.variables, or lower forecast.horizon or forecast.paths."
        )
    return _Asked(future, horizon, infected, variables, windows, paths)


def _inside_ranges(context: Context) -> dict[str, float]:
    """An unknown rate whose default is 0 must not hide its flow."""
    values, unknown = context.problem.values, {*context.problem.ranged.names, *context.job.priors}
    return {name: 0.01 for name, value in values.items() if value == 0 and {name, name.split("[")[0]} & unknown}


def _infected(future: Future, values: Mapping[str, float], settings: Forecast) -> Infected:
    spec = future.spec
    if spec.is_deterministic:
        if settings.infected:
            raise InputError("forecast.infected: an ODE's outbreak never dies out. Use the exact or the Euler stepper.")
        return Infected(reason="the model is deterministic")
    if settings.infected is None:
        found = find_infected(future, values)
        return dataclasses.replace(found, reason=found.reason and f"{found.reason}. Name them in forecast.infected")
    compartments = [state.name for state in spec.states if not state.is_counter]
    return Infected(tuple(named(settings.infected, compartments, "infected", "compartment")))


def _filtering(settings: Forecast, paths: int) -> Filtering:
    own = min(paths, max(paths // _MORE_PATHS, settings.filters or 1, _FEWEST_PATHS))
    return Filtering(**{key: getattr(settings, key) for key in EFFORT} | {"paths": own})


def check(context: Context, settings: Forecast) -> float:
    asked = _asked(context, settings)
    ahead = asked.paths * len(asked.future.rows) / len(context.problem.series)
    return sets_work(context) + expected_work(context.problem, _filtering(settings, asked.paths)) + ahead


def plan(context: Context, settings: Forecast) -> Plan[ForecastResult]:
    asked = _asked(context, settings)
    future, variables, infected = asked.future, asked.variables, asked.infected
    sets: ParameterSets = yield from parameter_sets(context)
    effort: Effort = yield from choose_effort(context.problem, sets, _filtering(settings, asked.paths), "forecast")
    effort, rng = (
        dataclasses.replace(effort, each=math.ceil(asked.paths / effort.filters)),
        context.rng("forecast/sets"),
    )
    points = sets.draw(effort.filters, rng)
    paths = yield from simulate_futures(future, sets, points, effort, variables, rng)
    units = [UnitForecast(future, variables, unit, own) for unit, own in enumerate(paths)]
    files = hubverse_files(units, settings.hubverse, context.job.name)
    restarts = (can_restart(future, sets.values_at(point), infected.names) for point in points[:_PROBED_SETS])
    cautions = [*setting_cautions(future, asked.horizon), *collapse_cautions(future, paths), *luck_cautions(paths)]
    cautions += incomplete_cautions(future, future.rows, sets.values_at(points[0]), "forecast")
    columns = (own.stratum.of if own.stratum and own.law.counts else own.name for own in future.spec.observations)
    return ForecastResult(
        tables=tables_of(units, asked.windows, settings.thresholds),
        files=files,
        warnings=[*sets.warnings, *effort.warnings, *cautions],
        estimate_kind=sets.kind,
        horizon=asked.horizon,
        last_time=float(future.series.times[list(future.origins)].max()),
        assumed=dict(future.assumed),
        paths=effort.each * min(own.filters for own in paths),
        filters=effort.filters,
        particles=effort.particles,
        columns=[name for name in dict.fromkeys(columns) if name in variables.columns],
        hidden=_shown(future, variables, settings),
        flows=[name for name in variables.names if name in variables.flows and units[0].covers_all_time(name)],
        infected=list(infected.names),
        can_restart=any(restarts) if infected.names else None,
        no_extinction=infected.reason or None,
        hubverse=next(iter(files), None),
    )


def _shown(future: Future, variables: Variables, settings: Forecast) -> list[str]:
    """What the job names, the number infected, counters and curves; and only then the compartments."""
    spec, labels = future.spec, labels_of(future.spec)
    telling = [labels[name] for name in (*(state.name for state in spec.states if state.is_counter), *spec.curves)]
    first = [*settings.thresholds, variables.infected or "", *(variables.hidden if settings.variables else telling)]
    return [name for name in dict.fromkeys(first) if name in variables.hidden] or variables.hidden


STUDY = Study(Forecast, check, plan, {"forecast": forecast_section}, uses=ANY_KIND, effort=EFFORT, carries_doubt=True)
