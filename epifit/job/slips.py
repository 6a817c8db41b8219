"""The usual slips in writing a model, each with the line that mends it. The strata of a flow share one warning."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from epifit.cautions import Caution
from epifit.job.fast_rates import MOST_STRATA, fast_rate_warnings, sampled_scope
from epifit.job.slip_wording import by_family, family, first_few, mended_flow
from epifit.language.evaluate import evaluate, names_in
from epifit.language.influence import Ranges
from epifit.language.series import Series
from epifit.language.spec import Event, ModelSpec

_TYPICAL_SIZE = 100.0


def slip_warnings(spec: ModelSpec, series: Series, values: Mapping[str, float], ranges: Ranges) -> list[Caution]:
    if spec.stepper.function:
        return []
    scope = sampled_scope(spec, series, values, ranges)
    return [*_per_head(spec, scope), *_never_filled(spec), *fast_rate_warnings(spec, series, scope, ranges)]


def _sources(event: Event) -> list[str]:
    return [name for name, step in event.change.items() if step < 0]


def _per_head(spec: ModelSpec, scope: Mapping[str, Any]) -> list[Caution]:
    """A total rate is 0 when its source is empty."""
    countless = {state.name for state in spec.states if state.is_real or state.is_counter}
    doubtful = [
        event
        for event in spec.events
        if len(sources := _sources(event)) == 1
        and sources[0] not in countless
        and sympy.Symbol(sources[0]) not in sympy.Mul.make_args(event.rate)
    ]
    if not doubtful:
        return []
    groups = _populations(spec, scope)
    scope = {**scope, **{name: total / len(members) for name, (members, total) in groups.items()}}
    texts = []
    for events in by_family(doubtful, lambda event: event.name):
        tried = events[:: math.ceil(len(events) / MOST_STRATA)]
        if first := next((event for event in tried if _outlasts_source(event, scope, groups)), None):
            line, guarded = mended_flow(spec, first, len(events))
            texts.append(
                f"The rate of {first.name!r} is not 0 when {first.source} is empty, so it looks like the rate for one "
                f"individual. A flow takes the total: {line}. If it is the total already, write {guarded}."
            )
    return [Caution("rate_per_head", text) for text in first_few(texts)]


def _populations(spec: ModelSpec, scope: Mapping[str, Any]) -> dict[str, tuple[set[str], Any]]:
    """For each compartment, those that flows join it to, and how many they hold together at the start."""
    initial = {state.name: state.initial for state in spec.states if not (state.is_real or state.is_counter)}
    joined = {name: {name} for name in initial}
    for event in spec.events:
        for first, second in itertools.pairwise(name for name in event.change if name in initial):
            smaller, larger = sorted((joined[first], joined[second]), key=len)
            if smaller is not larger:
                larger |= smaller
                joined |= dict.fromkeys(smaller, larger)
    groups: dict[str, tuple[set[str], Any]] = {}
    for compartment, members in joined.items():
        if compartment not in groups:
            total = sum(evaluate(initial[name], scope) for name in sorted(members))
            groups |= dict.fromkeys(members, (members, np.where(total > 0, total, _TYPICAL_SIZE)))
    return groups


def _outlasts_source(event: Event, scope: Mapping[str, Any], groups: Mapping[str, tuple[set[str], Any]]) -> bool:
    """The source's individuals are moved, not removed, since a rate may write S as N - I - R."""
    source = _sources(event)[0]
    members, total = groups[source]
    own = {name: scope[name] for name in names_in(event.rate)}
    moved = {name: total / max(len(members) - 1, 1) for name in own if name in members} | {source: 0.0}
    full, empty = evaluate(event.rate, own), evaluate(event.rate, own | moved)
    return bool(np.any(np.isfinite(empty) & (empty > 1e-9 * np.abs(full))))


def _never_filled(spec: ModelSpec) -> list[Caution]:
    """Only where it holds for every stratum: nobody need age into the youngest group."""
    filled = {state.name for state in spec.states if state.initial != 0 or state.is_real}
    filled |= {
        name for draw in spec.draws for option in draw.options for name in option.change if name != option.source
    }
    filled |= {each.state for each in spec.drifts} | {each.state for each in spec.assignments}
    families = {state.name: family(state.part_of or state.name) for state in spec.states}
    for event in spec.events:
        origin = event.source and families[event.source]
        filled |= {name for name, step in event.change.items() if step > 0 and families[name] != origin}
    states = defaultdict(list)
    for state in spec.states:
        states[families[state.name]].append(state)
    empty = {name: parts[0] for name, parts in states.items() if filled.isdisjoint(state.name for state in parts)}
    unreached = [
        f"Nothing reaches the compartment {name!r}: it starts empty, and no flow or draw leads to it. Add "
        f"model.flow(source, {name}, rate), give it an initial value, or remove it."
        for name, state in empty.items()
        if not state.is_counter
    ]
    unfed = [
        f"Nothing feeds the counter {name!r}, so it is always 0. Name it in the flow that it should count, "
        f"model.flow(source, to, rate, count={name}), or remove it."
        for name, state in empty.items()
        if state.is_counter
    ]
    return [
        *(Caution("compartment_unreached", text) for text in first_few(unreached)),
        *(Caution("counter_unfed", text) for text in first_few(unfed)),
    ]
