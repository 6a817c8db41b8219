"""Turns a fault in compiled code into a message in the user's names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from epifit import limits
from epifit.errors import ModelError
from epifit.kernels import protocol
from epifit.kernels.clock.lowering import Lowered
from epifit.kernels.clock.timetable import Timetable
from epifit.kernels.steppers.integrate import MOST_STEPS
from epifit.kernels.steppers.user_code import density_failure, step_failure
from epifit.language.evaluate import Scope, evaluate, names_in
from epifit.language.functions import TIME, Comparison
from epifit.language.interpolation import PIECE_END, PIECE_START
from epifit.language.observations import Custom
from epifit.language.spec import Event, ModelSpec
from epifit.language.stepping import STEP
from epifit.language.switches import varies_smoothly


@dataclass(frozen=True)
class Fault:
    """`values` holds the faulty particle's states and parameters; `index` the state, draw or observation."""

    status: int
    row: int
    piece: int
    time: float
    index: int
    values: Mapping[str, float]


def explain(table: Timetable, fault: Fault) -> ModelError:
    spec, series = table.model.spec, table.series
    scope: dict[str, Any] = {noise.name: float(not noise.is_brownian) for noise in spec.noises}
    scope |= series.scope(fault.row) | dict(fault.values)
    scope[protocol.FIELDS[protocol.STEP_LENGTH]] = table.records[fault.row, protocol.STEP_LENGTH]
    if fault.status not in (protocol.BAD_INITIAL, protocol.BAD_OBSERVATION):
        scope |= table.piece_scope(fault.row, fault.piece) | {TIME.name: fault.time}
        scope[STEP.name] = scope[protocol.FIELDS[protocol.STEP_LENGTH]]
    if fault.status == protocol.BAD_OBSERVATION:
        each = spec.observations[fault.index]
        scope[each.symbol.name] = series.observed[each.name][fault.row] if each.name in series.observed else math.nan
    if fault.status == protocol.BAD_RATE:  # a fault at a switch belongs to the rate after it
        scope[TIME.name] += 1e-6 * (scope[PIECE_END.name] - scope[PIECE_START.name])
    cause, formulas = _cause(table.model, fault, scope)
    used = {name for name in names_in(*formulas) if name.isprintable()}
    parameters = ", ".join(f"{name} = {scope[name]:g}" for name in spec.defaults if name in used)
    others = ", ".join(f"{name} = {scope[name]:g}" for name in sorted(used - set(spec.defaults))[:20])
    details = f" Parameters: {parameters}." * bool(parameters) + f" Values: {others}." * bool(others)
    return ModelError(f"Model {spec.name!r}, in the row of {series.label(fault.row)}: {cause}.{details}")


def _cause(model: Lowered, fault: Fault, scope: Scope) -> tuple[str, list[sympy.Expr]]:
    spec = model.spec
    if fault.status == protocol.BAD_INITIAL:
        state = spec.states[fault.index]
        return f"the initial value of {state.name!r} is {evaluate(state.initial, scope):g}", [state.initial]
    if fault.status == protocol.BAD_OBSERVATION:
        observation = spec.observations[fault.index]
        arguments = observation.law.arguments
        found = " and ".join(f"{name} {evaluate(formula, scope):g}" for name, formula in arguments.items())
        if isinstance(law := observation.law.base, Custom):
            values = {name: float(evaluate(formula, scope)) for name, formula in law.arguments.items()}
            found += density_failure(law, float(evaluate(observation.symbol, scope)), values)
        return f"observation {observation.name!r} needs {observation.law.demands}, but has {found}", [
            *arguments.values()
        ]
    if fault.status == protocol.BAD_STEP and not spec.stepper.function:
        return _update_cause(spec, fault, scope)
    if fault.status == protocol.BAD_STEP:
        return step_failure(model, fault.index), [*map(sympy.Symbol, fault.values)]
    if fault.status == protocol.TOO_MANY_STEPS:
        return _stiffness_cause(spec, scope)
    if fault.status in (protocol.BAD_DRAW, protocol.EMPTY_DRAW):
        return _draw_cause(spec, fault, scope)
    return _rate_cause(spec, fault, scope)


