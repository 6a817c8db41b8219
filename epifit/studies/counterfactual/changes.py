"""What a scenario changes, and from which rows on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.conditioning.future.covariates import family, own_covariates
from epifit.descriptions import split_name
from epifit.errors import InputError, suggest
from epifit.job.problem import Problem, Target, parameter_number
from epifit.job.readings import for_each_unit
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.evaluate import evaluate, names_in
from epifit.language.lags import Delayed
from epifit.language.series import Series
from epifit.language.stages import stays_in
from epifit.studies.counterfactual.covariates import with_covariate
from epifit.studies.counterfactual.formulas import calculate
from epifit.studies.counterfactual.settings import Counterfactual, Scenario, Shift

_MOST_NAMED = 5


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

    @property
    def is_from_start(self) -> bool:
        return bool(self.problem.series.is_start[self.last_rows].all())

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
            if not self.is_from_start:
                self._refuse_reshaping(values, changed)
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None
        return changed

    def _refuse_reshaping(self, old: Mapping[str, Any], changed: Mapping[str, Any]) -> None:
        """A stay's stages and a delay's memory mean something only for the shape that filled them."""
        spec, scope = self.problem.spec, self.problem.series.scope()
        at_change = {name: np.asarray(each)[self.last_rows, None] for name, each in scope.items()}

        def differs(formula: Any) -> bool:
            before, after = (evaluate(formula, at_change | dict(each)) for each in (old, {**old, **changed}))
            return not np.allclose(before, after, rtol=1e-6, atol=0)

        for name, stay in stays_in(spec.events).items():
            if differs(stay.spread):
                raise InputError(
                    f"this changes sd / mean of the stay in {name!r}, which cannot be done to members who are part of "
                    "the way through. Change both in proportion, as sd=0.5 * mean does, or set `after` to the start."
                )
        formulas = [*spec.derived.values(), *(f for each in spec.observations for f in each.law.arguments.values())]
        if any(differs(part) for formula in formulas for each in formula.atoms(Delayed) for part in each.lags.args):
            raise InputError(
                "this changes a delay in reporting, which would report earlier events twice or never. Leave the delay "
                "as it is, or set `after` to the start."
            )

    def is_null(self, values: Mapping[str, Any]) -> bool:
        old, new = self.problem.series.covariates, self.target.series.covariates
        is_same = all(np.all(values[name] == value) for name, value in self.parameters(values).items())
        return is_same and all(np.array_equal(old[name], new[name], equal_nan=True) for name in old)

    def warnings(self, values: Mapping[str, Any]) -> Iterator[Caution]:
        """Of changes that come too late to act in full."""
        spec, series = self.problem.spec, self.problem.series
        if self.is_from_start:
            return
        later, is_past = names_in(*spec.later_formulas, *spec.curves.values()), series.times < self.after + 1e-9
        too_late = []
        for name, new in self.parameters(values).items():
            domain, earliest = spec.parameter(name).domain, np.minimum(values[name], new)
            is_over = domain.is_time & (earliest < self.after + (0.5 if domain.whole else -1e-9))
            is_initial = name not in later and not spec.stepper.function
            too_late += [name] * bool(np.mean((is_over | is_initial) & (values[name] != new)) > 0.025)
        for name, old in series.covariates.items():
            given = self.scenario.covariates.get(name, self.scenario.covariates.get(split_name(name)[0]))
            moves = ~np.isclose(old, self.target.series.covariates[name]) & is_past & ~np.isnan(old)
            too_late += [name] * (isinstance(given, Shift) and bool(moves.any()))
        if too_late:
            yield Caution(
                "change_too_late",
                f"{self.key} changes what {', '.join(too_late[:_MOST_NAMED])} did before "
                f"{series.calendar.label(self.after)}. Up to then the outbreak runs as it was, so that part of the "
                "change has no effect. Set `after` earlier.",
            )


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
    own = {each.name: each for each in own_covariates(problem.spec)}
    for name, given in scenario.covariates.items():
        if not (meant := [each for each in own.values() if name in (each.name, family(each))]):
            raise InputError(f"{key}: the model has no covariate {name!r}. {suggest(name, own)}")
        for covariate in meant:
            if covariate.name == name or covariate.name not in scenario.covariates:
                series = with_covariate(series, covariate, given, f"{key}: covariates.{name}")
    return Change(problem, scenario, after, last_rows, Target(problem.spec, series))


def _last_row(series: Series, rows: slice, after: float, key: str) -> int:
    times = series.times[rows]
    nearest = int(np.abs(times - after).argmin())
    if times[0] < after < times[-1] and abs(times[nearest] - after) > ROUNDED * np.diff(times).min():
        before, later = map(series.calendar.label, times[np.searchsorted(times, after) + np.array([-1, 0])])
        raise InputError(f"{key}: `after` must be the time of a row, such as {before} or {later}.")
    return int(rows.start) + nearest
