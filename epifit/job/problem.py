"""A fitting problem: a model, its data, the fixed values and what is to be estimated."""

import dataclasses
import datetime
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.data.reading import Reading, open_table
from epifit.errors import InputError, ModelError, suggest
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.inference.intervals import Interval
from epifit.inference.space import Axis, Space, default_walk
from epifit.inference.surface import Allowed
from epifit.job.estimates import Fit, Maximum
from epifit.job.idle import Idle, find_idle, tied_warnings
from epifit.job.reach import reach_warnings
from epifit.job.readings import for_each_unit, for_each_unknown, read_checked, read_panel, unit_values
from epifit.job.sections import Estimated, JobCore, PriorSection
from epifit.job.slips import slip_warnings
from epifit.job.strata import for_each_stratum
from epifit.job.times import default_time_warnings, default_times, early_draw_warnings, refuse_unsuited_times
from epifit.kernels.particles.swarm import Thinning, prepare
from epifit.language.builder import Model, choose_stepper
from epifit.language.calendar import Calendar
from epifit.language.format_1 import format_1_digest
from epifit.language.influence import Ranges
from epifit.language.parameters import Parameterised
from epifit.language.rounding import rounding_warnings
from epifit.language.series import Series
from epifit.language.spec import ModelSpec

# Result tables have these columns beside one for each estimated parameter.
_TABLE_COLUMNS = {"loglik", "loglik_se", "aic", "start", "stage", "pass", "profile", "value", "variant", "outbreak"}


@dataclass(frozen=True, eq=False)
class Target:
    """What tasks share."""

    spec: ModelSpec
    series: Series

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.spec, self.series)

    @cached_property
    def format_1_digest(self) -> str | None:
        model = format_1_digest(self.spec)
        return model and model[:32] + self.series.sha256[:32]

    def prepare(self) -> None:
        prepare(self.spec, self.series)


@dataclass(frozen=True, eq=False)
class Asked:
    """What a job asked for, of which `idle` cannot be estimated."""

    values: dict[str, float]
    space: Space
    ranges: Ranges
    idle: Idle


