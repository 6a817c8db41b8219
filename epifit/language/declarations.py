"""What every model declares: states, parameters, events and observations."""

import copy
import dataclasses
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import sympy

from epifit.descriptions import Described
from epifit.errors import InputError, ModelError, suggest
from epifit.language.between import Move, ageing_moves, check_dimensions, stratified_list, travel_moves
from epifit.language.calendar import DAYS
from epifit.language.detail import Detail
from epifit.language.dimensions import Stratum
from epifit.language.expression import Expression, Value, as_sympy
from epifit.language.functions import (
    FINAL_TIME,
    RESERVED,
    TIME,
    Round,
)
from epifit.language.multinomial import Multinomial
from epifit.language.observations import Law
from epifit.language.outbreak import Outbreak
from epifit.language.parameters import DOMAINS, Parameter
from epifit.language.series import Series
from epifit.language.sizes import check_events, check_states, stepper_in_force
from epifit.language.spec import (
    Covariate,
    Draw,
    Event,
    ModelSpec,
    Noise,
    Observation,
    Requirement,
    State,
    Stepper,
)
from epifit.language.stratified import Stratified, by_stratum, in_each_stratum, strata_of
from epifit.language.user_function import UserFunction

DataCheck = Callable[[Series], tuple[Series, Sequence[str]]]
Symbols = tuple[Any, ...]
Strata = Iterable[str] | Stratified


