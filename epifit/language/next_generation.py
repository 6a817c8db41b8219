"""R0 as the spectral radius of the next-generation matrix (Diekmann et al. 1990).

Near the disease-free state the infected compartments change as (F - V) x, where F holds new
infections and V everything else. A new infection is an event that adds to the number infected.
"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from functools import cache

import sympy

from epifit.errors import ModelError
from epifit.language.as_written import exponential
from epifit.language.evaluate import names_in
from epifit.language.functions import Comparison, Grouped, Less, Maximum, SpectralRadius, Where
from epifit.language.slopes import slopes_at
from epifit.language.spec import Event, Stepper
from epifit.language.stages import chain_of, ending, other_stratum, staged_events, stays_in
from epifit.language.stays import Stay

_LARGEST_SYMBOLIC = 12
_LARGEST_DIFFERENTIATED = 64
TRACE = 1e-12

Scope = Mapping[str, sympy.Expr]


def next_generation(
    events: Sequence[Event], infected: Sequence[str], state: Mapping[str, sympy.Expr], stepper: Stepper
) -> sympy.Expr:
    first_case = TRACE if stepper.kind == "ode" else 1  # the size at which a guard such as I > 0 is judged
    stays = {name: stay for name, stay in stays_in(events).items() if name in infected}
    if any(other_stratum(event, stays) for event in events):
        return _by_stages(events, infected, state, stepper, stays)
    events = _without_stays(events, infected, state, stepper, stays)
    index = {name: position for position, name in enumerate(infected)}
    disease_free = {sympy.Symbol(name): sympy.S.Zero if name in index else value for name, value in state.items()}
    new, moves = (sympy.SparseMatrix(len(index), len(index), {}) for _ in range(2))
    leaving: dict[str | None, list[Event]] = {}
    for event in events:
        leaving.setdefault(event.source, []).append(event)
    staged = {event.source for event in events if event.advances}
    if stepper.discrete and staged:
        events = _advancing_last(events, leaving, staged, index, disease_free, _whole_step(stepper))
    share_of = cache(lambda name: _share_in_a_step(_hazard(leaving[name], name, index, disease_free) * stepper.dt))
    for event in events:
        steps = {index[name]: step for name, step in event.change.items() if name in index}
        known = slopes_at(event.rate, index, disease_free) if steps and len(index) > _LARGEST_DIFFERENTIATED else None
        for name in sorted(filter(index.__contains__, names_in(event.rate))) if steps else ():
            slope = known.get(name, 0) if known else _slope(event, sympy.Symbol(name), disease_free, first_case)
            if (
                stepper.discrete
                and (source := event.source) is not None
                and source not in stays
                and source not in staged
            ):
                slope *= share_of(source)
            for row, step in steps.items():
                if sum(steps.values()) > 0 and step > 0:
                    new[row, index[name]] += step * slope
                else:
                    moves[row, index[name]] -= step * slope
    if not (entered := sorted({row for row, _ in new.todok()})):
        raise ModelError(f"R0: no flow lets {', '.join(infected[:8])} cause new infections in the disease-free state.")
    for name, position in index.items():
        if moves[position, position] == 0:
            raise ModelError(f"R0: nobody ever leaves {name!r}, so it cannot be one of the infected compartments.")
    if len(entered) == 1 and len(index) <= _LARGEST_SYMBOLIC:
        times = sympy.Matrix(moves).LUsolve(sympy.eye(len(index))[:, entered[0]])
        return (new[entered[0], :] * times)[0]
    entries = [
        part for which, m in enumerate((new, moves)) for at, value in m.todok().items() for part in (which, *at, value)
    ]
    return SpectralRadius(len(index), *entries)


def _by_stages(
    events: Sequence[Event], infected: Sequence[str], state: Scope, stepper: Stepper, stays: Mapping[str, Stay]
) -> sympy.Expr:
    """For members who change stratum in the middle of a stay."""
    chains = {name: chain_of(name, stay.stages(_whole_step(stepper)), state) for name, stay in stays.items()}
    others = {stay: stay.args[0] / stay.mean for name, stay in stays_in(events).items() if name not in stays}
    totals = {sympy.Symbol(name): sympy.Add(*map(sympy.Symbol, chain)) for name, chain in chains.items()}
    staged = _replaced(staged_events(_replaced(events, others), chains), totals)
    stages = [stage for name in infected for stage in chains.get(name, [name])]
    return next_generation(staged, stages, {**state, **dict.fromkeys(stages, sympy.S.Zero)}, stepper)


def _advancing_last(
    events: Sequence[Event],
    leaving: Mapping[str | None, list[Event]],
    stages: Collection[str | None],
    infected: Collection[str],
    disease_free: Mapping[sympy.Symbol, sympy.Expr],
    step: sympy.Expr,
) -> list[Event]:
    """The events out of stages at their mean rates over a step. Who crosses to a stratum may advance there."""

    @cache
    def exposure(stage: str, advances: bool) -> sympy.Expr:
        own = [event for event in leaving[stage] if event.advances == advances]
        return _hazard(own, stage, infected, disease_free) * step

    def alone(event: Event) -> sympy.Expr:
        return event.rate * _share_in_a_step(exposure(event.source, event.advances))

    found = [event for event in events if event.source not in stages]
    for event in (event for event in events if event.source in stages):
        spared = exponential(-exposure(event.source, False)) if event.advances else 1
        found.append(dataclasses.replace(event, rate=alone(event) * spared))
        for onward in (each for each in leaving.get(event.crosses_to, []) if event.crosses_to and each.advances):
            chance = (alone(onward) * step / sympy.Symbol(event.crosses_to)).xreplace(disease_free)
            found.append(dataclasses.replace(onward, rate=alone(event) * chance))
    return found


def _replaced(events: Sequence[Event], parts: Mapping[sympy.Expr, sympy.Expr]) -> list[Event]:
    return [dataclasses.replace(event, rate=event.rate.xreplace(parts)) for event in events]


def _whole_step(stepper: Stepper) -> sympy.Expr:
    return sympy.Float(stepper.dt if stepper.discrete and stepper.dt else 0)


def _without_stays(
    events: Sequence[Event], infected: Collection[str], state: Scope, stepper: Stepper, stays: Mapping[str, Stay]
) -> Sequence[Event]:
    """R0 depends only on how long a stay lasts on average and where it leads, which one exponential stage can match.

    The rates out of the infected `stays` then allow for discrete time already.
    """
    disease_free = {sympy.Symbol(name): sympy.S.Zero if name in infected else value for name, value in state.items()}
    step = _whole_step(stepper)
    early: dict[str, list[Event]] = {name: [] for name in stays}
    for event in events:
        if event.source in stays and not ending(event):
            early[str(event.source)].append(event)
    rates = {
        name: _matching_rates(stay, _hazard(early[name], name, infected, disease_free), step)
        for name, stay in stays.items()
    }

    def matched(event: Event) -> Event:
        if stay := ending(event):
            each = rates[stay.compartment][0] if stay.compartment in rates else 1 / stay.mean
            return dataclasses.replace(event, rate=event.rate.xreplace({stay: each * stay.args[0]}))
        return dataclasses.replace(event, rate=event.rate * rates[event.source][1]) if event.source in rates else event

    return list(map(matched, events))


def _matching_rates(stay: Stay, early: sympy.Expr, step: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The rate at which a member finishes, and a factor for the rate `early` at which others take members away."""
    if early == 0:
        return 1 / stay.mean, sympy.S.One
    slowed = sympy.S.One if step.is_zero else _share_in_a_step(early * step)
    taken, spent = early * slowed, sympy.S.Zero
    for stage in reversed(stay.stages(step)):
        finishing = Grouped(1 - taken * step) / stage.length
        spent = Grouped((1 + finishing * (1 - stage.ends) * spent) / (taken + finishing))  # from this stage on
    return Grouped(1 - taken * spent) / spent, slowed


