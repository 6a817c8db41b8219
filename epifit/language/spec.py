"""A finished model: frozen, known by its content, and sent to workers without the user's file."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np
import sympy

from epifit.errors import InputError
from epifit.fingerprint import Fingerprint, fields_of, fingerprint
from epifit.language.dimensions import Stratum
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import FINAL_TIME, INTERVAL_END
from epifit.language.observations import Law
from epifit.language.parameters import Parameter, Parameterised
from epifit.language.stepping import Assignment, Drift
from epifit.language.user_function import UserFunction


@dataclass(frozen=True)
class State:
    """A compartment, or a counter. One that `resets` returns to 0 at the start of each row."""

    name: str
    initial: sympy.Expr
    is_counter: bool = False
    resets: bool = False
    is_real: bool = False
    """It holds any real number, which is never rounded."""
    part_of: str | None = None
    """The stay or delay that it is a hidden stage of."""


@dataclass(frozen=True)
class Covariate:
    """One that is `pinned` has, throughout, the value of the named covariate at the given time."""

    name: str
    counts: bool = False
    interpolate: bool = False
    pinned: tuple[str, float] | None = None
    stratum: Stratum | None = None


@dataclass(frozen=True)
class Noise:
    """Gamma white noise with mean 1, whose integral over a time t has the variance t sd². Brownian noise has mean 0."""

    name: str
    sd: sympy.Expr
    is_brownian: bool = False


@dataclass(frozen=True)
class Requirement:
    """A condition on parameters, and what to say when it fails."""

    holds: sympy.Expr
    message: str


@dataclass(frozen=True)
class Stepper:
    """How time passes. `dt` is the longest step, or for exact simulation the window of a thinning bound.

    In `discrete` time every step is exactly `dt` long.
    """

    kind: Literal["exact", "euler", "ode", "custom"] = "exact"
    dt: float | None = None
    function: UserFunction | None = None
    discrete: bool = False
    solved: tuple[str, sympy.Expr] | None = None
    """A name that the function may read, which is no longer a parameter but this formula of the parameters."""

    @property
    def takes_steps(self) -> bool:
        return self.kind in ("euler", "custom")


@dataclass(frozen=True)
class Event:
    """In a stay, one that `advances` finishes a stage. Another may cross to the same stage in another stratum.

    In a step the first competes with no other event. It acts on those whom they leave there or bring across.
    """

    name: str
    rate: sympy.Expr
    change: Mapping[str, int]
    advances: bool = False
    crosses_to: str | None = None

    @property
    def source(self) -> str | None:
        """The first compartment that it takes from."""
        return next((name for name, step in self.change.items() if step < 0), None)


@dataclass(frozen=True)
class Option:
    """One way a draw can fall. Its chance is proportional to `weight`, which includes the source's size."""

    weight: sympy.Expr
    priority: int
    change: Mapping[str, sympy.Expr]
    source: str | None = None


@dataclass(frozen=True)
class Draw:
    """Exactly `count` events at the start of a step of the model, drawn one by one."""

    name: str
    count: sympy.Expr
    options: tuple[Option, ...]
    if_empty: Literal["error", "skip"]

    @property
    def is_timed(self) -> bool:
        """Whether it happens only in the step that holds a given time."""
        return bool(self.count.has(INTERVAL_END))


@dataclass(frozen=True)
class Observation:
    name: str
    law: Law
    stratum: Stratum | None = None

    @property
    def symbol(self) -> sympy.Symbol:
        """The observed value, under a name that no state can have."""
        return sympy.Symbol(f"observed\t{self.name}")


