"""A finished model: frozen, hashable by content, and sent to workers without the user's file."""

import copy
import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import sympy

from epifit.errors import InputError
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import FINAL_TIME
from epifit.language.observations import Law
from epifit.language.parameters import Parameter, Parameterised
from epifit.language.user_function import UserFunction


@dataclass(frozen=True)
class State:
    """A compartment, or a counter. One that `resets` returns to 0 at the start of each interval."""

    name: str
    initial: sympy.Expr
    is_counter: bool = False
    resets: bool = False


@dataclass(frozen=True)
class Covariate:
    """One with `earlier` holds that column's value in the row before, for interpolation."""

    name: str
    counts: bool = False
    earlier: str | None = None


@dataclass(frozen=True)
class Noise:
    """Gamma white noise with mean 1, whose integral over a time t has the variance t sd²."""

    name: str
    sd: sympy.Expr


@dataclass(frozen=True)
class Requirement:
    """A condition on parameters, and what to say when it fails."""

    holds: sympy.Expr
    message: str


@dataclass(frozen=True)
class Stepper:
    """How time passes. `dt` is the longest step, or for exact simulation the window of a thinning bound."""

    kind: Literal["exact", "euler", "ode", "custom"] = "exact"
    dt: float | None = None
    function: UserFunction | None = None


@dataclass(frozen=True)
class Event:
    name: str
    rate: sympy.Expr
    change: Mapping[str, int]


@dataclass(frozen=True)
class Option:
    """One way a draw can fall. Its chance is proportional to `weight`, which includes the source's size."""

    weight: sympy.Expr
    priority: int
    change: Mapping[str, sympy.Expr]
    source: str | None = None


@dataclass(frozen=True)
class Draw:
    """Exactly `count` events at the start of an interval, drawn one by one."""

    name: str
    count: sympy.Expr
    options: tuple[Option, ...]
    if_empty: Literal["error", "skip"]


@dataclass(frozen=True)
class Observation:
    name: str
    law: Law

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
    penalty: sympy.Expr | None = None
    """Taken off every log-weight. It is 0 for the parameters that a constrained search may end on."""

    @cached_property
    def digest(self) -> str:
        return digest_of(self)

    @cached_property
    def state_names(self) -> list[str]:
        return [state.name for state in self.states]

    @property
    def is_deterministic(self) -> bool:
        return self.stepper.kind == "ode"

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
        for requirement in self.requirements:
            if not evaluate(requirement.holds, values):
                found = ", ".join(f"{name} = {values[name]:g}" for name in sorted(names_in(requirement.holds)))
                raise InputError(f"Model {self.name!r}: {requirement.message} ({found}).")
        return values

    def quantity_values(self, values: Mapping[str, float], final_time: float) -> dict[str, float]:
        scope = {**values, FINAL_TIME.name: final_time}
        return {name: float(evaluate(formula, scope)) for name, formula in self.quantities.items()}

    def substituted(self, replacements: Mapping[str, sympy.Expr]) -> "ModelSpec":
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


def digest_of(*parts: Any) -> str:
    """A hash of a model's parts that is the same in every process."""
    return hashlib.sha256(_canonical(parts).encode()).hexdigest()


def _canonical(part: Any) -> str:
    if isinstance(part, sympy.Expr):
        if part.is_Atom:
            return repr(part.name) if part.is_Symbol else repr(complex(part))
        return f"{part.func.__name__}{_canonical(part.args)}"
    if isinstance(part, Law):
        return f"{type(part).__name__}{_canonical(vars(part))}"
    if dataclasses.is_dataclass(part):
        # Fields at their default are left out, so that adding one keeps the hashes in stored journals valid.
        values = {field: getattr(part, field.name) for field in dataclasses.fields(part)}
        return _canonical({field.name: value for field, value in values.items() if value != field.default})
    if isinstance(part, Mapping):
        return _canonical(list(part.items()))
    return f"({','.join(map(_canonical, part))})" if isinstance(part, tuple | list) else repr(part)
