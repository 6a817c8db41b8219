"""Checks on a whole model, made before anything is compiled."""

from collections.abc import Collection

import sympy

from epifit import limits
from epifit.errors import ModelError
from epifit.language.evaluate import names_in
from epifit.language.functions import FINAL_TIME, RESERVED, Grouped, SpectralRadius, Where
from epifit.language.interpolation import with_lines
from epifit.language.sizes import check_events, check_states
from epifit.language.spec import ModelSpec
from epifit.language.stepping import STEP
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
            cause = (
                "which it may not use" if name in everything | noisy else f"which model {spec.name!r} does not declare"
            )
            raise ModelError(f"{purpose} uses {name!r}, {cause}.")

    stateless, noisy = inputs & dynamic, dynamic | {STEP.name, *(noise.name for noise in spec.noises)}
    for noise in spec.noises:
        check(noise.sd, stateless, f"The sd of {noise.name!r}")
    for requirement in spec.requirements:
        check(requirement.holds, spec.defaults, f"The requirement {requirement.message!r}")
    for state in spec.states:
        check(state.initial, stateless, f"The initial value of {state.name!r}")
        if state.initial.is_number and state.initial < 0 and not state.is_real:
            raise ModelError(f"The initial value of {state.name!r} is negative: {float(state.initial):g}.")
    for event in spec.events:
        check(event.rate, noisy, f"The rate of {event.name!r}")
    for drift in spec.drifts:
        check(drift.rate, noisy, f"The drift of {drift.state!r}")
        for formula in (drift.sd, drift.pull):
            check(formula, dynamic, f"The sd or rate of reversion of {drift.state!r}")
    for assignment in spec.assignments:
        check(assignment.value, noisy, f"The value assigned to {assignment.state!r}")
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
    _check_real_states(spec)
    _check_brownian_noise(spec)


def _check_switches(spec: ModelSpec) -> None:
    moving = {*spec.state_names, *(noise.name for noise in spec.noises)}
    for event in spec.events:
        for name in sorted(names_in(*time_switches([event.rate]).values()) & moving):
            raise ModelError(
                f"The time at which the rate of {event.name!r} switches uses {name!r}, which it may not use."
            )
    subjects = [(f"The rate of {event.name!r}", event.rate) for event in spec.events]
    subjects += [(f"The drift of {drift.state!r}", formula) for drift in spec.drifts for formula in drift.formulas]
    subjects += [(f"The value assigned to {each.state!r}", each.value) for each in spec.assignments]
    for subject, formula in subjects:
        for instant in filter(is_instant, jumps([formula])):
            raise ModelError(
                f"{subject} has {instant}, which holds only for an instant and so changes nothing. "
                "Write a stretch of time, such as floor(time) == 5, or use a draw with `at`."
            )


def _check_stepper(spec: ModelSpec) -> None:
    kind, name = spec.stepper.kind, spec.name
    if spec.stepper.takes_steps and spec.stepper.dt is None:
        raise ModelError(f"The {kind} stepper of model {name!r} needs dt, the length of a step.")
    if kind == "custom" and spec.events:
        raise ModelError(f"Model {name!r} has a step function, which takes the place of flows and events.")
    if kind == "custom" and (spec.drifts or spec.assignments):
        raise ModelError(f"Model {name!r} has a step function, which takes the place of drifts and assignments.")
    if not spec.stepper.takes_steps and (stepped := _needs_steps(spec)):
        raise ModelError(
            f"Model {name!r} has {stepped}, which needs steps, and the {kind} stepper takes none. Give the model "
            'stepper="euler" and a dt.'
        )
    if kind == "exact" and spec.noises:
        raise ModelError(f"The noise {spec.noises[0].name!r} needs the Euler stepper; exact simulation has no steps.")
    for event in spec.events:
        if kind == "euler" and sum(step for step in event.change.values() if step < 0) < -1:
            raise ModelError(
                f"The Euler stepper cannot share out {event.name!r}, which takes more than one individual."
            )
        if kind == "exact" and len(spec.events) > limits.THINNED_EVENTS and varies_smoothly(event.rate):
            raise ModelError(
                f"The rate of {event.name!r} varies smoothly with time, which exact simulation allows in models of "
                f"up to {limits.THINNED_EVENTS} events. Use the Euler stepper, a covariate or a switch."
            )


def _needs_steps(spec: ModelSpec) -> str | None:
    found = [f"the real state {state.name!r}" for state in spec.states if state.is_real]
    found += [f"a drift of {drift.state!r}" for drift in spec.drifts]
    found += [f"an assignment to {each.state!r}" for each in spec.assignments]
    found += [f"the Brownian noise {noise.name!r}" for noise in spec.noises if noise.is_brownian]
    found += [f"model.dt in the rate of {event.name!r}" for event in spec.events if event.rate.has(STEP)]
    return next(iter(found), None)


def _check_real_states(spec: ModelSpec) -> None:
    real = {state.name for state in spec.states if state.is_real}
    for event in spec.events:
        if event.source in real:
            raise ModelError(
                f"The event {event.name!r} takes an individual from the real state {event.source!r}, which holds none. "
                "Use a drift, or count the event in a compartment and subtract that."
            )


def _check_brownian_noise(spec: ModelSpec) -> None:
    """Its size grows without limit as steps shrink, so it means something only as a factor of a drift."""
    if not (noises := {sympy.Symbol(noise.name) for noise in spec.noises if noise.is_brownian}):
        return
    for event in spec.events:
        for noise in sorted(event.rate.free_symbols & noises, key=str):
            raise ModelError(
                f"The rate of {event.name!r} uses the Brownian noise {noise.name!r}, which is often negative. Multiply "
                "the rate by model.noise(...), or by the exponential of a random walk."
            )
    for drift in () if spec.stepper.discrete else spec.drifts:
        if _degree(drift.rate, noises) > 1:
            raise ModelError(
                f"The drift of {drift.state!r} is not linear in its Brownian noise, so its meaning would depend on the "
                "step. Write it as a + b * noise."
            )


def _degree(formula: sympy.Expr, noises: set[sympy.Symbol]) -> int:
    """0 without the noises, 1 if linear in them, and otherwise more."""
    if formula.is_Atom:
        return int(formula in noises)
    degrees = [_degree(part, noises) for part in formula.args]
    if formula.is_Mul:
        return sum(degrees)
    is_linear = formula.is_Add or isinstance(formula, Grouped) or (isinstance(formula, Where) and not degrees[0])
    return max(degrees) * (1 if is_linear else 2)