def _hazard(
    events: Sequence[Event], source: str, infected: Collection[str], disease_free: Mapping[sympy.Symbol, sympy.Expr]
) -> sympy.Expr:
    """The rate at which one individual leaves."""
    leaving, size = [event for event in events if event.source == source], sympy.Symbol(source)
    if source in infected:
        return sympy.Add(*(_slope(event, size, disease_free, 1) for event in leaving))
    return (sympy.Add(*(event.rate for event in leaving)) / Maximum(size, 1)).xreplace(disease_free)


def _share_in_a_step(exposure: sympy.Expr) -> sympy.Expr:
    """In discrete time a step takes 1 - exp(-x) of a compartment, not x, so each of its flows is slowed by this."""
    return Where(Less(exposure, 1e-8), 1, (1 - exponential(-exposure)) / exposure)


def _slope(
    event: Event, source: sympy.Symbol, disease_free: Mapping[sympy.Symbol, sympy.Expr], first_case: float
) -> sympy.Expr:
    """How the rate rises as the first case enters `source`. At exactly 0 a guard would hide that."""

    def judged(formula: sympy.Expr, size: float) -> sympy.Expr:
        guards = [part for part in formula.atoms(Comparison) if part.has(source)]
        state = {**disease_free, source: sympy.Float(size)} if guards else {}
        return formula.xreplace({guard: guard.xreplace(state) for guard in guards})

    opened = judged(event.rate, first_case)
    if (
        opened != event.rate
        and event.rate.xreplace(disease_free) == 0
        and _is_plainly_not_0(opened.xreplace(disease_free))
    ):
        raise ModelError(
            f"R0: the rate of {event.name!r} jumps as soon as {source.name!r} holds anyone, so it has no slope."
        )
    # The slopes of minimum and maximum bring comparisons of their own.
    return judged(opened.diff(source), TRACE).xreplace(disease_free)


def _is_plainly_not_0(formula: sympy.Expr) -> bool:
    """A guard against 0/0 leaves NaN here, which the model's checks name."""
    return formula != 0 and not formula.has(sympy.nan)
