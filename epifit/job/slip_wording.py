"""A model's flows in the words of its file, where the strata that one line declares go by one name."""

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

import sympy

from epifit.language.evaluate import names_in
from epifit.language.functions import opened
from epifit.language.spec import Event, ModelSpec

T = TypeVar("T")

_LABEL = re.compile(r"\[[^\[\]]*\]")
_MOST_NAMES, _LONGEST_FORMULA = 10, 70


def family(name: str) -> str:
    return _LABEL.sub("", name)


def by_family(items: Iterable[T], name: Callable[[T], str]) -> list[list[T]]:
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(family(name(item)), []).append(item)
    return [*groups.values()]


def formula_text(formula: sympy.Expr, event: Event) -> str:
    """As a factor, without the labels of the event's own stratum. One too long to read is left as dots."""
    if len(names := names_in(formula)) > _MOST_NAMES or not all(name.isprintable() for name in names):
        return "(...)"
    text = sympy.sstr(formula, full_prec=False)
    for label in _LABEL.findall(event.source or ""):
        text = text.replace(label, "")
    if len(text) > _LONGEST_FORMULA or "[" in text or "panel unit" in text:
        return "(...)"
    text = re.sub(r"(?<!\*)([*/])(?!\*)", r" \1 ", text)
    return f"({text})" if opened(formula).is_Add else text


def flow_line(spec: ModelSpec, event: Event, rate: str) -> str:
    states = {state.name: state for state in spec.states}
    gains = [states[name] for name, step in event.change.items() if step > 0]
    places = [family(state.part_of or state.name) for state in gains if not state.is_counter]
    counters = [family(state.name) for state in gains if state.is_counter]
    if len(places) > 1 or any(abs(step) > 1 for step in event.change.values()):
        return f"model.event({family(event.name)!r}, {rate}, ...)"
    count = f", count={counters[0] if len(counters) == 1 else '[' + ', '.join(counters) + ']'}" if counters else ""
    return f"model.flow({family(event.source or '')}, {places[0] if places else None}, {rate}{count})"
