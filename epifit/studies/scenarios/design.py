"""From a job's experiments to the scenarios that are simulated."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from epifit import limits
from epifit.errors import InputError, suggest
from epifit.inference.simulate import labels_of
from epifit.job.building import option_names
from epifit.job.context import Context
from epifit.job.estimates import Estimate, Posterior
from epifit.job.problem import Problem, parameter_number
from epifit.job.readings import for_each_unit
from epifit.job.stored import as_input, read_estimates
from epifit.job.variants import require_distinct, with_options
from epifit.settings import Count, Level, Names, Settings, SummaryFile, number_date_or_label

Change = Annotated[
    Any,
    PlainValidator(lambda given: given if isinstance(given, bool) else number_date_or_label(given)),
    PlainSerializer(lambda value: value),
]
"""A parameter's value or an option's, which may also be true or false."""


class Experiment(Settings):
    """A key is a parameter or a model option. The values "all" stand for every level of a choice but its first."""

    name: str = Field(min_length=1)
    set: dict[str, Change] = {}
    vary: dict[str, tuple[Change, ...] | str] = {}
    across: dict[str, tuple[Change, ...] | str] = {}


class Scenarios(Settings):
    """`from_fit` is another job's result, whose estimates of the parameters in `take` (by default, all) are used."""

    experiments: tuple[Experiment, ...] = Field(default=(Experiment(name="as given"),), min_length=1)
    runs: Count = 500
    outcomes: Names | None = None
    level: Level = 0.95
    from_fit: SummaryFile | None = None
    take: Names | None = None


@dataclass(frozen=True, eq=False)
class Scenario:
    """`changed` holds the parameters that the scenario sets."""

    experiment: str
    name: str
    group: str
    options: str
    problem: Problem
    changed: dict[str, float]

    @property
    def key(self) -> str:
        return "/".join(filter(None, (self.experiment, self.name, self.group)))

    def values(self, estimated: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter of its model: as it sets them, or else as estimated, or else as the job gives them."""
        known, spec = self.problem.values, self.problem.spec
        estimated = for_each_unit(spec, estimated, {})
        values = self.problem.values_at({k: v for k, v in estimated.items() if k in known}) | self.changed
        try:
            spec.check_requirements(values)
        except InputError as error:
            raise InputError(f"Scenario {self.key!r}: {error}") from None
        return values


@dataclass(frozen=True, eq=False)
class Borrowed:
    """Another job's estimate, and the parameters that are taken from it."""

    estimate: Estimate
    names: list[str]


@dataclass(frozen=True, eq=False)
class Design:
    scenarios: list[Scenario]
    borrowed: Borrowed | None


def design(context: Context, settings: Scenarios) -> Design:
    def read() -> Design:
        require_distinct([experiment.name for experiment in settings.experiments], "scenarios.experiments")
        problems = {"": context.problem}  # by their options, since a large model takes seconds to build
        scenarios = [each for experiment in settings.experiments for each in _lay_out(context, experiment, problems)]
        require_distinct([scenario.key for scenario in scenarios], "scenarios")
        return Design(scenarios, _borrow(settings, scenarios))

    return context.read("scenarios", read)


def _borrow(settings: Scenarios, scenarios: list[Scenario]) -> Borrowed | None:
    if settings.from_fit is None:
        return None
    estimate = read_estimates(settings.from_fit, "scenarios.from_fit")[-1].estimate
    assert estimate is not None
    known = {each.name: each for scenario in scenarios for each in scenario.problem.spec.parameters}
    # In a panel, what is said of a separate parameter holds in each unit.
    known |= {name.rpartition("[")[0]: each for name, each in known.items() if each.unit is not None}
    names = [name for name in estimate.point if name in known] if settings.take is None else list(settings.take)
    if not names or not set(names) <= estimate.point.keys() & known.keys():
        raise InputError(f"scenarios.from_fit: the fit has {[*estimate.point]}, which do not give the model's {names}.")
    for name in names:
        values = estimate.draws[name] if isinstance(estimate, Posterior) else estimate.point[name]
        for end in (np.min(values), np.max(values)):
            known[name].check(end)
    return Borrowed(as_input(estimate), names)


def _crossed(context: Context, factors: dict[str, Any]) -> Iterator[dict[str, Any]]:
    def levels(name: str, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        if given != "all" or not (found := context.problem.spec.parameter(name).levels[1:]):
            raise InputError(f"scenarios: {name} needs a list of values, not {given!r}.")
        return found

    values = [levels(name, given) for name, given in factors.items()]
    if not 0 < math.prod(map(len, values)) <= limits.GRID_POINTS:
        raise InputError(f"scenarios: {', '.join(factors)} must give from 1 to {limits.GRID_POINTS:,} combinations.")
    return (dict(zip(factors, combination, strict=True)) for combination in itertools.product(*values))


def _label(changes: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}" for name, value in changes.items()
    )


def _lay_out(context: Context, experiment: Experiment, problems: dict[str, Problem]) -> list[Scenario]:
    """A parameter is set in the scenarios whose options give the model one of that name."""
    for key in experiment.vary.keys() & experiment.across.keys():
        raise InputError(f"Experiment {experiment.name!r}: {key!r} cannot be in both vary and across.")
    keys = [*experiment.set, *experiment.across, *experiment.vary]
    parameters = {*context.model.parameter_names, *context.problem.values, *context.problem.spec.families}
    unknown = set(keys) - parameters
    options_offered = option_names(context.job.model, context.built_in) if unknown else []
    option_keys, unused, scenarios = unknown & set(options_offered), unknown - set(options_offered), []
    for group, own in itertools.product(_crossed(context, experiment.across), _crossed(context, experiment.vary)):
        changes = experiment.set | group | own
        options = {name: value for name, value in changes.items() if name in option_keys}
        try:
            if (held := repr(sorted(options.items())) if options else "") not in problems:
                problems[held] = with_options(context, options)
            problem = problems[held]
            given = {name: value for name, value in changes.items() if name not in option_keys}
            unused -= {name for name in given if _numbers(problem, {name: given[name]})}
            changed = _numbers(problem, given)
        except InputError as error:
            raise InputError(f"Experiment {experiment.name!r}, {_label(changes)}: {error}") from None
        scenarios.append(Scenario(experiment.name, _label(own), _label(group), _label(options), problem, changed))
    for key in sorted(unused):
        known = [*options_offered, *(name for each in scenarios for name in each.problem.values)]
        raise InputError(f"Experiment {experiment.name!r}: {key!r} is no parameter or option. {suggest(key, known)}")
    return scenarios


def _numbers(problem: Problem, given: dict[str, Any]) -> dict[str, float]:
    spec, calendar = problem.spec, problem.series.calendar
    given = for_each_unit(spec, given, {})
    return {
        name: parameter_number(spec, name, value, calendar) for name, value in given.items() if name in spec.defaults
    }


def outcome_names(problem: Problem, settings: Scenarios) -> list[str]:
    known = [*problem.spec.curves, *problem.spec.state_names, *labels_of(problem.spec).values()]
    for name in settings.outcomes or ():
        if name not in known:
            raise InputError(f"scenarios.outcomes: the model has no {name!r}. {suggest(name, known)}")
    return list(settings.outcomes or problem.spec.curves or problem.spec.state_names)
