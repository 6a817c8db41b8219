"""Parameters and their domains. A domain fixes the scale on which a parameter is searched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import special

from epifit.errors import InputError, suggest
from epifit.language.dimensions import Stratum

Scale = Literal["linear", "log", "logit"]

# Stands for a count of 0 on the log scale.
_NEARLY_NONE = 0.2


@dataclass(frozen=True)
class Domain:
    name: str
    low: float
    high: float
    scale: Scale
    whole: bool = False
    is_time: bool = False

    def to_search_scale(self, value: Any) -> Any:
        if self.name == "count":
            value = np.maximum(value, _NEARLY_NONE)
        with np.errstate(divide="ignore"):
            return {"linear": np.positive, "log": np.log, "logit": special.logit}[self.scale](value)

    def from_search_scale(self, value: Any) -> Any:
        return {"linear": np.positive, "log": np.exp, "logit": special.expit}[self.scale](value)

    def snap(self, value: float) -> float:
        """The value as the model sees it."""
        return float(np.rint(value)) + 0.0 if self.whole else float(value)


DOMAINS = {
    domain.name: domain
    for domain in (
        Domain("positive", 0, math.inf, "log"),
        Domain("probability", 0, 1, "logit"),
        Domain("real", -math.inf, math.inf, "linear"),
        Domain("count", 0, math.inf, "log", whole=True),
        Domain("time", -math.inf, math.inf, "linear", is_time=True),
        Domain("day", -math.inf, math.inf, "linear", whole=True, is_time=True),
    )
}


@dataclass(frozen=True)
class Parameter:
    """`initial`, `since` and `until` say when the parameter acts, and so when IF2 perturbs it.

    So does `unit`, for one that belongs to a unit of a panel. `levels` are labels for the values 0, 1, ...
    """

    name: str
    value: float
    domain: Domain
    initial: bool = False
    since: str | float | None = None
    until: str | float | None = None
    unit: int | None = None
    levels: tuple[str, ...] = ()
    stratum: Stratum | None = None

    def check(self, value: float) -> float:
        low, high = self.domain.low, self.domain.high
        if not math.isfinite(value):
            raise InputError(f"Parameter {self.name!r} must be a finite number, not {value}.")
        if not low <= value <= high:
            allowed = f"be at least {low:g}" if high == math.inf else f"lie between {low:g} and {high:g}"
            raise InputError(f"Parameter {self.name!r} must {allowed}, but is {value:g}.")
        return float(value)


class Parameterised:
    """What every kind of model has: a name and parameters."""

    name: str
    parameters: tuple[Parameter, ...]

    @cached_property
    def defaults(self) -> dict[str, float]:
        return {parameter.name: parameter.value for parameter in self.parameters}

    @cached_property
    def families(self) -> dict[str, list[str]]:
        """The stratified parameters that a name such as beta, or beta[north] among ages and places, stands for."""
        found: dict[str, dict[str, None]] = {}
        for parameter in self.parameters:
            if stratum := parameter.stratum:
                unit = parameter.name.removeprefix(stratum.name)  # in a panel
                for name in (stratum.of, *(f"{stratum.of}[{label}]" for label in stratum.labels)):
                    for alias in (name, name + unit):
                        found.setdefault(alias, {})[parameter.name] = None
        return {name: list(members) for name, members in found.items() if name not in self.defaults}

    @cached_property
    def _by_name(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}

    def parameter(self, name: str) -> Parameter:
        if name in self._by_name:
            return self._by_name[name]
        if name in self.families:
            raise InputError(f"Parameter {name!r} is by stratum. Name one here, such as {self.families[name][0]!r}.")
        raise InputError(f"Model {self.name!r} has no parameter {name!r}. {suggest(name, self.defaults)}")

    def values(self, given: Mapping[str, float] | None = None) -> dict[str, float]:
        """Every parameter's value: the given ones, checked, and the defaults for the rest."""
        return self.defaults | {name: self.parameter(name).check(value) for name, value in (given or {}).items()}
