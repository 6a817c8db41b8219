"""R0 from a model's flows."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from epifit.errors import ModelError
from epifit.language.declarations import Declarations
from epifit.language.evaluate import names_in
from epifit.language.expression import Expression, Value, as_sympy
from epifit.language.functions import (
    TIME,
)
from epifit.language.next_generation import next_generation
from epifit.language.spec import (
    Covariate,
)
from epifit.language.stepping import STEP
from epifit.language.stratified import Stratified, strata_of


class Reproduction(Declarations):
    def reproduction_number(
        self,
        infected: Iterable[Expression | Stratified],
        disease_free: Mapping[Any, Any] | None = None,
        time: Value | None = None,
    ) -> Expression:
        """R0 by the next-generation matrix, from the flows declared so far. Pass it to `derive` to report it.

        The other compartments have their initial values, unless `disease_free` gives them. It is taken at `time`:
        by default at 0 or, if it depends on covariates, at every row. With `time=model.time` it follows real states.
        """
        names = [self._state(own, "R0", "compartment") for each in infected for _, (own,) in strata_of(each)]
        state = {name: each.initial for name, each in self._states.items() if not each.is_real}
        given = [own for pair in (disease_free or {}).items() for _, own in strata_of(*pair)]
        state |= {self._state(key, "disease_free"): as_sympy(value) for key, value in given}
        state |= {noise.name: sympy.S.One for noise in self._noises}
        formula = next_generation(self._events, names, state, self.stepper)
        if formula.has(STEP):
            if not self.stepper.discrete:
                raise ModelError(
                    "R0 is that of continuous time, where model.dt has no value. Use the discrete stepper, or give "
                    "R0's own formula to model.derive."
                )
            formula = formula.xreplace({STEP: as_sympy(self.stepper.dt, "dt")})
        real = [each for name, each in self._states.items() if each.is_real and name in names_in(formula)]
        if real and (time is None or as_sympy(time) != TIME):
            if time is not None and as_sympy(time) != 0:
                raise ModelError(
                    f"R0 depends on the real state {real[0].name!r}, which is known only at the start. Leave out its "
                    "time, give that state in disease_free, or take a curve with time=model.time."
                )
            formula = formula.xreplace({sympy.Symbol(each.name): each.initial for each in real})
        covariates = sorted(names_in(formula) & {each.name for each in self._covariates})
        moment = as_sympy(time if time is not None else self.time if covariates else 0, "The time of R0")
        if moment != TIME:
            pinned = {sympy.Symbol(name): self._pinned(name, moment) for name in covariates}
            formula = formula.xreplace({TIME: moment} | pinned)
        self.descriptions.formula_roles[formula] = "reproduction"
        return Expression(formula)

    def _pinned(self, name: str, time: sympy.Expr) -> sympy.Symbol:
        if not time.is_number:
            raise ModelError(f"R0 depends on the covariate {name!r}, so its time must be a number or model.time.")
        pinned = Covariate(f"{name} at time {float(time)!r}", pinned=(name, float(time)))
        if pinned not in self._covariates:
            self._declare(pinned.name, "covariate")
            self._covariates.append(pinned)
        return sympy.Symbol(pinned.name)
