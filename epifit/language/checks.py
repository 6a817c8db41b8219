"""Checks on a whole model, made before anything is compiled."""

from collections.abc import Collection

import sympy

from epifit import limits
from epifit.errors import ModelError
from epifit.language.evaluate import names_in
from epifit.language.functions import FINAL_TIME, RESERVED, SpectralRadius
from epifit.language.interpolation import with_lines
from epifit.language.sizes import check_events, check_states
from epifit.language.spec import ModelSpec
from epifit.language.switches import is_instant, jumps, time_switches, varies_smoothly


def check_model(spec: ModelSpec) -> None:
    if not any(not state.is_counter for state in spec.states):
        raise ModelError(f"Model {spec.name!r} has no compartments.")
    check_states(spec.name, len(spec.states))
    check_events(spec.name, spec.stepper.kind, len(spec.events))
    inputs = {*spec.defaults, *(covariate.name for covariate in spec.covariates), *names_in(*RESERVED)}
    everything = inputs | set(spec.state_names)
    dynamic = everything - {FINAL_TIME.name}

    def check(formula: sympy.Expr, allowed: Collection[str], purpose: str) -> None:
        if formula.has(SpectralRadius) and allowed is not everything:
            raise ModelError(f"{purpose} uses a next-generation R0, which only a derived quantity may.")
        if formula.has(sympy.zoo, sympy.nan, sympy.I):
            raise ModelError(f"{purpose} is not a real number: it divides by 0 or takes a negative number's root.")
        for name in sorted(name for name in names_in(formula) if name not in allowed):
            cause = "which it may not use" if name in everything else f"which model {spec.name!r} does not declare"
            raise ModelError(f"{purpose} uses {name!r}, {cause}.")

    stateless, noisy = inputs & dynamic, dynamic | {noise.name for noise in spec.noises}
    for noise in spec.noises:
        check(noise.sd, stateless, f"The sd of {noise.name!r}")
    for requirement in spec.requirements:
        check(requirement.holds, spec.defaults, f"The requirement {requirement.message!r}")
    for state in spec.states:
        check(state.initial, stateless, f"The initial value of {state.name!r}")
        if state.initial.is_number and state.initial < 0:
            raise ModelError(f"The initial value of {state.name!r} is negative: {float(state.initial):g}.")
    for event in spec.events:
        check(event.rate, noisy, f"The rate of {event.name!r}")
    for draw in spec.draws:
        check(draw.count, dynamic, f"The count of {draw.name!r}")
        for option in draw.options:
            for formula in (option.weight, *option.change.values()):
                check(formula, dynamic, f"A choice of {draw.name!r}")
    for observation in spec.observations:
        for argument, formula in observation.law.arguments.items():
            check(formula, dynamic, f"The {argument} of observation {observation.name!r}")
        check(observation.law.informative(), stateless - set(spec.defaults), f"The tests of {observation.name!r}")
    for name, formula in spec.derived.items():
        check(formula, everything, f"The derived quantity {name!r}")
    in_time = with_lines(spec)
    _check_switches(in_time)
    _check_stepper(in_time)


def _check_switches(spec: ModelSpec) -> None:
    moving = {*spec.state_names, *(noise.name for noise in spec.noises)}
    for event in spec.events:
        for name in sorted(names_in(*time_switches([event.rate]).values()) & moving):
            raise ModelError(
                f"The time at which the rate of {event.name!r} switches uses {name!r}, which it may not use."
            )
        for instant in filter(is_instant, jumps([event.rate])):
            raise ModelError(
                f"The rate of {event.name!r} has {instant}, which holds only for an instant and so changes nothing. "
                "Write a stretch of time, such as floor(time) == 5, or use a draw with `at`."
            )


def _check_stepper(spec: ModelSpec) -> None:
    kind, name = spec.stepper.kind, spec.name
    if spec.stepper.takes_steps and spec.stepper.dt is None:
        raise ModelError(f"The {kind} stepper of model {name!r} needs dt, the length of a step.")
    if kind == "custom" and spec.events:
        raise ModelError(f"Model {name!r} has a step function, which takes the place of flows and events.")
    if kind == "exact" and spec.noises:
        raise ModelError(f"The noise {spec.noises[0].name!r} needs the Euler stepper; exact simulation has no steps.")
    for event in spec.events:
        if kind == "euler" and sum(step for step in event.change.values() if step < 0) < -1:
            raise ModelError(
                f"The Euler stepper cannot share out {event.name!r}, which takes more than one individual."
            )
        if kind == "exact" and len(spec.events) > limits.STEPPED_EVENTS and varies_smoothly(event.rate):
            raise ModelError(
                f"The rate of {event.name!r} varies smoothly with time, which exact simulation allows in models of "
                f"up to {limits.STEPPED_EVENTS} events. Use a covariate or a switch."
            )