@dataclass(frozen=True, eq=False)
class Problem:
    target: Target
    values: dict[str, float]
    space: Space
    reading: Reading
    tables: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    given_walks: tuple[str, ...] = ()
    """The parameters whose walk the job sets."""
    asked: Asked | None = None
    """None unless a parameter cannot affect the likelihood. `values` then holds it, and `space` does not."""
    thinning: Thinning | None = None
    """For unperturbed filters near the point at which it was found."""

    @property
    def spec(self) -> ModelSpec:
        return self.target.spec

    @property
    def series(self) -> Series:
        return self.target.series

    @property
    def fixed(self) -> dict[str, float]:
        estimated = set(self.space.names)
        return {name: value for name, value in self.values.items() if name not in estimated}

    @property
    def allowed(self) -> Allowed:
        return Allowed(self.spec, self.values, self.space)

    @property
    def idle(self) -> Idle:
        return self.asked.idle if self.asked else Idle()

    @property
    def ranged(self) -> Space:
        """Every parameter under [estimate]. A posterior has the idle ones too."""
        return self.asked.space if self.asked else self.space

    def values_at(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """Without an estimate, the job's values stand even where they lie outside its ranges."""
        return (self.asked.values if self.asked and not point else self.values) | dict(point)

    def warnings_at(self, point: Mapping[str, float]) -> list[Caution]:
        """What is amiss with these values, though not with the whole of the ranges."""
        found = early_draw_warnings(self.spec, self.series, self.values_at(point), {})
        return [each for each in found if all(each.code != known.code for known in self.reading.warnings)]

    def fixing(self, values: Mapping[str, float]) -> Problem:
        return dataclasses.replace(self, values=self.values | dict(values), space=self.space.without(*values))

    def with_series(self, series: Series) -> Problem:
        return dataclasses.replace(self, target=Target(self.spec, series))

    def quantities(self, point: Mapping[str, float]) -> dict[str, float]:
        """The derived quantities that the data can speak to."""
        found = self.spec.quantity_values(self.values | dict(point), self.series.final_time)
        return {name: value for name, value in found.items() if name not in self.idle.quantities}

    def maximum(self, fit: Fit, modes: Sequence[Fit], intervals: Mapping[str, Interval] | None = None) -> Maximum:
        derived = self.quantities(fit.estimates)
        return Maximum(
            point=fit.estimates,
            derived=derived,
            intervals=intervals,
            modes=tuple(modes),
            loglik=fit.loglik,
            loglik_se=fit.se,
        )

    def is_same(self, other: Problem) -> bool:
        return (self.target.fingerprint, self.fixed, self.space) == (other.target.fingerprint, other.fixed, other.space)

    def require_observations(self) -> None:
        if not self.spec.observations:
            raise ModelError(f"Model {self.spec.name!r} observes nothing, so it has no likelihood.")
        if not self.series.informative(self.spec).any():
            raise InputError(f"{self.reading.label} holds no observation between the start and the end.")
        refuse_unsuited_times(self.reading.warnings)

    def require_estimates(self) -> None:
        self.require_observations()
        if self.ranged and not self.space:
            raise InputError(
                f"Nothing is left to estimate. {self.idle.finding(self.ranged.names)} Mend that, or estimate others."
            )
        if not self.space:
            raise InputError("The job estimates nothing. Give ranges under [estimate], such as beta = [0.5, 4].")


def build_problem(model: Model, job: JobCore) -> Problem:
    kind, dt = job.model.stepper, job.model.dt
    stepper = dataclasses.replace(model.stepper, dt=dt or model.stepper.dt)
    spec = model.freeze(choose_stepper(kind, stepper.dt) if kind else stepper)
    parameters, estimate = job.parameters, job.estimate
    if job.panel is None:
        reading = read_checked(model, spec, job.data, open_table(spec, job.data))
        parameters, estimate = for_each_stratum(spec, parameters), for_each_stratum(spec, estimate)
    else:
        spec, reading, tabled = read_panel(model, spec, job.data, job.panel)
        parameters = tabled | for_each_unit(spec, parameters, unit_values(spec, job.panel))
        estimate = for_each_unknown(spec, estimate, job.panel)
    calendar = reading.series.calendar
    values = spec.values({name: parameter_number(spec, name, value, calendar) for name, value in parameters.items()})
    rows: dict[int | None, int] = {None: len(reading.series)}
    rows.update(enumerate(np.bincount(reading.series.unit_of_row)))
    axes = tuple(make_axis(spec, n, each, calendar, rows[spec.parameter(n).unit]) for n, each in estimate.items())
    priors = for_each_unknown(spec, job.priors, job.panel)
    fixed = {name: value for name, value in values.items() if name not in estimate and name not in priors}
    cautions = rounding_warnings(spec, reading.series, fixed)
    reading = dataclasses.replace(reading, warnings=reading.warnings + cautions)
    given_walks = tuple(name for name, estimated in estimate.items() if estimated.walk)
    problem = Problem(Target(spec, reading.series), values, Space(axes), reading, model.tables, given_walks)
    ranges = _ranges(problem, priors)
    slips = slip_warnings(spec, reading.series, values, ranges)
    problem = dataclasses.replace(problem, reading=dataclasses.replace(reading, warnings=reading.warnings + slips))
    return _without_idle(_with_times_checked(problem, model, ranges, parameters), ranges)


def _ranges(problem: Problem, priors: Mapping[str, PriorSection]) -> Ranges:
    """Where each inferred parameter can go."""
    ranges = {}
    for name in [name for name in priors if name in problem.values]:
        domain, ends = problem.spec.parameter(name).domain, priors[name].uniform or priors[name].loguniform
        reach = [problem.series.calendar.number(end, f"priors.{name}") for end in ends or (domain.low, domain.high)]
        reach += [problem.values[name]] * bool(problem.space)  # where a search holds it
        ranges[name] = max(min(reach), domain.low), min(max(reach), domain.high)
    return ranges | {axis.name: (axis.low, axis.high) for axis in problem.space}


def _with_times_checked(problem: Problem, model: Model, ranges: Ranges, given: Collection[str]) -> Problem:
    spec, series, values, reading = problem.spec, problem.series, problem.values, problem.reading
    warnings = early_draw_warnings(spec, series, values, ranges)
    if model.times_from and series.informative(spec).any():
        times = default_times(spec, series, values, ranges, given)
        warnings = default_time_warnings(times, model.times_from, series.calendar, reading.dated) + warnings
    cautions = reading.cautions + early_draw_warnings(spec, series, values, {})
    reading = dataclasses.replace(reading, warnings=reading.warnings + warnings, cautions=cautions)
    return dataclasses.replace(problem, reading=reading)


def _without_idle(problem: Problem, ranges: Ranges) -> Problem:
    given = problem.spec, problem.series, problem.values, ranges
    idle = find_idle(*given) or Idle()
    warnings = problem.reading.warnings + idle.warnings(problem.space.names) + tied_warnings(*given, idle.held)
    warnings += reach_warnings(problem.spec, problem.values, ranges)
    return dataclasses.replace(
        problem.fixing(idle.held),
        reading=dataclasses.replace(problem.reading, warnings=warnings),
        asked=Asked(problem.values, problem.space, ranges, idle) if idle.held else None,
    )


def parameter_number(spec: Parameterised, name: str, value: float | datetime.date | str, calendar: Calendar) -> float:
    parameter = spec.parameter(name)
    if parameter.levels:
        if (label := str(value).removesuffix(".0")) not in parameter.levels:
            raise InputError(f"Parameter {name!r} cannot be {label!r}. {suggest(label, parameter.levels)}")
        return parameter.levels.index(label)
    if isinstance(value, str):
        raise InputError(
            f"Parameter {name!r} must be a number, arithmetic such as '1/7', or a date, not {value!r:.80}."
        )
    if isinstance(value, datetime.date) and not parameter.domain.is_time:
        raise InputError(f"Parameter {name!r} is no time, so it cannot be the date {value}.")
    return parameter.check(calendar.number(value, f"Parameter {name!r}"))


def make_axis(spec: Parameterised, name: str, estimated: Estimated, calendar: Calendar, rows: int = 100) -> Axis:
    if name in _TABLE_COLUMNS:
        raise ModelError(f"An estimated parameter cannot be called {name!r}, which names a column of the results.")
    low, high = (parameter_number(spec, name, end, calendar) for end in estimated.range)
    if low >= high:
        raise InputError(f"estimate.{name}: the range must run from low to high, not from {low:g} to {high:g}.")
    parameter = spec.parameter(name)
    if parameter.domain.whole and not (low.is_integer() and high.is_integer()):
        raise InputError(f"estimate.{name}: the parameter is rounded, so its range needs whole numbers.")
    changes: dict[str, Any] = {} if estimated.initial is None else {"initial": estimated.initial}
    for key, time in (("since", estimated.since), ("until", estimated.until)):
        if isinstance(time, str) and time not in spec.defaults:
            raise InputError(f"estimate.{name}.{key}: there is no parameter {time!r}. {suggest(time, spec.defaults)}")
        if time is not None:
            changes[key] = time if isinstance(time, str) else calendar.number(time, f"estimate.{name}.{key}")
    parameter = dataclasses.replace(parameter, **changes)
    return Axis(parameter, low, high, estimated.walk or default_walk(parameter, low, high, rows))