class Declarations(Described):
    """The core of `Model`, on which its other parts build."""

    time = Expression(TIME)
    final_time = Expression(FINAL_TIME)
    times_from: Outbreak | None = None
    """Set it if the default times are those of one outbreak, so that they are not applied to another's data."""
    in_detail: Callable[[ModelSpec], Detail | None] | None = None
    """For a built-in model, what makes the frozen model follow who is detected."""

    def __init__(
        self,
        name: str,
        *,
        stepper: str = "exact",
        dt: float | None = None,
        step: float | None = None,
        time_unit: str | None = None,
    ) -> None:
        """The stepper is exact, euler (in steps of at most `dt`), discrete (of exactly `dt`) or ode.

        Draws fire at every `step`. The unit of time is hour, day, week, month or year.
        """
        self.name = checked_name(name)
        self.step = _checked_length(step, "step")
        self.time_unit = time_unit and str(time_unit).removesuffix("s")
        if self.time_unit not in (None, *DAYS):
            raise ModelError(f"There is no unit of time {time_unit!r}. {suggest(str(time_unit), DAYS)}")
        self.stepper = choose_stepper(stepper, dt)
        self.data_checks: list[DataCheck] = []
        self.tables: dict[str, Any] = {}
        """DataFrames that describe the model, to be stored with its results."""
        self._noises: list[Noise] = []
        self._requirements: list[Requirement] = []
        self._kinds = {symbol.name: "reserved word" for symbol in RESERVED}
        self._states: dict[str, State] = {}
        self._parameters: list[Parameter] = []
        self._covariates: list[Covariate] = []
        self._events: list[Event] = []
        self._draws: list[Draw] = []
        self._observations: list[Observation] = []
        self._derived: dict[str, sympy.Expr] = {}
        self._stratified: dict[str, Stratified] = {}
        self._observed: set[str] = set()
        self._begin()

    def _begin(self) -> None:
        """Where a part of `Model` makes what it keeps. It calls the next part's too."""

    @property
    def parameter_names(self) -> list[str]:
        return [parameter.name for parameter in self._parameters]

    def __repr__(self) -> str:
        parts = [f"{len(self._states)} states", f"{len(self._events) + len(self._draws)} events"]
        return f"<Model {self.name!r}: {', '.join(parts)}; parameters {', '.join(self.parameter_names)}>"

    def __getitem__(self, name: str) -> Any:
        """The symbol of something already declared, for adding to a model that a function has built."""
        if name not in self._kinds and name in self._stratified:
            return self._stratified[name]
        if name not in self._kinds:
            raise ModelError(f"Model {self.name!r} has no {name!r}. {suggest(name, self._kinds)}")
        symbol = Expression(self._derived.get(name, sympy.Symbol(name)))
        return round(symbol) if any(p.name == name and p.domain.whole for p in self._parameters) else symbol

    def compartment(self, name: str, initial: Value | Stratified = 0) -> Any:
        """The initial value may use parameters and the starting row's covariates.

        Stratified, it makes one a stratum.
        """
        check_states(self.name, len(self._states) + (len(initial.labels) if isinstance(initial, Stratified) else 1))
        if isinstance(initial, Stratified):
            return self._each(name, initial, lambda stratum, value: self.compartment(stratum.name, value))
        formula = as_sympy(initial, f"The initial value of {name!r}")
        symbol = self._declare(name, "compartment")
        self._states[name] = State(name, formula)
        return symbol

    def compartments(self, **initial: Value | Stratified) -> tuple[Any, ...]:
        return tuple(self.compartment(name, value) for name, value in initial.items())

    def counter(self, name: str, *, cumulative: bool = False, strata: Strata | None = None) -> Any:
        """A tally of events in a row, or in the period that an observation covers. If cumulative, since the start."""
        if strata is not None:
            return self._each(name, by_stratum(strata, 0), lambda own, _: self.counter(own.name, cumulative=cumulative))
        check_states(self.name, len(self._states) + 1)
        symbol = self._declare(name, "counter")
        self._states[name] = State(name, sympy.S.Zero, is_counter=True, resets=not cumulative)
        return symbol

    def parameter(
        self,
        name: str,
        value: float | Stratified,
        domain: str = "positive",
        *,
        initial: bool = False,
        since: Value | Stratified | None = None,
        until: Value | Stratified | None = None,
        strata: Strata | None = None,
        label: str | None = None,
        unit: str | None = None,
        role: str | None = None,
    ) -> Any:
        """The domain is positive, probability, real, time, count (rounded) or day (a rounded time).

        IF2 perturbs an `initial` parameter only at the start, and any other between `since` and `until`.
        With `strata`, or a stratified value, there is one for each stratum. The rest is as in `describe`.
        """
        self.descriptions.add(checked_name(name), label, unit, role)
        value = value if strata is None else by_stratum(strata, value)
        if not isinstance(value, Stratified):
            return self._parameter(name, domain, initial, value, since, until)
        if self._kinds.get(name) == "parameter":
            raise ModelError(f"{name!r} cannot name parameters by stratum: it is already a parameter.")
        settings = in_each_stratum(lambda *own: own, value, by_stratum(value, since), by_stratum(value, until))
        return self._each(
            name, settings, lambda each, own: self._parameter(each.name, domain, initial, *own, stratum=each)
        )

    def _parameter(
        self,
        name: str,
        domain: str,
        initial: bool,
        value: float,
        since: Any,
        until: Any,
        *,
        stratum: Stratum | None = None,
    ) -> Expression:
        if name in self._stratified and any(each.stratum and each.stratum.of == name for each in self._parameters):
            raise ModelError(f"{name!r} cannot name a parameter: it already names parameters by stratum.")
        if domain not in DOMAINS:
            raise ModelError(f"Parameter {name!r} has the unknown domain {domain!r}. {suggest(domain, DOMAINS)}")
        if not isinstance(value, numbers.Real):
            raise ModelError(f"The value of parameter {name!r} must be a number, not {value!r}.")
        span = self._time(since), self._time(until)
        parameter = Parameter(name, float(value), DOMAINS[domain], initial, *span, stratum=stratum)
        try:
            parameter.check(parameter.value)
        except InputError as error:
            raise ModelError(str(error)) from None
        symbol = self._declare(name, "parameter")
        self._parameters.append(parameter)
        return round(symbol) if parameter.domain.whole else symbol

    def rates(self, **values: float | Stratified) -> Symbols:
        return tuple(self.parameter(name, value) for name, value in values.items())

    def probabilities(self, **values: float | Stratified) -> Symbols:
        return tuple(self.parameter(name, value, "probability") for name, value in values.items())

    def choice(self, name: str, levels: Iterable[str]) -> dict[str, Expression]:
        """A parameter that is set to one of these labels, by default the first. Returns a 0 or 1 for each."""
        labels = tuple(levels)
        symbol = self._declare(name, "parameter")
        self._parameters.append(Parameter(name, 0.0, DOMAINS["count"], levels=labels))
        return {label: symbol == index for index, label in enumerate(labels)}

    def require(self, condition: Expression | Stratified, message: str) -> None:
        """Given values that break the condition are refused, and no fit goes where it is broken."""
        for _, (own,) in strata_of(condition):
            self._requirements.append(Requirement(as_sympy(own, "A requirement"), message))

    def covariate(
        self, name: str, *, counts: bool = False, interpolate: bool = False, strata: Strata | None = None
    ) -> Any:
        """A column of the data or of another table: constant up to each of its times, or linear between them.

        `counts` demands whole numbers from 0. With `strata`, it has a value for each.
        """

        def declare(stratum: Stratum | None, _: object = None) -> Expression:
            own = stratum.name if stratum else name
            symbol = self._declare(own, "covariate")
            self._covariates.append(Covariate(own, counts, interpolate, stratum=stratum))
            return symbol

        return declare(None) if strata is None else self._each(name, by_stratum(strata, 0), declare)

    def noise(self, name: str, sd: Value | Stratified) -> Any:
        """Gamma white noise with mean 1, to multiply rates by. It needs the Euler stepper; in the ODEs it is 1.

        A stratified sd gives each stratum a noise of its own.
        """
        if isinstance(sd, Stratified):
            return self._each(name, sd, lambda stratum, own: self.noise(stratum.name, own))
        self._noises.append(Noise(name, as_sympy(sd, f"The sd of {name!r}")))
        return self._declare(name, "noise")

    def step_with(self, function: Callable[..., None], dt: float, *, discrete: bool = False) -> None:
        """Replaces flows by `function(x, p, t, dt)`, compiled by numba, which changes the states `x.S`, ... in place.

        `p` holds the parameters, and the covariates at `t`. Draws from `numpy.random` follow the job's seed.
        Steps shrink to fit the rows unless time is `discrete`.
        """
        steps = choose_stepper("discrete" if discrete or self.stepper.discrete else "euler", dt)
        self.stepper = dataclasses.replace(steps, kind="custom", function=UserFunction(function, 4))

    def event(self, name: str, rate: Value, change: Mapping[Expression, int]) -> None:
        """An event that changes any states by whole numbers. `rate` is its total rate, not one a head."""
        steps = {self._state(state, f"Event {name!r}"): step for state, step in change.items()}
        if not steps or not all(isinstance(step, numbers.Integral) and step for step in steps.values()):
            raise ModelError(f"Event {name!r} must change at least one state, each by a whole number other than 0.")
        check_events(self.name, stepper_in_force(self.name, self.stepper.kind), len(self._events) + 1)
        self._events.append(Event(checked_name(name), as_sympy(rate, f"The rate of {name!r}"), steps))

    def flow(
        self,
        source: Expression | Stratified | None,
        to: Expression | Stratified | None,
        rate: Value | Stratified,
        *,
        count: Expression | Stratified | Iterable[Expression | Stratified] = (),
        name: str | None = None,
    ) -> None:
        """Moves one individual at a time, adding 1 to each counter in `count`. None is the outside world."""
        counters = [count] if isinstance(count, Expression | Stratified) else list(count)
        check_dimensions(source, rate, [to, *counters])
        for label, (own_source, own_to, own_rate, *own_counters) in strata_of(source, to, rate, *counters):
            suffix = f"[{label}]" if name and label is not None else ""
            self._flow(own_source, own_to, own_rate, own_counters, name and name + suffix)

    def ageing(self, compartments: Stratified | Iterable[Stratified], rate: Any, *, along: str | None = None) -> None:
        """Each individual moves on to the next stratum at `rate`, and stays in the last."""
        for each in stratified_list(compartments, "ageing"):
            self._between(ageing_moves(each, rate, along))

    def travel(
        self, compartments: Stratified | Iterable[Stratified], matrix: Any, rate: Any = 1, *, along: str | None = None
    ) -> None:
        """Each individual moves from a row's stratum to a column's at `rate` times that entry, the diagonal apart."""
        for each in stratified_list(compartments, "travel"):
            self._between(travel_moves(each, matrix, rate, along))

    def _between(self, moves: Iterable[Move]) -> None:
        for source, to, rate in moves:
            self.flow(source, to, rate * source)

    def _flow(self, source: Any, to: Any, rate: Value, counters: list[Expression], name: str | None) -> None:
        ends = [getattr(getattr(end, "formula", end), "name", end) for end in (source, to)]
        name = name or " -> ".join("outside" if end is None else str(end) for end in ends)
        steps = self._move(source, to, f"Flow {name!r}")
        if not steps and not counters:
            raise ModelError(f"Flow {name!r} changes nothing.")
        steps |= {self._state(counter, f"The count of {name!r}", "counter"): 1 for counter in counters}
        self.event(name, rate, {Expression(sympy.Symbol(state)): step for state, step in steps.items()})

    def observe(self, column: str | Sequence[str], law: Law | Stratified | Multinomial) -> None:
        """The data's `column` follows `law`, given the state at each row's time. A stratified law has a column each."""
        if isinstance(law, Multinomial):
            for name, share, stratum in law.columns(column):
                self._observe(name, share, stratum)
        elif not isinstance(column, str):
            raise ModelError(f"Only a Multinomial observes several columns at once, not {law!r:.80}.")
        elif isinstance(law, Stratified):
            law.declare(checked_name(column), lambda each, own: self._observe(each.name, _for_stratum(own, each), each))
        else:
            self._observe(column, law)

    def _observe(self, column: str, law: Law, stratum: Stratum | None = None) -> None:
        if not isinstance(law, Law):
            raise ModelError(f"Observation {column!r} needs a law such as epifit.Poisson(mean), not {law!r}.")
        if checked_name(column) in self._observed:
            raise ModelError(f"Column {column!r} is observed twice.")
        self._observed.add(column)
        self._observations.append(Observation(column, law, stratum=stratum))

    def derive(
        self,
        name: str,
        formula: Value | Stratified,
        *,
        label: str | None = None,
        unit: str | None = None,
        role: str | None = None,
    ) -> Any:
        """A quantity to report: a function of parameters, such as R0, or of states, such as a prevalence."""
        if role is None and isinstance(formula, Expression):
            role = self.descriptions.formula_roles.get(formula.formula)
        self.descriptions.add(checked_name(name), label, unit, role)
        if isinstance(formula, Stratified):
            return self._each(name, formula, lambda stratum, value: self.derive(stratum.name, value))
        result = as_sympy(formula, f"The derived quantity {name!r}")
        self._declare(name, "derived quantity")
        self._derived[name] = result
        return Expression(result)

    def check_data(self, check: DataCheck) -> DataCheck:
        """Registers a function that takes the data as read and returns them, mended, with any warnings."""
        self.data_checks.append(check)
        return check

    def _describable(self) -> Collection[str]:
        columns = [name for each in self._observations for name in (each.name, *each.law.companions(each.symbol))]
        hidden = [f"state_{name}" for name in columns if name in self._states or name in self._derived]
        return {*(name for name, kind in self._kinds.items() if kind != "reserved word"), *columns, *hidden}

    def _each(self, name: str, values: Stratified, declare: Callable[[Stratum, Any], Any]) -> Stratified:
        self._stratified[name] = values.declare(checked_name(name), declare)
        return self._stratified[name]

    def _declare(self, name: str, kind: str) -> Expression:
        if checked_name(name) in self._kinds:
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

    def _time(self, time: Value | None) -> str | float | None:
        if not isinstance(time, Expression):
            return time
        symbol = time.formula.args[0] if isinstance(time.formula, Round) else time.formula
        if not symbol.is_Symbol or self._kinds.get(symbol.name) != "parameter":
            raise ModelError(f"since and until must be a number or a parameter, not {time}.")
        return str(symbol.name)


def choose_stepper(kind: Any, dt: float | None) -> Stepper:
    if kind not in (kinds := ("exact", "euler", "discrete", "ode")):
        raise ModelError(f"There is no stepper {kind!r}. {suggest(str(kind), kinds)}")
    return Stepper("euler" if kind == "discrete" else kind, _checked_length(dt, "dt"), discrete=kind == "discrete")


def _for_stratum(law: Any, stratum: Stratum) -> Any:
    """A column that simulation fills beside the observed one is the stratum's own too."""
    if negatives := getattr(law, "negatives", None):
        law = copy.copy(law)
        law.negatives = dataclasses.replace(stratum, of=negatives).name
    return law


def _checked_length(length: object, name: str) -> float | None:
    if length is None:
        return None
    if not (isinstance(length, numbers.Real) and 0 < float(length) < float("inf")):
        raise ModelError(f"{name} must be a number above 0, not {length!r}.")
    return float(length)


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise ModelError(f"A name must be printable text, not {name!r}.")
    return name
