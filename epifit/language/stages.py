"""Writes a model's stays out as their stages, and says what its stepper demands of them."""

import dataclasses
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any

import sympy

from epifit.errors import ModelError
from epifit.language.evaluate import names_in
from epifit.language.functions import Grouped, Maximum, Round, Where
from epifit.language.names import free_name
from epifit.language.spec import Event, ModelSpec, Option, Requirement, State
from epifit.language.stays import Stage, Stay

Chain = dict[str, Stage]


def stays_in(events: Iterable[Event]) -> dict[str, Stay]:
    """By compartment."""
    return {stay.compartment: stay for event in events if (stay := ending(event))}


def ending(event: Event) -> Stay | None:
    """The stay that the event ends, if any."""
    return next((factor for factor in sympy.Mul.make_args(event.rate) if isinstance(factor, Stay)), None)


def with_step_requirements(spec: ModelSpec) -> ModelSpec:
    """A stay cannot be finer than the steps that count it."""
    if not (spec.stepper.takes_steps and spec.stepper.dt):
        return spec
    added, dt = [], spec.stepper.dt
    for name, stay in stays_in(spec.events).items():
        holds = stay.fits_steps(sympy.Float(dt))
        message = f"in steps of {dt:g}, the stay in {name!r} needs a mean of at least {2 * dt:g} and an SD of at least "
        message += f"{dt / 2:g}. Shorten model.dt"
        if holds == 0:
            raise ModelError(f"Model {spec.name!r}: {message}.")
        if not holds.is_number and names_in(holds) <= spec.defaults.keys():
            added.append(Requirement(holds, message))
    return dataclasses.replace(spec, requirements=(*spec.requirements, *dict.fromkeys(added)))


def in_stages(spec: ModelSpec, step_length: sympy.Expr | None = None) -> ModelSpec:
    """The stages come after the other states. A stay keeps its own state, which nothing then changes or reads.

    `step_length` stands for the length of an Euler step, which is otherwise taken to be dt.
    """
    if not (stays := stays_in(spec.events)):
        return spec
    for name in sorted(stays.keys() & {each.state for each in spec.assignments}):
        raise ModelError(f"The stay {name!r} cannot be assigned a value, since its members are at different stages.")
    longest = (spec.stepper.dt or 0) if spec.stepper.takes_steps else 0
    step = step_length if longest and step_length is not None and not spec.stepper.discrete else sympy.Float(longest)
    taken = {*spec.state_names, *spec.defaults, *(each.name for each in spec.covariates)}
    initial = {state.name: state.initial for state in spec.states}
    chains: dict[str, Chain] = {}
    states = list(spec.states)
    for name, stay in stays.items():
        stages = stay.stages(step, longest)
        chains[name] = chain_of(name, (_guarded(each, stay, step, spec) for each in stages), taken)
        sizes = _first_members(stay, initial[name], stages, is_whole=not spec.is_deterministic)
        states += [State(own, sizes.get(n, sympy.S.Zero), part_of=name) for n, own in enumerate(chains[name])]

    events = staged_events(spec.events, chains)
    draws = [
        dataclasses.replace(draw, options=tuple(each for option in draw.options for each in _options(option, chains)))
        for draw in spec.draws
    ]
    staged = dataclasses.replace(spec, states=tuple(states), events=tuple(events), draws=tuple(draws))
    return staged.substituted({name: sympy.Add(*map(sympy.Symbol, chain)) for name, chain in chains.items()})


def chain_of(name: str, stages: Iterable[Stage], taken: Container[str]) -> Chain:
    return {free_name(f"{name}, stage {number}", taken): stage for number, stage in enumerate(stages, 1)}


def staged_events(events: Sequence[Event], chains: Mapping[str, Chain]) -> list[Event]:
    """Their rates still read each stay's total."""
    stays = stays_in(events)
    for event in events:
        if (other := other_stratum(event, stays)) and stays[other].most_stages != stays[str(event.source)].most_stages:
            raise ModelError(
                f"{event.name!r} moves members between strata of a stay, who keep their stage. That needs as many "
                "stages in both: give the strata the same sd / mean."
            )
    passages = (each for chain in chains.values() for each in _passages(chain))
    return [*(each for event in events for each in _events(event, chains)), *passages]


