"""Turns a fault in compiled code into a message in the user's names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from epifit import limits
from epifit.errors import ModelError
from epifit.kernels import protocol
from epifit.language.evaluate import Scope, evaluate, names_in
from epifit.language.functions import TIME
from epifit.language.series import Series
from epifit.language.spec import ModelSpec


@dataclass(frozen=True)
class Fault:
    """`values` holds the faulty particle's states and parameters; `index` the state, draw or observation."""

    status: int
    row: int
    time: float
    index: int
    values: Mapping[str, float]


def explain(spec: ModelSpec, series: Series, fault: Fault) -> ModelError:
    # A fault at a switch belongs to the rate after it.
    nudge = 1e-6 * (series.times[fault.row] - series.starts[fault.row]) if fault.status == protocol.BAD_RATE else 0
    scope = {
        **{noise.name: 1.0 for noise in spec.noises},
        **series.scope(fault.row),
        **fault.values,
        TIME.name: fault.time + nudge,
    }
    cause, formulas = _cause(spec, fault, scope)
    used = names_in(*formulas)
    parameters = ", ".join(f"{name} = {scope[name]:g}" for name in spec.defaults if name in used)
    others = ", ".join(f"{name} = {scope[name]:g}" for name in sorted(used - set(spec.defaults))[:20])
    details = f" Parameters: {parameters}." * bool(parameters) + f" Values: {others}." * bool(others)
    return ModelError(f"Model {spec.name!r}, in the row of {series.label(fault.row)}: {cause}.{details}")


def _cause(spec: ModelSpec, fault: Fault, scope: Scope) -> tuple[str, list[sympy.Expr]]:
    if fault.status == protocol.BAD_INITIAL:
        state = spec.states[fault.index]
        return f"the initial value of {state.name!r} is {evaluate(state.initial, scope):g}", [state.initial]
    if fault.status == protocol.BAD_OBSERVATION:
        observation = spec.observations[fault.index]
        arguments = observation.law.arguments
        found = " and ".join(f"{name} {evaluate(formula, scope):g}" for name, formula in arguments.items())
        return f"observation {observation.name!r} needs {observation.law.demands}, but has {found}", [
            *arguments.values()
        ]
    if fault.status == protocol.BAD_STEP:
        assert spec.stepper.function is not None
        cause = f"the step function {spec.stepper.function.name!r} raised an error or left a state that is not finite"
        return cause, [*map(sympy.Symbol, fault.values)]
    if fault.status == protocol.TOO_MANY_STEPS:
        cause = (
            "the equations are too stiff to integrate" if spec.is_deterministic else "dt is too short for the interval"
        )
        return cause, [event.rate for event in spec.events]
    if fault.status in (protocol.BAD_DRAW, protocol.EMPTY_DRAW):
        return _draw_cause(spec, fault, scope)
    return _rate_cause(spec, fault, scope)


def _draw_cause(spec: ModelSpec, fault: Fault, scope: Scope) -> tuple[str, list[sympy.Expr]]:
    draw = spec.draws[fault.index]
    if fault.status == protocol.EMPTY_DRAW:
        return f"{draw.name!r} must happen more often than there are individuals to pick", [draw.count]
    for option in draw.options:
        if not 0 <= (weight := evaluate(option.weight, scope)) < math.inf:
            return f"a choice of {draw.name!r} has the weight {weight:g}", [option.weight]
    count = evaluate(draw.count, scope)
    return f"the count of {draw.name!r} is {count:g}, not from 0 to {limits.EVENTS_PER_INTERVAL:,}", [draw.count]


def _rate_cause(spec: ModelSpec, fault: Fault, scope: Scope) -> tuple[str, list[sympy.Expr]]:
    rates = np.array([evaluate(event.rate, scope) for event in spec.events], float)
    for event, rate in zip(spec.events, rates, strict=True):
        if not 0 <= rate < math.inf:
            hint = " (0/0? Divide by epifit.maximum(total, 1))" if math.isnan(rate) else ""
            return f"the rate of {event.name!r} is {rate:g}{hint}", [event.rate]
        for name, step in event.change.items():
            if rate > 0 and scope[name] + step < 0 and not spec.is_deterministic:
                cause = f"{event.name!r} has the rate {rate:g} although {name!r} holds only {scope[name]:g}"
                return f"{cause}; a rate must be 0 when its source is empty", [event.rate]
    fastest = spec.events[int(rates.argmax())]
    if fault.status == protocol.RUNAWAY:
        cause = f"more than {limits.EVENTS_PER_INTERVAL:,} events in one interval"
        return f"{cause}; the fastest is {fastest.name!r}, at the rate {rates.max():g}", [fastest.rate]
    slowest = spec.events[int(rates.argmin())]
    return f"a rate is negative or too large by rounding; check {slowest.name!r} and {fastest.name!r}", [
        slowest.rate,
        fastest.rate,
    ]