@dataclass(frozen=True)
class ModelSpec(Parameterised):
    name: str
    states: tuple[State, ...]
    parameters: tuple[Parameter, ...]
    covariates: tuple[Covariate, ...]
    events: tuple[Event, ...]
    draws: tuple[Draw, ...]
    observations: tuple[Observation, ...]
    derived: Mapping[str, sympy.Expr]
    stepper: Stepper = Stepper()
    noises: tuple[Noise, ...] = ()
    requirements: tuple[Requirement, ...] = ()
    units: tuple[str, ...] = ()
    drifts: tuple[Drift, ...] = ()
    assignments: tuple[Assignment, ...] = ()

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """Taken once for each job, which freezes its model anew, and sent to the workers with it."""
        return fingerprint(fields_of(self))

    @cached_property
    def state_names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def is_deterministic(self) -> bool:
        return self.stepper.kind == "ode"

    @property
    def has_exact_likelihood(self) -> bool:
        """Whether every particle takes the same path, so that one is enough."""
        is_random = self.events or self.draws or self.stepper.function or self.noises
        return self.is_deterministic or not (is_random or any(drift.sd != 0 for drift in self.drifts))

    @property
    def moving_formulas(self) -> list[sympy.Expr]:
        """All that the stepper reads as time passes, draws apart."""
        formulas = [*(event.rate for event in self.events), *(noise.sd for noise in self.noises)]
        formulas += [formula for drift in self.drifts for formula in drift.formulas]
        return formulas + [assignment.value for assignment in self.assignments]

    @property
    def later_formulas(self) -> list[sympy.Expr]:
        """All that acts on the likelihood after the initial values."""
        formulas = self.moving_formulas + [f for each in self.observations for f in each.law.arguments.values()]
        for draw in self.draws:
            formulas += [draw.count, *(f for option in draw.options for f in (option.weight, *option.change.values()))]
        return formulas

    @cached_property
    def never_negative(self) -> frozenset[str]:
        """The names whose domains rule out a negative value."""
        names = [state.name for state in self.states if not (state.is_counter or state.is_real)]
        names += [parameter.name for parameter in self.parameters if parameter.domain.low >= 0]
        names += [noise.name for noise in self.noises if not noise.is_brownian]
        return frozenset(names + [covariate.name for covariate in self.covariates if covariate.counts])

    def period_counters(self, formulas: Iterable[sympy.Expr]) -> list[str]:
        """The counters among these formulas that cover a period, and not all the time since the start."""
        return sorted(
            (name for name in names_in(*formulas) if name in self._resetting), key=self._resetting.__getitem__
        )

    @cached_property
    def _resetting(self) -> dict[str, int]:
        return {state.name: slot for slot, state in enumerate(self.states) if state.resets}

    def counts_behind(self, draw: Draw) -> list[Covariate]:
        """The covariates of counts that say how many the draw takes. It fires once for each of their values."""
        used = set() if draw.is_timed else names_in(draw.count)
        return [each for each in self.covariates if each.name in used and each.counts and not each.interpolate]

    @cached_property
    def quantities(self) -> dict[str, sympy.Expr]:
        """Derived quantities that depend on parameters alone."""
        constant = {*self.defaults, FINAL_TIME.name}
        return {name: formula for name, formula in self.derived.items() if names_in(formula) <= constant}

    @cached_property
    def curves(self) -> dict[str, sympy.Expr]:
        """Derived quantities that change with the state or with time."""
        return {name: formula for name, formula in self.derived.items() if name not in self.quantities}

    def values(self, given: Mapping[str, float] | None = None) -> dict[str, float]:
        values = super().values(given)
        self.check_requirements(values)
        return values

    def allows(self, values: Mapping[str, Any]) -> Any:
        """Whether the values meet every requirement. For arrays of draws, an array."""
        return reduce(np.logical_and, (evaluate(each.holds, values) != 0 for each in self.requirements), True)

    def check_requirements(self, values: Mapping[str, Any]) -> None:
        """A value is a number, or an array of draws."""
        for requirement in self.requirements:
            holds = np.atleast_1d(evaluate(requirement.holds, values))
            for index in np.flatnonzero(holds == 0)[:1]:
                at = {name: np.broadcast_to(values[name], holds.shape)[index] for name in names_in(requirement.holds)}
                found = ", ".join(f"{name} = {value:g}" for name, value in sorted(at.items()))
                raise InputError(f"Model {self.name!r}: {requirement.message} ({found}).")

    def quantity_draws(self, values: Mapping[str, Any], final_time: float) -> dict[str, Any]:
        """A quantity is an array if a value that it depends on is."""
        scope = {**values, FINAL_TIME.name: final_time}
        return {name: evaluate(formula, scope) for name, formula in self.quantities.items()}

    def quantity_values(self, values: Mapping[str, float], final_time: float) -> dict[str, float]:
        return {name: float(value) for name, value in self.quantity_draws(values, final_time).items()}

    def substituted(self, replacements: Mapping[str, sympy.Expr]) -> ModelSpec:
        """The model with symbols replaced by formulas wherever they appear."""
        by_symbol = {sympy.Symbol(name): formula for name, formula in replacements.items()}
        spec: ModelSpec = _map_formulas(self, lambda formula: formula.xreplace(by_symbol))
        return spec


def _map_formulas(part: Any, change: Callable[[sympy.Expr], sympy.Expr]) -> Any:
    if isinstance(part, sympy.Expr):
        return change(part)
    if isinstance(part, Law):
        law = copy.copy(part)
        law.arguments = _map_formulas(part.arguments, change)
        return law
    if dataclasses.is_dataclass(part) and not isinstance(part, type):
        fields = {field.name: _map_formulas(getattr(part, field.name), change) for field in dataclasses.fields(part)}
        return dataclasses.replace(part, **fields)
    if isinstance(part, Mapping):
        return {key: _map_formulas(value, change) for key, value in part.items()}
    return tuple(_map_formulas(item, change) for item in part) if isinstance(part, tuple) else part
