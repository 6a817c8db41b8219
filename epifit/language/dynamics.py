"""Real-valued states that drift, and updates that are assigned once a step."""

from collections.abc import Iterable
from typing import Any

import sympy

from epifit.errors import ModelError
from epifit.language.declarations import Declarations
from epifit.language.expression import Expression, Value, as_sympy
from epifit.language.sizes import check_states
from epifit.language.spec import Noise, State
from epifit.language.stepping import STEP, Assignment, Drift
from epifit.language.stratified import Stratified, by_stratum, strata_of


class Dynamics(Declarations):
    dt = Expression(STEP)
    """The length of the step being taken."""

    def _begin(self) -> None:
        super()._begin()
        self._drifts: list[Drift] = []
        self._pulls: dict[str, Value] = {}
        self._assignments: list[Assignment] = []

    def real(self, name: str, initial: Value | Stratified = 0) -> Any:
        """A state that holds any real number. `drift` and `assign` change it."""
        if isinstance(initial, Stratified):
            return initial.map(lambda label, value: self.real(f"{name}[{label}]", value))
        check_states(self.name, len(self._states) + 1)
        formula = as_sympy(initial, f"The initial value of {name!r}")
        symbol = self._declare(name, "real state")
        self._states[name] = State(name, formula, is_real=True)
        return symbol

    def brownian(self, name: str, *, strata: Iterable[str] | None = None) -> Any:
        """White noise of mean 0, dW / dt, for drifts that share their noise. In a step its variance is 1 / dt."""
        if strata is not None:
            return by_stratum(strata, 0).map(lambda label, _: self.brownian(f"{name}[{label}]"))
        symbol = self._declare(name, "noise")
        self._noises.append(Noise(name, sympy.S.One, is_brownian=True))
        return symbol

    def drift(self, state: Expression | Stratified, rate: Value | Stratified, sd: Value | Stratified = 0) -> None:
        """d state = rate dt + sd dW, in Itô's sense, for a real state or a counter. Several for one state add up."""
        for own, own_rate, own_sd in _by_state("A drift", state, rate, sd):
            self._drift(own, own_rate, own_sd, 0)

    def random_walk(self, name: str, sd: Value | Stratified, initial: Value | Stratified = 0) -> Any:
        """A real state whose change over a time t has the variance t sd². With strata, each walks on its own."""
        state = self.real(name, _spread(initial, sd))
        self.drift(state, 0, sd)
        return state

    def mean_reverting(
        self,
        name: str,
        mean: Value | Stratified,
        rate: Value | Stratified,
        sd: Value | Stratified,
        initial: Value | Stratified | None = None,
    ) -> Any:
        """A real state with dx = rate (mean - x) dt + sd dW, which starts at its mean unless told otherwise."""
        state = self.real(name, _spread(mean if initial is None else initial, mean, rate, sd))
        for own, own_mean, own_rate, own_sd in _by_state("A drift", state, mean, rate, sd):
            self._drift(own, own_rate * (own_mean - own), own_sd, own_rate)
        return state

    def assign(self, state: Expression | Stratified, value: Value | Stratified) -> None:
        """After each step's flows and drifts, in the order declared. Time and covariates are those of its start."""
        turn = len(self._assignments)
        for own, own_value in _by_state("An assignment", state, value):
            name = self._state(own, "An assignment")
            formula = as_sympy(own_value, f"The value assigned to {name!r}")
            self._assignments.append(Assignment(name, formula, turn))

    def _drift(self, state: Expression, rate: Value, sd: Value, pull: Value) -> None:
        name = self._state(state, "A drift")
        if not (self._states[name].is_real or self._states[name].is_counter):
            raise ModelError(
                f"The compartment {name!r} holds whole individuals, so it cannot drift. Declare it with model.real."
            )
        pull = self._pulls.setdefault(name, pull)  # what a further drift adds within a step decays as well
        self._drifts.append(Drift(name, *(as_sympy(each, f"The drift of {name!r}") for each in (rate, sd, pull))))


def _spread(value: Any, *others: Any) -> Any:
    """The value for each stratum that the others have."""
    for other in others:
        if isinstance(other, Stratified):
            value = value + other.map(lambda *_: 0)
    return value


def _by_state(purpose: str, state: Any, *values: Any) -> list[list[Any]]:
    rows = [row for _, row in strata_of(state, *values)]
    if len(rows) > len({id(row[0]) for row in rows}):
        raise ModelError(f"{purpose} has values for more strata than its state has. Sum them, or stratify the state.")
    return rows