def _update_cause(spec: ModelSpec, fault: Fault, scope: Scope) -> tuple[str, list[sympy.Expr]]:
    if fault.index < len(spec.drifts):
        drift = spec.drifts[fault.index]
        found = f"is {evaluate(drift.rate, scope):g}, with the sd {evaluate(drift.sd, scope):g}"
        hint = "If the steps overshoot, shorten dt, or bound the state with model.assign"
        return f"the drift of {drift.state!r} {found}, so a step is not finite. {hint}", [*drift.formulas]
    assignment = spec.assignments[fault.index - len(spec.drifts)]
    state = next(state for state in spec.states if state.name == assignment.state)
    wanted = "a finite number" + " of at least 0" * (not state.is_real and not state.is_counter)
    is_known = names_in(assignment.value).isdisjoint(noise.name for noise in spec.noises)
    found = f"is {evaluate(assignment.value, scope):g}," if is_known else "is"
    return f"the value assigned to {state.name!r} {found} not {wanted}", [assignment.value]


def _stiffness_cause(spec: ModelSpec, scope: Scope) -> tuple[str, list[sympy.Expr]]:
    def pace(event: Event) -> float:
        """How fast the rate answers a change in the states that the event itself changes."""
        paces = []
        for name in event.change.keys() & names_in(event.rate):
            nudge = 1e-6 * scope[name] + 1e-12
            change = evaluate(event.rate, {**scope, name: scope[name] + nudge}) - evaluate(event.rate, scope)
            paces.append(abs(change) / nudge)
        return float(np.nanmax([0, *paces]))

    fastest, length = max(spec.events, key=pace), scope[PIECE_END.name] - scope[PIECE_START.name]
    for event in spec.events:
        for guard in sorted(event.rate.atoms(Comparison), key=sympy.default_sort_key):
            sides = [evaluate(side, scope) for side in guard.args]
            if names_in(guard) & set(spec.state_names) and math.isclose(*sides, rel_tol=1e-5, abs_tol=1e-5):
                cause = (
                    f"the equations cannot be integrated, because {guard} turns {event.name!r} on and off without end"
                )
                return f"{cause}. Let the rate fade out instead, as minimum(rate, 10 * room_left) does", [event.rate]
    if pace(fastest) * length > MOST_STEPS / 100:
        cause = (
            f"the equations are too stiff to integrate: {fastest.name!r} acts within a time of {1 / pace(fastest):.2g}"
        )
        return f"{cause}. Slow it down, or merge its two compartments", [fastest.rate]
    cause = (
        f"the equations need more than {MOST_STEPS:,} steps in one row: they are too stiff, or a rate swings too fast"
    )
    return cause, [event.rate for event in spec.events]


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
            is_short = step < 0 and scope[name] == 0 if spec.is_deterministic else scope[name] + step < 0
            if rate > 0 and is_short:
                cause = f"{event.name!r} has the rate {rate:g} although {name!r} holds only {scope[name]:g}"
                return f"{cause}; a rate must be 0 when its source is empty", [event.rate]
    fastest, length = spec.events[int(rates.argmax())], scope[PIECE_END.name] - scope[PIECE_START.name]
    smooth = [event for event in spec.events if spec.stepper.kind == "exact" and varies_smoothly(event.rate)]
    if smooth and rates.sum() * length < limits.EVENTS_PER_INTERVAL / 100:
        cause = f"the rate of {smooth[0].name!r}, or another that varies with time, is too steep to simulate exactly"
        return f"{cause}. Give the model a dt as short as the rate's sharpest turn", [smooth[0].rate]
    if fault.status == protocol.RUNAWAY:
        cause = f"more than {limits.EVENTS_PER_INTERVAL:,} events in one interval"
        return f"{cause}; the fastest is {fastest.name!r}, at the rate {rates.max():g}", [fastest.rate]
    slowest = spec.events[int(rates.argmin())]
    return f"a rate is negative or too large by rounding; check {slowest.name!r} and {fastest.name!r}", [
        slowest.rate,
        fastest.rate,
    ]