def other_stratum(event: Event, stays: Container[str]) -> str | None:
    """Where it leads, if that is from one stratum of a stay to another, as travel and ageing do."""
    if (source := event.source) is None or source not in stays or "[" not in source or ending(event):
        return None
    family = source.partition("[")[0] + "["
    return next(
        (name for name, step in event.change.items() if step > 0 and name in stays and name.startswith(family)), None
    )


def _guarded(stage: Stage, stay: Stay, step: sympy.Expr, spec: ModelSpec) -> Stage:
    """No requirement can watch a mean that changes during a run. One that falls below the steps stops the run."""
    if step.is_zero or names_in(stay.mean, stay.sd) <= spec.defaults.keys():
        return stage
    return stage._replace(hazard=Where(stay.fits_steps(step), stage.hazard, -1))


def _first_members(stay: Stay, total: sympy.Expr, stages: list[Stage], *, is_whole: bool) -> dict[int, sympy.Expr]:
    """By stage. Settled ones are in each for the share of the stay that is spent there."""
    if not stay.is_settled or total == 0:
        return {0: total}
    reached, spent, so_far = sympy.S.One, sympy.S.Zero, [sympy.S.Zero]
    for stage in stages[:-1]:
        spent, reached = spent + reached * stage.length / stay.mean, reached * (1 - stage.ends)
        so_far.append(spent)
    whole = Round if is_whole else Grouped
    sizes = [whole(whole(total) * share) for share in (*so_far, sympy.S.One)]
    return {index: Maximum(sizes[index + 1] - sizes[index], 0) for index in range(len(so_far))}


def _events(event: Event, chains: Mapping[str, Chain]) -> Iterator[Event]:
    if stay := ending(event):
        name, share = stay.compartment, event.rate.xreplace({stay: sympy.S.One})
        for own, stage in chains[name].items():
            if not stage.ends.is_zero:
                rate = share * stage.hazard * stage.ends * sympy.Symbol(own)
                change = _entering(_from(event.change, name, own), chains)
                yield Event(f"{event.name} (from {own})", rate, change, advances=True)
    elif name := next((name for name, step in event.change.items() if step < 0 and name in chains), ""):
        if event.change[name] < -1:
            raise ModelError(f"Event {event.name!r} takes several from the stay {name!r} at once; it may take one.")
        other = other_stratum(event, chains)
        for index, own in enumerate(chains[name]):
            change, across = _from(event.change, name, own), None
            if other:  # as far on as before
                change = _from(change, other, across := list(chains[other])[: index + 1][-1])
            part = Event(f"{event.name} (from {own})", _part(event.rate, name, own), change, crosses_to=across)
            yield from _events(part, chains)
    else:
        yield dataclasses.replace(event, change=_entering(event.change, chains))


def _passages(chain: Chain) -> Iterator[Event]:
    for (own, stage), following in zip(chain.items(), list(chain)[1:], strict=False):
        rate = stage.hazard * Grouped(1 - stage.ends) * sympy.Symbol(own)
        yield Event(f"the end of {own}", rate, {own: -1, following: 1}, advances=True)


def _options(option: Option, chains: Mapping[str, Chain]) -> Iterator[Option]:
    if option.source is None or option.source not in chains:
        yield dataclasses.replace(option, change=_entering(option.change, chains))
        return
    for own in chains[option.source]:
        change = _entering(_from(option.change, option.source, own), chains)
        yield Option(_part(option.weight, option.source, own), option.priority, change, own)


def _part(total: sympy.Expr, stay: str, stage: str) -> sympy.Expr:
    """The stage's share of what the stay's members have together."""
    members = sympy.Symbol(stay)
    is_factor = members in sympy.Mul.make_args(total)
    return total * sympy.Symbol(stage) / (members if is_factor else Maximum(members, 1e-30))


def _from(change: Mapping[str, Any], stay: str, stage: str) -> dict[str, Any]:
    return {stage if name == stay else name: step for name, step in change.items()}


def _entering(change: Mapping[str, Any], chains: Mapping[str, Chain]) -> dict[str, Any]:
    return {next(iter(chains[name])) if name in chains else name: step for name, step in change.items()}
