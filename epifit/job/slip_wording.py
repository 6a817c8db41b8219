"""A model's flows in the words of its file, where the strata that one line declares go by one name."""

import re
from collections.abc import Callable, Iterable

import sympy

from epifit.language.evaluate import names_in
from epifit.language.functions import opened
from epifit.language.spec import Event, ModelSpec

_LABEL = re.compile(r"\[[^\[\]]*\]")
_MOST_NAMES, _LONGEST_FORMULA, _MOST_WARNINGS = 10, 70, 4


def family(name: str) -> str:
    return _LABEL.sub("", name)


def by_family[T](items: Iterable[T], name: Callable[[T], str]) -> list[list[T]]:
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(family(name(item)), []).append(item)
    return [*groups.values()]


def mended_flow(spec: ModelSpec, event: Event, alike: int) -> tuple[str, str]:
    """The line with its rate times the source, and the rate guarded. `alike` flows of its family have this slip."""
    states, source = {state.name: state for state in spec.states}, str(event.source)
    labels = {label for name in event.change for label in _LABEL.findall(name)}
    is_for_all = len(labels) == 1 and alike == sum(family(name) == family(source) for name in states)

    def spelt(text: str) -> str:
        text = text.replace(min(labels), "") if is_for_all else text
        return re.sub(rf"\w+{_LABEL.pattern}", lambda name: f'model["{name[0]}"]', text)

    rate, source = _factor(event.rate, spelt), spelt(source)
    total, guarded = f"{rate} * {source}", f"{rate} * ({source} > 0)"
    gains = [states[name] for name, step in event.change.items() if step > 0]
    places, counters = ([spelt(each.name) for each in gains if each.is_counter == kind] for kind in (False, True))
    if len(places) > 1 or any(abs(step) > 1 for step in event.change.values()):
        return f"model.event({event.name!r}, {total}, ...)", guarded
    count = f", count={counters[0] if len(counters) == 1 else '[' + ', '.join(counters) + ']'}" if counters else ""
    return f"model.flow({source}, {places[0] if places else None}, {total}{count})", guarded


def _factor(formula: sympy.Expr, spelt: Callable[[str], str]) -> str:
    """One too long to read, or that epifit has rewritten, is left as dots."""
    if len(names := names_in(formula)) > _MOST_NAMES or not all(family(name).isidentifier() for name in names):
        return "(...)"
    text = spelt(re.sub(r"(?<!\*)([*/])(?!\*)(?![^\[]*\])", r" \1 ", sympy.sstr(formula, full_prec=False)))
    if len(text) > _LONGEST_FORMULA:
        return "(...)"
    return f"({text})" if opened(formula).is_Add else text


def first_few(texts: list[str]) -> list[str]:
    """Strata that a loop of the user's has named, such as S1 and S2, are no family, but still get one warning."""
    if len(texts) <= _MOST_WARNINGS:
        return texts
    return [f"{texts[0]} The model has {len(texts) - 1:,} more such slips."]
