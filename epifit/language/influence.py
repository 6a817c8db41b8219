"""Which parameters can affect the likelihood of given data. Any doubt counts as "can".

Forwards in time, a state keeps its initial value until something that changes it can happen, and a formula that is
then constant reads nothing. Backwards from the observed values, a name matters if one that matters depends on it.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy

from epifit.language.evaluate import names_in
from epifit.language.functions import INTERVAL_START, Less
from epifit.language.series import Series
from epifit.language.spans import Span, Spans, span_of
from epifit.language.spec import Draw, Event, ModelSpec
from epifit.language.stepping import STEP
from epifit.language.stretches import Run, Scope, Stretch, runs_of
from epifit.language.switches import at_row, time_switches

# Events times cuts times units. Beyond it a run is taken as one stretch, which proves less.
_MOST_WORK = 20_000

Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class _Link:
    """How the names in `changes` come to depend on those in `reads`. Without `changes`, the likelihood does."""

    reads: Collection[str]
    changes: Collection[str] | None = None


def parameter_spans(values: Mapping[str, float], ranges: Ranges) -> Scope:
    return {name: span_of(ranges.get(name, [value]), [name]) for name, value in values.items()}


def influential(spec: ModelSpec, series: Series, parameters: Scope) -> set[str]:
    """Those that act on the likelihood, and those that a requirement ties to them and so decide where they may go."""
    spans = spans_in(parameters)
    ties = [span.reads for each in spec.requirements if not (span := spans(each.holds)).excludes_zero]
    return _closure(acting(spec, series, parameters), [_Link(names, names) for names in ties])


def acting(spec: ModelSpec, series: Series, parameters: Scope) -> set[str]:
    """Those of the parameters that vary within their spans, and may change the likelihood by it."""
    varying = {name for name, span in parameters.items() if not span.is_constant}
    if spec.stepper.function:
        return varying  # there is no telling what a step function reads
    runs, found = runs_of(spec, series), set()
    switches = [*time_switches(event.rate for event in spec.events).values(), *draw_times(spec).values()]
    for run in runs:
        at_start = spans_in(parameters, run.at_start)
        known = [at_start(each) for each in switches if names_in(each) <= {*parameters, *run.at_start}]
        cuts = {*run.last_values, *(end for span in known for end in span[:2])}
        is_cheap = len(_moves(spec)) * len(cuts) * len(runs) <= _MOST_WORK
        found |= _mattering(spec, run, run.stretches(cuts if is_cheap else ()), parameters)
    return found & varying


def draw_times(spec: ModelSpec) -> dict[str, sympy.Expr]:
    """The `at` of each draw that has one."""
    found = ((draw, part) for draw in spec.draws if draw.is_timed for part in draw.count.atoms(Less))
    return {draw.name: part.args[1] for draw, part in found if part.args[0] == INTERVAL_START}


def spans_in(*scopes: Mapping[str, Span]) -> Spans:
    """A name that no scope has could be anything."""

    def known(name: str) -> Span:
        return next((scope[name] for scope in scopes if name in scope), None) or Span(reads=frozenset([name]))

    return Spans(known)


def _mattering(spec: ModelSpec, run: Run, stretches: Iterable[Stretch], parameters: Scope) -> set[str]:
    at_start = spans_in(parameters, run.at_start)
    initial = {state.name: at_start(state.initial) for state in spec.states}
    unmoved = {name: _as_started(spec, name, span) for name, span in initial.items()}
    links = [[_Link(span.reads, [name]) for name, span in initial.items()]]
    noises = {each.name: Span(1, 1) for each in spec.noises if spec.is_deterministic}
    for stretch in stretches:
        scopes = parameters, unmoved, noises
        _wake(spec, stretch, scopes, unmoved)
        rates, draws = spans_in(*scopes, stretch.rates), spans_in(*scopes, stretch.draws)
        links.append([link for each in _moves(spec) for link in _links(each, rates, draws)])
        links[-1] += [_Link(rates(noise.sd).reads, [noise.name]) for noise in spec.noises]
        for each in spec.observations:
            if each.name in stretch.laws:
                law = spans_in(*scopes, stretch.laws[each.name])
                links[-1] += [_Link(law(at_row(formula)).reads) for formula in each.law.arguments.values()]
    mattering: set[str] = set()
    for own in reversed(links):
        mattering = _closure(mattering, own)
    return mattering


def _as_started(spec: ModelSpec, name: str, initial: Span) -> Span:
    """Some steppers round it."""
    if spec.is_deterministic:
        return span_of(initial[:2], [name])
    return span_of(
        [f(end) if math.isfinite(end) else end for end in initial[:2] for f in (math.floor, math.ceil)], [name]
    )


def _wake(spec: ModelSpec, stretch: Stretch, scopes: tuple[Scope, ...], unmoved: Scope) -> None:
    """Takes out of `unmoved`, which is one of the scopes, every state that can change in the stretch."""
    moves = _moves(spec)
    due: Collection[int] = range(len(moves))
    waiting: dict[str, set[int]] = defaultdict(set)
    asleep: set[int] = set()
    while due and unmoved:
        rates, draws, woken = spans_in(*scopes, stretch.rates), spans_in(*scopes, stretch.draws), set()
        for index in due:
            move = moves[index]
            links = list(_links(move, rates, draws))
            woken |= {name for link in links for name in link.changes or () if name in unmoved}
            # Some choices of a draw may still be waiting when others are not.
            if links and isinstance(move, Event):
                asleep.discard(index)
            elif index not in asleep:
                asleep.add(index)
                for name in names_in(*_formulas(move)):
                    waiting[name].add(index)
        for name in woken:
            del unmoved[name]
        due = {index for name in woken for index in waiting[name]} & asleep


def _moves(spec: ModelSpec) -> list[Event | Draw]:
    """A drift acts like events at these rates. An assignment acts even where its value is 0, so the step is added."""
    acts = [(drift.state, formula) for drift in spec.drifts for formula in drift.formulas]
    acts += [(each.state, each.value + STEP) for each in spec.assignments]
    return [*spec.events, *spec.draws, *(Event(state, formula, {state: 1}) for state, formula in acts)]


def _formulas(move: Event | Draw) -> list[sympy.Expr]:
    if isinstance(move, Event):
        return [move.rate]
    return [move.count, *(part for option in move.options for part in (option.weight, *option.change.values()))]


def _links(move: Event | Draw, rates: Spans, draws: Spans) -> Iterator[_Link]:
    """None if it cannot happen. It depends on its sources, and so on whatever else takes from them."""
    if isinstance(move, Event):
        if not (rate := rates(move.rate)).is_zero:
            yield _Link(rate.reads | {name for name, step in move.change.items() if step < 0}, move.change)
        return
    if (count := draws(move.count)).is_zero:
        return
    options = [option for option in move.options if not draws(option.weight).is_zero]
    sources = {option.source for option in options if option.source}
    picks = count.reads.union(sources, *(draws(option.weight).reads for option in options))
    if move.if_empty == "error" and move.options[0].source:
        yield _Link(picks)  # running out ends the filter
    for option in options:
        for name, step in option.change.items():
            if not (amount := draws(step)).is_zero:
                yield _Link(picks | amount.reads, [name])


def _closure(names: Iterable[str], links: list[_Link]) -> set[str]:
    """The names, and all that they or the likelihood depend on."""
    behind: dict[str, list[int]] = defaultdict(list)
    for index, link in enumerate(links):
        for name in link.changes or ():
            behind[name].append(index)
    found, followed = set(names), set()
    due = [index for index, link in enumerate(links) if link.changes is None]
    due += [index for name in found for index in behind[name]]
    while due:
        if (index := due.pop()) not in followed:
            followed.add(index)
            new = [name for name in links[index].reads if name not in found]
            found.update(new)
            due += [each for name in new for each in behind[name]]
    return found
