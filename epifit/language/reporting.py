"""Declares how events come to be reported: late, unevenly over the week, and not yet in full."""

import datetime
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from epifit.errors import ModelError, suggest
from epifit.language import landmarks
from epifit.language.calendar import Calendar
from epifit.language.declarations import Declarations
from epifit.language.evaluate import evaluate, names_in
from epifit.language.expression import Expression, Value, as_sympy
from epifit.language.functions import TIME, AtMost, Floor, Less, Where
from epifit.language.lags import Delayed, GammaLags, Lags, ReportedSoFar, Reports, TableLags, gamma_reach
from epifit.language.landmarks import WEEKDAYS, WeekdayEffect
from epifit.language.spec import Covariate, Requirement
from epifit.language.stays import WithinReach
from epifit.language.stratified import Stratified, by_stratum, elementwise, strata

Each = Value | Stratified

_MOST_LAGS = 400
# A table's probabilities may have been rounded in print.
_ROUNDED = 0.011


class Reporting(Declarations):
    def weekday_effect(
        self,
        name: str = "weekday",
        days: Iterable[str] | Mapping[str, float] = WEEKDAYS[1:],
        monday: float | None = None,
    ) -> Expression:
        """A factor that depends on the day of the week, and whose mean over a week is 1.

        Each of the `days` gets a parameter such as `weekday[Sunday]`: its size beside the days that are not listed.
        A mapping gives their default values. Without dates, `monday` is the time at which any Monday ends.
        """
        given = dict(days) if isinstance(days, Mapping) else dict.fromkeys([days] if isinstance(days, str) else days, 1)
        for day in given:
            if day not in WEEKDAYS:
                raise ModelError(f"{name!r}: there is no weekday {day!r}. {suggest(str(day), WEEKDAYS)}")
        if not 0 < len(given) < 7:
            raise ModelError(f"{name!r} needs 1 to 6 days. Their sizes are relative to the days that are left out.")
        if monday is not None and not (isinstance(monday, numbers.Real) and math.isfinite(monday)):
            raise ModelError(f"{name!r}: monday must be the time at which a Monday ends, as a number, not {monday!r}.")
        source = (landmarks.BY_DATES, 0.0) if monday is None else (landmarks.BY_MONDAY, float(monday))
        phase = self._landmark(landmarks.WEEK_PHASE, source)
        own = self.parameter(name, by_stratum(strata(weekday=given), list(given.values())))
        self.descriptions.add(name, "reporting beside the days that are not listed", role="technical")
        self.descriptions.add(f"{name}_effect", "reporting beside the week's mean", role="technical")
        sizes = [as_sympy(own[day] if day in given else 1) for day in WEEKDAYS]
        scale = 7 / sympy.Add(*sizes)
        labels = [day if day in given or len(given) == 6 else "other days" for day in WEEKDAYS]
        for label, size in dict(zip(labels, sizes, strict=True)).items():
            self.derive(f"{name}_effect[{label}]", Expression(scale * size))
        number = Floor(as_sympy(Calendar(unit=self.time_unit).days) * TIME + phase)
        weekday, today = number - 7 * Floor((number + 0.5) / 7), sizes[-1]
        for index in reversed(range(6)):
            today = Where(Less(weekday, index + 0.5), sizes[index], today)
        return Expression(WeekdayEffect(scale * today))

    def delayed(
        self,
        counter: Expression | Stratified,
        *,
        mean: Each | None = None,
        sd: Each | None = None,
        probabilities: Iterable[Each] | None = None,
        every: float = 1,
        longest: float | None = None,
    ) -> Any:
        """For a law's mean: the expected reports in a period, of all the events that the counter has counted.

        The delay is gamma, or has `probabilities` for the lags 0, `every`, 2 `every`, ... A gamma delay that depends
        on parameters is followed for the time `longest`.
        """

        def own(counted: Expression, *shape: Value | None) -> Expression:
            lags = self._lags(*shape, every=every, longest=longest)
            return Expression(Delayed(self._counted(counted, lags), lags))

        return elementwise(own)(counter, mean, sd, *_table(probabilities))

    def reported_so_far(
        self,
        counter: Expression | Stratified,
        *,
        mean: Each | None = None,
        sd: Each | None = None,
        probabilities: Iterable[Each] | None = None,
        as_of: Value | datetime.date | None = None,
        every: float = 1,
        longest: float | None = None,
    ) -> Any:
        """For a law's mean: how many of a period's events are expected to have been reported by `as_of`.

        That is a time, a date or a parameter; by default the data's last value. The delay is as for `delayed`.
        """
        last = self._landmark(landmarks.LAST_VALUE, (landmarks.BY_VALUES, 0.0))
        if isinstance(as_of, datetime.date):
            taken = self._landmark(f"time of {as_of:%Y-%m-%d}", (landmarks.BY_DATE, float(as_of.toordinal())))
        else:
            taken = last if as_of is None else self._of_parameters(as_of, "as_of, unless it is a datetime.date,")

        def own(counted: Expression, *shape: Value | None) -> Expression:
            lags = self._lags(*shape, every=every, longest=longest)
            return Expression(ReportedSoFar(self._counted(counted, lags), lags, taken, last))

        return elementwise(own)(counter, mean, sd, *_table(probabilities))

    def _counted(self, counted: Expression, lags: Lags) -> sympy.Expr:
        formula = as_sympy(counted, "What is reported")
        inner = formula.atoms(Reports)
        if any(each.lags.every != lags.every for each in inner):
            raise ModelError("A delay of what is already delayed needs the same `every`.")
        names = names_in(formula) - self._defaults().keys() - {each.name for each in self._covariates if each.pinned}
        odd = sorted(name for name in names if name not in self._states or not self._states[name].resets)
        if odd or not names:
            found = f"the {self._kinds.get(odd[0], 'unknown')} {odd[0]!r}" if odd else f"{counted!r} alone"
            raise ModelError(
                f"A delay in reporting takes counters that are not cumulative, and parameters, but not {found}. "
                "Multiply its result by anything else."
            )
        return formula

    def _lags(self, *shape: Value | None, every: float, longest: float | None) -> Lags:
        mean, sd, *table = shape
        for key, length in (("every", every), ("longest", 1 if longest is None else longest)):
            if not (isinstance(length, numbers.Real) and 0 < length < math.inf):
                raise ModelError(f"A delay's `{key}` must be a number above 0, not {length!r}.")
        if table and mean is None and sd is None and longest is None:
            return self._table_lags([self._of_parameters(each, "A delay's probability") for each in table], every)
        if table or mean is None or sd is None:
            raise ModelError("A delay in reporting needs either a mean and an sd, or probabilities alone.")
        lengths = self._of_parameters(mean, "A delay's mean"), self._of_parameters(sd, "A delay's sd")
        self._demand(Less(0, lengths[0]) * Less(0, lengths[1]), "a delay's mean and sd must be above 0")
        reach = gamma_reach(*lengths)
        usual = float(evaluate(reach, self._defaults()))
        size = math.ceil((longest or usual * (1 if reach.is_number else 2)) / every) + 2
        if size > _MOST_LAGS:
            raise ModelError(f"The delay would take {size:,} lags; the limit is {_MOST_LAGS}. Give a longer `every`.")
        followed = (size - 2) * every
        self._demand(
            WithinReach(AtMost(reach, followed * (1 + 1e-9))),
            f"a delay is followed for a time of {followed:g}, which must be at least mean + 5 sd + 3 sd² / mean. "
            "Give it a higher `longest`",
        )
        return GammaLags(*lengths, size, as_sympy(every))

    def _table_lags(self, chances: list[sympy.Expr], every: float) -> Lags:
        if len(chances) > _MOST_LAGS:
            raise ModelError(f"The delay has {len(chances):,} lags; the limit is {_MOST_LAGS}. Give a longer `every`.")
        whole, defaults = sympy.Add(*chances), self._defaults()
        # At other values too, or a search would be left with nowhere to go.
        moved = {name: value * (0.5 + 0.4 / (2 + index)) for index, (name, value) in enumerate(defaults.items())}
        for values in (defaults, moved):
            if abs((found := float(evaluate(whole, values))) - 1) > _ROUNDED:
                raise ModelError(
                    f"A delay's probabilities must add up to 1 whatever the parameters, not to {found:.4g}. Divide "
                    "each by their total, and multiply the result by the share that is ever reported."
                )
        self._demand(sympy.Mul(*(AtMost(0, each) for each in chances)), "a delay's probabilities cannot be negative")
        return TableLags(*(each / whole if whole.is_number else each for each in chances), as_sympy(every))

    def _of_parameters(self, value: object, purpose: str) -> sympy.Expr:
        formula = as_sympy(value, purpose)
        for name in sorted(names_in(formula) - self._defaults().keys()):
            raise ModelError(f"{purpose} may depend only on parameters, not on {name!r}.")
        return formula

    def _defaults(self) -> dict[str, float]:
        return {parameter.name: parameter.value for parameter in self._parameters}

    def _demand(self, holds: sympy.Expr, message: str) -> None:
        """Now if it can be judged, and otherwise of the parameters' values. A run itself catches what else it reads."""
        defaults = self._defaults()
        if not names_in(holds) <= defaults.keys():
            return
        if evaluate(holds, defaults) == 0:
            raise ModelError(f"Model {self.name!r}: {message}.")
        if not holds.is_number and (requirement := Requirement(holds, message)) not in self._requirements:
            self._requirements.append(requirement)

    def _landmark(self, name: str, source: tuple[str, float]) -> sympy.Expr:
        covariate = Covariate(name, pinned=source)
        if covariate not in self._covariates:
            if name == landmarks.WEEK_PHASE and name in self._kinds:
                raise ModelError(f"The weekday effects of model {self.name!r} need the same monday=.")
            self._declare(name, "covariate")
            self._covariates.append(covariate)
        return sympy.Symbol(name)


def _table(probabilities: Iterable[Each] | None) -> list[Each]:
    if probabilities is None:
        return []
    if isinstance(probabilities, Mapping | Stratified | str) or not isinstance(probabilities, Iterable):
        raise ModelError(f"A delay's probabilities must be a list, from lag 0 on, not {probabilities!r:.80}.")
    labels = list(probabilities.keys()) if hasattr(probabilities, "keys") else []
    if labels != list(range(len(labels))):
        raise ModelError("A delay's probabilities must be labelled 0, 1, 2, ... without gaps, or be a plain list.")
    return list(probabilities)
