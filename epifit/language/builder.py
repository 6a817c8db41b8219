"""`Model`: where a user declares a model."""

import dataclasses
import importlib

from epifit.language.checks import check_model
from epifit.language.declarations import Choice as Choice, choose_stepper as choose_stepper
from epifit.language.delays import Delays
from epifit.language.dynamics import Dynamics
from epifit.language.evaluate import names_in
from epifit.language.parameters import Parameter
from epifit.language.spec import ModelSpec, Stepper


class Model(Dynamics, Delays):
    """A stochastic compartmental model. Each declaration returns symbols for use in later ones."""

    def _repr_html_(self) -> str:
        # The report lies in a higher layer, which only a notebook's display needs.
        return str(importlib.import_module("epifit.report.page").model_html(self.freeze()))

    def freeze(self, stepper: Stepper | None = None) -> ModelSpec:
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
            stepper or self.stepper,
            tuple(self._noises),
            tuple(self._requirements),
        )
        check_model(spec)
        return spec

    def _parameters_with_initial_marked(self) -> tuple[Parameter, ...]:
        if self.stepper.function:
            return tuple(self._parameters)  # there is no telling what a step function reads
        later = [*(event.rate for event in self._events), *(noise.sd for noise in self._noises)]
        later += [formula for observation in self._observations for formula in observation.law.arguments.values()]
        for draw in self._draws:
            later += [draw.count, *(f for option in draw.options for f in (option.weight, *option.change.values()))]
        only_initial = names_in(*(state.initial for state in self._states.values())) - names_in(*later)
        return tuple(dataclasses.replace(p, initial=p.initial or p.name in only_initial) for p in self._parameters)
