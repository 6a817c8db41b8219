"""`Model`: where a user declares a model."""

import dataclasses
import importlib

from epifit.language.checks import check_model
from epifit.language.declarations import choose_stepper as choose_stepper
from epifit.language.delays import Delays
from epifit.language.drawing import Choice as Choice, Drawing
from epifit.language.dynamics import Dynamics
from epifit.language.evaluate import names_in
from epifit.language.reproduction import Reproduction
from epifit.language.spec import ModelSpec, Stepper
from epifit.language.stages import in_stages, with_step_requirements


class Model(Drawing, Dynamics, Delays, Reproduction):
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
            tuple(self._parameters),
            tuple(self._covariates),
            tuple(self._events),
            tuple(self._draws),
            tuple(self._observations),
            dict(self._derived),
            stepper or self.stepper,
            tuple(self._noises),
            tuple(self._requirements),
            drifts=tuple(self._drifts),
            assignments=tuple(self._assignments),
        )
        spec = with_step_requirements(spec)
        check_model(spec)
        if (staged := in_stages(spec)) is not spec:  # the limits and the steppers' rules hold for the stages too
            check_model(staged)
        return _with_initial_parameters_marked(spec)


def _with_initial_parameters_marked(spec: ModelSpec) -> ModelSpec:
    if spec.stepper.function:
        return spec  # there is no telling what a step function reads
    only_initial = names_in(*(state.initial for state in spec.states)) - names_in(*spec.later_formulas)
    marked = (dataclasses.replace(p, initial=p.initial or p.name in only_initial) for p in spec.parameters)
    return dataclasses.replace(spec, parameters=tuple(marked))
