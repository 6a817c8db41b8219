"""What if? Simulates a model under changed settings and contrasts its outcomes at the end of the run.

An experiment crosses the settings in `vary` with those in `across`. Within each combination of
`across`, every scenario is compared with the first of `vary`. Intervals show Monte Carlo error.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import special

from epifit import limits
from epifit.errors import InputError, suggest
from epifit.inference.simulate import simulate
from epifit.io.folder import read_json
from epifit.io.settings import Count, InputFile, Level, Names, Setting, Settings
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.studies.base import Child, Context, Outcome, Study
from epifit.studies.problem import Problem, Target, parameter_number
from epifit.studies.readings import for_each_unit
from epifit.studies.variants import require_distinct

_RUNS_PER_TASK = 256
_FROM_ESTIMATES = (
    "The scenarios take the estimates as exact: their intervals show Monte Carlo error alone. Where a profile is "
    "wide, other values fit as well and may reverse a contrast."
)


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


def final_values(
    target: Target, rng: np.random.Generator, values: dict[str, float], runs: int, names: list[str]
) -> dict[str, Any]:
    """By run and unit."""
    paths = simulate(target.spec, target.series, values, runs, rng).everything
    last_rows = np.flatnonzero(np.r_[target.series.is_start[1:], True])
    return {name: paths[name][:, last_rows] for name in names}


def _fitted(context: Context, settings: Scenarios) -> dict[str, float]:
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


def _scenarios(context: Context, settings: Scenarios) -> list[Scenario]:
    require_distinct([experiment.name for experiment in settings.experiments], "scenarios.experiments")
    known, fitted, scenarios = {*context.model.parameter_names, *context.problem.values}, _fitted(context, settings), []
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


def _outcomes(problem: Problem, settings: Scenarios) -> list[str]:
    known = [*problem.spec.curves, *problem.spec.state_names]
    for name in settings.outcomes or ():
        if name not in known:
            raise InputError(f"scenarios.outcomes: the model has no {name!r}. {suggest(name, known)}")
    return list(settings.outcomes or problem.spec.curves or problem.spec.state_names)


def check(context: Context, settings: Scenarios) -> float:
    scenarios = _scenarios(context, settings)
    for scenario in scenarios:
        _outcomes(scenario.problem, settings)
    return len(scenarios) * settings.runs


def plan(context: Context, settings: Scenarios) -> Plan[Outcome]:
    scenarios, tasks = _scenarios(context, settings), []
    sizes = [min(_RUNS_PER_TASK, settings.runs - first) for first in range(0, settings.runs, _RUNS_PER_TASK)]
    for each in scenarios:
        shared = {"values": each.values, "names": _outcomes(each.problem, settings)}
        tasks += [
            Task(f"scenarios/{each.key}/{part}", final_values, each.problem.target, shared | {"runs": size}, size)
            for part, size in enumerate(sizes)
        ]
    results, rows = iter((yield from all_of(tasks))), []
    z = float(special.ndtri((1 + settings.level) / 2))
    for each in scenarios:
        parts, units = [next(results) for _ in sizes], each.problem.spec.units or ("",)
        about = {"experiment": each.experiment, "scenario": each.name, "group": each.group}
        own: list[dict[str, Any]] = [
            about
            | {"unit": unit, "outcome": name}
            | _describe(np.concatenate([part[name][:, index] for part in parts]), z)
            for name in parts[0]
            for index, unit in enumerate(units)
        ]
        rows += [row | {f"quantity_{k}": v for k, v in each.problem.quantities(each.values).items()} for row in own]
        context.record(Child(f"scenario {each.key}", about, {f"{r['outcome']} {r['unit']}": r["mean"] for r in own}))
    table = pd.DataFrame(rows)
    tables = {"scenarios": table, "contrasts": _contrasts(table, z)} | _model_tables(scenarios)
    summary = {"count": len(scenarios), "runs": settings.runs, "level": settings.level}
    return Outcome({"scenarios": summary}, tables, [_FROM_ESTIMATES] if _fitted(context, settings) else [])


def _describe(values: np.ndarray, z: float) -> dict[str, float]:
    mean, se = values.mean(), values.std(ddof=1) / math.sqrt(len(values))
    spread = dict(zip(("q025", "median", "q975"), np.quantile(values, [0.025, 0.5, 0.975]), strict=True))
    return {"mean": mean, "se": se, "low": mean - z * se, "high": mean + z * se, **spread}


def _contrasts(table: pd.DataFrame, z: float) -> pd.DataFrame:
    """Differences of means, and percent changes with the delta method's interval on the log of their ratio."""
    keys = ["experiment", "group", "unit", "outcome"]
    first = table.groupby(keys, sort=False)[["scenario", "mean", "se"]].transform("first")
    difference, margin = table["mean"] - first["mean"], z * np.hypot(table.se, first.se)
    ratio = (table["mean"] / first["mean"]).where((table["mean"] > 0) & (first["mean"] > 0))
    factor = np.exp(z * np.hypot(table.se / table["mean"], first.se / first["mean"]))
    contrasts = table[[*keys, "scenario"]].assign(
        reference=first.scenario,
        difference=difference,
        difference_low=difference - margin,
        difference_high=difference + margin,
        percent=100 * (ratio - 1),
        percent_low=100 * (ratio / factor - 1),
        percent_high=100 * (ratio * factor - 1),
    )
    return contrasts[contrasts.scenario != contrasts.reference].reset_index(drop=True)


def _model_tables(scenarios: list[Scenario]) -> dict[str, pd.DataFrame]:
    """The models' own tables, once for each set of options that changes them."""
    distinct: dict[str, dict[str, pd.DataFrame]] = {}
    for each in sorted(scenarios, key=lambda scenario: len(scenario.options)):
        for name, table in each.problem.tables.items():
            if not any(table.equals(seen) for seen in distinct.setdefault(name, {}).values()):
                distinct[name][each.options] = table
    return {
        f"scenario_{name}": pd.concat(
            [table.assign(options=options) for options, table in tables.items()], ignore_index=True
        )
        for name, tables in distinct.items()
    }


STUDY = Study(Scenarios, check, plan)
