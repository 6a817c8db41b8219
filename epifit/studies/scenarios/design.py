"""From a job's experiments to the scenarios that are simulated."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from epifit import limits
from epifit.errors import InputError, suggest
from epifit.job.context import Context
from epifit.job.problem import Problem, parameter_number
from epifit.job.readings import for_each_unit
from epifit.job.variants import require_distinct
from epifit.settings import Count, InputFile, Level, Names, Setting, Settings
from epifit.storage.folder import read_json


class Experiment(Settings):
    """A key is a parameter or a model option. The values "all" stand for every level of a choice but its first."""

    name: str = Field(min_length=1)
    set: dict[str, Setting] = {}
    vary: dict[str, tuple[Setting, ...] | str] = {}
    across: dict[str, tuple[Setting, ...] | str] = {}


class Scenarios(Settings):
    """`from_fit` is another job's summary.json, whose estimates of the parameters in `take` (by default, all) are
    used.
    """

    experiments: tuple[Experiment, ...] = Field(default=(Experiment(name="as given"),), min_length=1)
    runs: Count = Field(default=500, ge=2)
    outcomes: Names | None = None
    level: Level = 0.95
    from_fit: InputFile | None = None
    take: Names | None = None


@dataclass(frozen=True, eq=False)
class Scenario:
    experiment: str
    name: str
    group: str
    options: str
    problem: Problem
    values: dict[str, float]

    @property
    def key(self) -> str:
        return "/".join(filter(None, (self.experiment, self.name, self.group)))


def fitted_values(context: Context, settings: Scenarios) -> dict[str, float]:
    if settings.from_fit is None:
        return context.fit.estimates if context.fit else {}
    estimates, known = read_json(settings.from_fit).get("estimates", {}), context.problem.values
    names = [name for name in estimates if name in known] if settings.take is None else settings.take
    if not names or not set(names) <= estimates.keys() & known.keys():
        raise InputError(f"scenarios.from_fit: the fit has {[*estimates]}, which do not give the model's {[*names]}.")
    return {name: estimates[name] for name in names}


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


def lay_out(context: Context, settings: Scenarios) -> list[Scenario]:
    require_distinct([experiment.name for experiment in settings.experiments], "scenarios.experiments")
    known, fitted, scenarios = (
        {*context.model.parameter_names, *context.problem.values},
        fitted_values(context, settings),
        [],
    )
    for experiment in settings.experiments:
        for group, own in itertools.product(_crossed(context, experiment.across), _crossed(context, experiment.vary)):
            changes = experiment.set | group | own
            options = {name: value for name, value in changes.items() if name not in known}
            try:
                problem = context.with_options(options).problem
                spec, given = problem.spec, {name: value for name, value in changes.items() if name in known}
                given = for_each_unit(spec, given, {}) if spec.units else given
                numbers = {name: parameter_number(spec, name, v, problem.series.calendar) for name, v in given.items()}
                values = spec.values(problem.values | fitted | numbers)
            except InputError as error:
                raise InputError(f"Experiment {experiment.name!r}, {_label(changes)}: {error}") from None
            scenarios.append(Scenario(experiment.name, _label(own), _label(group), _label(options), problem, values))
    require_distinct([scenario.key for scenario in scenarios], "scenarios")
    return scenarios


def outcome_names(problem: Problem, settings: Scenarios) -> list[str]:
    known = [*problem.spec.curves, *problem.spec.state_names]
    for name in settings.outcomes or ():
        if name not in known:
            raise InputError(f"scenarios.outcomes: the model has no {name!r}. {suggest(name, known)}")
    return list(settings.outcomes or problem.spec.curves or problem.spec.state_names)
