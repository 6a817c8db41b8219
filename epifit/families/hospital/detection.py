"""Follows who has ever tested positive, which the fitted model does not need to know.

Each compartment that can hold such a patient gets a second state that counts them, and each event and draw that takes
from it is split in two. The compartments themselves move as before, so the likelihood is the same.

A day's positives include repeats and false ones. The share of them that are an infected patient's first is that of
the chances of a positive among the patients drawn.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from epifit.language.detail import Detail
from epifit.language.functions import Less, Where
from epifit.language.spec import Event, ModelSpec, Option, State

# New symptoms make a patient untested again, and recovery without a test keeps them so.
_MAY_BE_FOUND = ("ET", "EsT", "EaT", "IsT", "IaT", "RpT", "Is", "Rp")
_FOUND = {name: f"found_{name}" for name in _MAY_BE_FOUND}
_ALL, _FIRST = "expected_positives", "expected_first_positives"


def with_detection(spec: ModelSpec) -> Detail | None:
    """None where steps could take more of those found than there are, or where a user's additions are in the way."""
    added = [*_FOUND.values(), _FIRST, "first_positives"]
    if spec.stepper.kind != "exact" or {*added} & {*spec.state_names, *spec.derived, *spec.defaults}:
        return None
    takings = [(each.rate, each.change) for each in spec.events]
    takings += [(each.weight, each.change) for draw in spec.draws for each in draw.options]
    if not all(_treats_alike(*each) for each in takings):
        return None
    compartments = [state for state in spec.states if not state.is_counter]
    found = [State(name, sympy.S.Zero) for name in _FOUND.values()]
    counters = [state for state in spec.states if state.is_counter] + [State(_FIRST, sympy.S.Zero, True, True)]
    expected, first, positives = sympy.symbols([_ALL, _FIRST, "pos"])
    detailed = dataclasses.replace(
        spec,
        states=(*compartments, *found, *counters),
        events=tuple(part for event in spec.events for part in _split_event(event)),
        draws=tuple(
            dataclasses.replace(draw, options=tuple(part for each in draw.options for part in _split_option(each)))
            for draw in spec.draws
        ),
        derived={**spec.derived, "first_positives": Where(Less(0, expected), positives * first / expected, 0)},
    )
    return Detail(detailed, "infections", "first_positives")


def _treats_alike(size: sympy.Expr, change: Mapping[str, Any]) -> bool:
    """Whether it takes no patient who may have been found, or else just one, in proportion to their number."""
    taken = [name for name, step in change.items() if sympy.sympify(step).is_negative]
    if _FOUND.keys().isdisjoint(taken):
        return True
    source = sympy.Symbol(taken[0])
    return len(taken) == 1 and change[taken[0]] == -1 and not (size / source).has(source)


def _among(formula: sympy.Expr, source: str, are_found: bool) -> sympy.Expr:
    """A rate or a weight, for those in the source who have tested positive or for the others."""
    everyone, found = sympy.Symbol(source), sympy.Symbol(_FOUND[source])
    return sympy.Mul(formula.xreplace({everyone: sympy.S.One}), found if are_found else everyone - found)


def _moves_of_found(change: Mapping[str, int]) -> dict[str, int]:
    return {_FOUND[name]: step for name, step in change.items() if name in _FOUND}


def _split_event(event: Event) -> Iterator[Event]:
    if event.source is None or event.source not in _FOUND:
        yield event
        return
    yield dataclasses.replace(event, rate=_among(event.rate, event.source, False))
    change = {**event.change, **_moves_of_found(event.change)}
    yield Event(f"{event.name}, found", _among(event.rate, event.source, True), change)


def _split_option(option: Option) -> Iterator[Option]:
    source, weight = option.source, option.weight
    if source in _FOUND:
        change = {**option.change, **_moves_of_found(option.change)}
        yield Option(_among(weight, source, True), option.priority, change, _FOUND[source])
        weight = _among(weight, source, False)
    after = next((name for name, step in option.change.items() if step == 1 and name != _ALL), source)
    if _ALL not in option.change or after not in _FOUND:
        yield dataclasses.replace(option, weight=weight)
        return
    chance = option.change[_ALL]
    change = {**option.change, _FIRST: chance}
    yield Option(weight * chance, option.priority, change | {_FOUND[after]: sympy.S.One}, source)
    yield Option(weight * (1 - chance), option.priority, change, source)
