"""What a scenario changes, and from which rows on."""

import ast
import dataclasses
import datetime
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.descriptions import split_name
from epifit.errors import InputError, suggest
from epifit.job.problem import Problem, Target, parameter_number
from epifit.job.readings import for_each_unit
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.evaluate import names_in
from epifit.language.functions import UNIT
from epifit.language.series import Series
from epifit.language.spec import Covariate
from epifit.language.tracks import Track
from epifit.studies.counterfactual.settings import Counterfactual, Scenario, Shift

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {"min": np.minimum, "max": np.maximum}
_LONGEST_FORMULA = 200


def calculate(text: str, value_of: Callable[[str], Any], key: str) -> Any:
    """Arithmetic on names, with min and max of two. It is parsed, never run as code."""

    def of(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return float(value)
            case ast.Name(id=name):
                return value_of(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](of(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](of(left), of(right))
            case ast.Call(func=ast.Name(id=name), args=[left, right], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](of(left), of(right))
        raise SyntaxError

    try:
        with np.errstate(all="ignore"):
            return of(ast.parse(text.strip() if len(text) <= _LONGEST_FORMULA else "", mode="eval").body)
    except (SyntaxError, OverflowError):
        raise InputError(f"{key} must be a number or a formula such as '0.5 * beta', not {text!r:.80}.") from None


@dataclass(frozen=True, eq=False)
class Change:
    """`target` has the changed covariates. `last_rows` holds, for each unit, the last row that stays as it was."""

    problem: Problem
    scenario: Scenario
    after: float
    last_rows: list[int]
    target: Target

    @property
    def key(self) -> str:
        return f"counterfactual: {self.scenario.name!r}"

    def parameters(self, values: Mapping[str, Any], is_final: bool = True) -> dict[str, Any]:
        """The changed ones. A value is a number, or an array with one for each path. Formulas read the old values."""
        spec, calendar = self.problem.spec, self.problem.series.calendar
        known = {**values, **spec.quantity_draws(values, self.problem.series.final_time)}
        changed = {}
        try:
            for name, given in for_each_unit(spec, self.scenario.parameters, {}).items():
                parameter = spec.parameter(name)
                if not isinstance(given, str) or parameter.levels:
                    changed[name] = parameter_number(spec, name, given, calendar)
                    continue
                changed[name] = calculate(given, _look_up(known, name), name)
                for extreme in (np.min(changed[name]), np.max(changed[name])) if is_final else ():
                    parameter.check(float(extreme))
            if is_final:
                spec.check_requirements({**values, **changed})
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None
        return changed

    def is_null(self, values: Mapping[str, Any]) -> bool:
        old, new = self.problem.series.covariates, self.target.series.covariates
        is_same = all(np.all(values[name] == value) for name, value in self.parameters(values).items())
        return is_same and all(np.array_equal(old[name], new[name], equal_nan=True) for name in old)

    def warnings(self, values: Mapping[str, Any]) -> Iterator[Caution]:
        """Of changes that come too late to act in full."""
        spec, series = self.problem.spec, self.problem.series
        if series.is_start[self.last_rows].all():
            return
        later = names_in(*spec.later_formulas, *spec.curves.values())
        for name, new in self.parameters(values).items():
            domain, earliest = spec.parameter(name).domain, np.minimum(values[name], new)
            is_past = domain.is_time & (earliest < self.after + (0.5 if domain.whole else -1e-9))
            is_initial = name not in later and not spec.stepper.function
            if np.mean((is_past | is_initial) & (values[name] != new)) > 0.025:
                text = (
                    f"{self.key} changes {name}, which acts before {series.calendar.label(self.after)}. Up to then the "
                    "outbreak runs as it was, so that part of the change has no effect. Set `after` earlier."
                )
                yield Caution("change_too_late", text)


def _look_up(known: Mapping[str, Any], changed: str) -> Callable[[str], Any]:
    """A bare name means the stratum and the unit of the parameter that is changed."""
    places = [f"[{place}]" for place in split_name(changed)[1]]

    def value_of(name: str) -> Any:
        for own in (name + suffix for suffix in ("".join(places), *places, "")):
            if own in known:
                return known[own]
        raise InputError(f"The formula for {changed} reads {name!r}, which is no parameter. {suggest(name, known)}")

    return value_of


def read_change(problem: Problem, settings: Counterfactual, scenario: Scenario) -> Change:
    key, series = f"counterfactual: {scenario.name!r}", problem.series
    moment = settings.after if scenario.after is None else scenario.after
    assert moment is not None, "the settings have checked it"
    after = series.calendar.number(moment, f"{key}: after")
    last_rows = [_last_row(series, rows, after, key) for rows in series.unit_rows]
    if all(last == rows.stop - 1 for last, rows in zip(last_rows, series.unit_rows, strict=True)):
        end = series.calendar.label(series.times.max())
        raise InputError(f"{key}: `after` must be before the data end, on {end}. For later times, use `forecast`.")
    own = {each.name: each for each in problem.spec.covariates if not each.pinned and each.name != UNIT.name}
    for name, given in scenario.covariates.items():
        if not (meant := [each for each in own.values() if name in (each.name, each.stratum and each.stratum.of)]):
            raise InputError(f"{key}: the model has no covariate {name!r}. {suggest(name, own)}")
        for covariate in meant:
            if covariate.name == name or covariate.name not in scenario.covariates:
                series = _with_covariate(series, covariate, given, f"{key}: covariates.{name}")
    return Change(problem, scenario, after, last_rows, Target(problem.spec, series))


def _last_row(series: Series, rows: slice, after: float, key: str) -> int:
    times = series.times[rows]
    nearest = int(np.abs(times - after).argmin())
    if times[0] < after < times[-1] and abs(times[nearest] - after) > ROUNDED * np.diff(times).min():
        before, later = map(series.calendar.label, times[np.searchsorted(times, after) + np.array([-1, 0])])
        raise InputError(f"{key}: `after` must be the time of a row, such as {before} or {later}.")
    return int(rows.start) + nearest


def _with_covariate(series: Series, covariate: Covariate, given: Any, key: str) -> Series:
    """Over the whole series, of which a scenario runs only the later part."""
    name, by_row, timings = covariate.name, series.covariates[covariate.name].copy(), []
    if isinstance(given, datetime.date) or (isinstance(given, Shift) and covariate.counts):
        raise InputError(f"{key} must be a number, or a formula such as '2 * {split_name(name)[0]}'.")
    for unit, rows in enumerate(series.unit_rows):
        track, timing = series.track(covariate, unit, rows), series.timings[unit]
        if isinstance(given, Shift):
            track = Track(track.edges + given.later_by, track.values)
            by_row[rows] = track.before(series.times[rows])
        else:
            track = Track(track.edges, _new_values(covariate, track.values, given, key))
            by_row[rows] = _new_values(covariate, by_row[rows], given, key)
        timings.append(dataclasses.replace(timing, tracks={**timing.tracks, name: track}))
    return dataclasses.replace(series, covariates={**series.covariates, name: by_row}, timings=tuple(timings))


def _new_values(covariate: Covariate, old: np.ndarray, given: float | str, key: str) -> np.ndarray:
    def value_of(name: str) -> np.ndarray:
        if name != (bare := split_name(covariate.name)[0]):
            raise InputError(f"{key}: the formula can read only {bare} itself, not {name!r}.")
        return old

    new = np.broadcast_to(calculate(given, value_of, key) if isinstance(given, str) else given, old.shape).astype(float)
    known = new[~np.isnan(old)]
    is_bad = ~np.isfinite(known) | (covariate.counts & ((known < 0) | (~np.isclose(known, np.rint(known), 0, 1e-9))))
    if is_bad.any():
        needed = "whole numbers of at least 0" if covariate.counts else "finite numbers"
        raise InputError(f"{key} must give {needed}, but gives {known[is_bad][0]:g}.")
    return new
