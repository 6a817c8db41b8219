"""`Model`: where a user declares states, parameters, events and observations."""

import dataclasses
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import sympy

from epifit.errors import InputError, ModelError, suggest
from epifit.model.checks import check_model
from epifit.model.evaluate import names_in
from epifit.model.expression import Expression, Value, as_sympy
from epifit.model.functions import FINAL_TIME, INTERVAL_END, INTERVAL_START, RESERVED, TIME, AtMost, Less, Round, Where
from epifit.model.observations import Law
from epifit.model.parameters import DOMAINS, Parameter
from epifit.model.series import Series
from epifit.model.spec import Covariate, Draw, Event, ModelSpec, Observation, Option, State

DataCheck = Callable[[Series], tuple[Series, list[str]]]
Symbols = tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Choice:
    """One way a draw can fall: a member of `source` moves to `to`, or leaves the model if `to` is None.

    Each member is picked in proportion to `weight`, and only while every choice of a higher
    `priority` is empty. `count` says how much the pick adds to counters.
    """

    source: Expression
    to: Expression | None = None
    weight: Value = 1
    priority: int = 0
    count: Mapping[Expression, Value] = field(default_factory=dict)


class Model:
    """A stochastic compartmental model. Each declaration returns symbols for use in later ones."""

    time = Expression(TIME)
    final_time = Expression(FINAL_TIME)

    def __init__(self, name: str, *, step: float | None = None) -> None:
        """`step`, if given, is the spacing that the data's rows must have."""
        self.name = _checked_name(name)
        self.step = step
        self.data_checks: list[DataCheck] = []
        self._kinds = {symbol.name: "reserved word" for symbol in RESERVED}
        self._states: dict[str, State] = {}
        self._parameters: list[Parameter] = []
        self._covariates: list[Covariate] = []
        self._events: list[Event] = []
        self._draws: list[Draw] = []
        self._observations: list[Observation] = []
        self._derived: dict[str, sympy.Expr] = {}

    def compartment(self, name: str, initial: Value = 0) -> Expression:
        """The initial value may use parameters and the starting row's covariates."""
        formula = as_sympy(initial, f"The initial value of {name!r}")
        symbol = self._declare(name, "compartment")
        self._states[name] = State(name, formula)
        return symbol

    def compartments(self, **initial: Value) -> Symbols:
        return tuple(self.compartment(name, value) for name, value in initial.items())

    def counter(self, name: str, *, cumulative: bool = False) -> Expression:
        """A tally of events in the current interval or, if cumulative, since the start."""
        symbol = self._declare(name, "counter")
        self._states[name] = State(name, sympy.S.Zero, is_counter=True, resets=not cumulative)
        return symbol

    def parameter(
        self,
        name: str,
        value: float,
        domain: str = "positive",
        *,
        initial: bool = False,
        since: "Value | None" = None,
        until: "Value | None" = None,
    ) -> Expression:
        """The domain is positive, probability, real, time, count (rounded) or day (a rounded time).

        IF2 perturbs an `initial` parameter only at the start, and any other between `since` and `until`.
        """
        if domain not in DOMAINS:
            raise ModelError(f"Parameter {name!r} has the unknown domain {domain!r}. {suggest(domain, DOMAINS)}")
        if not isinstance(value, numbers.Real):
            raise ModelError(f"The value of parameter {name!r} must be a number, not {value!r}.")
        parameter = Parameter(name, float(value), DOMAINS[domain], initial, self._time(since), self._time(until))
        try:
            parameter.check(parameter.value)
        except InputError as error:
            raise ModelError(str(error)) from None
        symbol = self._declare(name, "parameter")
        self._parameters.append(parameter)
        return round(symbol) if parameter.domain.whole else symbol

    def rates(self, **values: float) -> Symbols:
        return tuple(self.parameter(name, value) for name, value in values.items())

    def probabilities(self, **values: float) -> Symbols:
        return tuple(self.parameter(name, value, "probability") for name, value in values.items())

    def covariate(self, name: str, *, counts: bool = False) -> Expression:
        """A column of the data, constant over each row's interval. `counts` demands whole numbers from 0."""
        symbol = self._declare(name, "covariate")
        self._covariates.append(Covariate(name, counts))
        return symbol

    def event(self, name: str, rate: Value, change: Mapping[Expression, int]) -> None:
        """An event that changes any states by whole numbers. `rate` is its total rate, not one a head."""
        steps = {self._state(state, f"Event {name!r}"): step for state, step in change.items()}
        if not steps or not all(isinstance(step, numbers.Integral) and step for step in steps.values()):
            raise ModelError(f"Event {name!r} must change at least one state, each by a whole number other than 0.")
        self._events.append(Event(_checked_name(name), as_sympy(rate, f"The rate of {name!r}"), steps))

    def flow(
        self,
        source: Expression | None,
        to: Expression | None,
        rate: Value,
        *,
        count: Expression | Iterable[Expression] = (),
        name: str | None = None,
    ) -> None:
        """Moves one individual at a time, adding 1 to each counter in `count`. None is the outside world."""
        name = name or f"{'outside' if source is None else source} -> {'outside' if to is None else to}"
        counters = [count] if isinstance(count, Expression) else list(count)
        steps = self._move(source, to, f"Flow {name!r}")
        if not steps and not counters:
            raise ModelError(f"Flow {name!r} changes nothing.")
        steps |= {self._state(counter, f"The count of {name!r}", "counter"): 1 for counter in counters}
        self.event(name, rate, {Expression(sympy.Symbol(state)): step for state, step in steps.items()})

    def draw(
        self,
        name: str,
        count: Value,
        choices: Iterable[Choice],
        *,
        at: "Value | None" = None,
        if_empty: Literal["error", "skip"] = "error",
    ) -> None:
        """Exactly `count` events at the start of each interval, or only of the interval that holds the time `at`.

        Draws happen in the order declared. `if_empty` says what happens when nobody is left to pick.
        """
        options = tuple(self._option(choice, f"A choice of {name!r}") for choice in choices)
        if not options:
            raise ModelError(f"Draw {name!r} has no choices.")
        if if_empty not in ("error", "skip"):
            raise ModelError(f"if_empty of draw {name!r} must be 'error' or 'skip', not {if_empty!r}.")
        self._draws.append(Draw(_checked_name(name), _due(name, count, at), options, if_empty))

    def arrive(self, name: str, count: Value, to: Expression, *, at: "Value | None" = None) -> None:
        """Exactly `count` arrivals from outside, timed and ordered like a draw."""
        option = Option(sympy.S.One, 0, {self._state(to, f"Arrival {name!r}", "compartment"): sympy.S.One})
        self._draws.append(Draw(_checked_name(name), _due(name, count, at), (option,), "error"))

    def observe(self, column: str, law: Law) -> None:
        """The data's `column` follows `law`, given the state at each row's time."""
        if not isinstance(law, Law):
            raise ModelError(f"Observation {column!r} needs a law such as epifit.Poisson(mean), not {law!r}.")
        if any(observation.name == column for observation in self._observations):
            raise ModelError(f"Column {column!r} is observed twice.")
        self._observations.append(Observation(_checked_name(column), law))

    def derive(self, name: str, formula: Value) -> Expression:
        """A quantity to report: a function of parameters, such as R0, or of states, such as a prevalence."""
        result = as_sympy(formula, f"The derived quantity {name!r}")
        self._declare(name, "derived quantity")
        self._derived[name] = result
        return Expression(result)

    def check_data(self, check: DataCheck) -> DataCheck:
        """Registers a function that takes the data as read and returns them, mended, with any warnings."""
        self.data_checks.append(check)
        return check

    def freeze(self) -> ModelSpec:
        """The checked, immutable form that compilers and workers use."""
        # Counters that reset come last, so that resampling need not copy them.
        states = tuple(sorted(self._states.values(), key=lambda state: state.resets))
        spec = ModelSpec(
            self.name,
            states,
            self._parameters_with_initial_marked(),
            tuple(self._covariates),
            tuple(self._events),
            tuple(self._draws),
            tuple(self._observations),
            dict(self._derived),
        )
        check_model(spec)
        return spec

    def _parameters_with_initial_marked(self) -> tuple[Parameter, ...]:
        later = [event.rate for event in self._events]
        later += [formula for observation in self._observations for formula in observation.law.arguments.values()]
        for draw in self._draws:
            later += [draw.count, *(f for option in draw.options for f in (option.weight, *option.change.values()))]
        only_initial = names_in(*(state.initial for state in self._states.values())) - names_in(*later)
        return tuple(dataclasses.replace(p, initial=p.initial or p.name in only_initial) for p in self._parameters)

    def _declare(self, name: str, kind: str) -> Expression:
        if _checked_name(name) in self._kinds:
            raise ModelError(f"{name!r} cannot name a {kind}: it is already a {self._kinds[name]}.")
        self._kinds[name] = kind
        return Expression(sympy.Symbol(name))

    def _state(self, symbol: object, purpose: str, kind: str | None = None) -> str:
        name = symbol.formula.name if isinstance(symbol, Expression) and symbol.formula.is_Symbol else None
        if name not in self._states or kind not in (None, self._kinds[name]):
            found = f"the {self._kinds[name]} {name!r}" if name in self._kinds else repr(symbol)
            raise ModelError(f"{purpose} needs a {kind or 'compartment or counter'} of {self.name!r}, not {found}.")
        return str(name)

    def _move(self, source: Expression | None, to: Expression | None, purpose: str) -> dict[str, int]:
        steps: dict[str, int] = {}
        for end, step in ((source, -1), (to, 1)):
            if end is not None:
                name = self._state(end, purpose, "compartment")
                steps[name] = steps.get(name, 0) + step
        return {name: step for name, step in steps.items() if step}

    def _option(self, choice: Choice, purpose: str) -> Option:
        self._state(choice.source, purpose, "compartment")
        change = {name: sympy.Integer(step) for name, step in self._move(choice.source, choice.to, purpose).items()}
        for counter, amount in choice.count.items():
            change[self._state(counter, purpose, "counter")] = as_sympy(amount, purpose)
        return Option(as_sympy(choice.weight, purpose) * choice.source.formula, choice.priority, change)

    def _time(self, time: "Value | None") -> str | float | None:
        if not isinstance(time, Expression):
            return time
        symbol = time.formula.args[0] if isinstance(time.formula, Round) else time.formula
        if not symbol.is_Symbol or self._kinds.get(symbol.name) != "parameter":
            raise ModelError(f"since and until must be a number or a parameter, not {time}.")
        return str(symbol.name)


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise ModelError(f"A name must be printable text, not {name!r}.")
    return name


def _due(name: str, count: Value, at: "Value | None") -> sympy.Expr:
    due = as_sympy(count, f"The count of {name!r}")
    if at is None:
        return due
    time = as_sympy(at, f"The time of {name!r}")
    return Where(Less(INTERVAL_START, time) * AtMost(time, INTERVAL_END), due, 0)
