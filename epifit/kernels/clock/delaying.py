"""Gives each delay in reporting the hidden states that it needs.

Time is cut into bins, whatever the rows are. When a bin closes, its reports are added to a hidden counter, which a
law then reads over its period like any other.
"""

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from epifit.errors import ModelError
from epifit.language.lags import Delayed, GammaLags, Lags, Reports
from epifit.language.spec import ModelSpec, Observation, State


def bins(every: float) -> str:
    """The name under which bins of this width are periods."""
    return f"bins\t{every!r}"


def closes(every: float) -> str:
    """The column that is 1 for the pieces at whose end such a bin closes."""
    return f"closes\t{every!r}"


def closing_time(every: float) -> str:
    return f"closing time\t{every!r}"


@dataclass(frozen=True)
class Delay:
    """`counted` is what it delays, with any inner delay as its counter.

    `history` names the states for the bins before. If a gamma delay depends on parameters, `kept` names those for the
    mean and the SD last seen, and for their chances.
    """

    reports: Reports
    counted: sympy.Expr
    counter: str
    history: tuple[str, ...]
    kept: tuple[str, ...]


def delays_of(spec: ModelSpec) -> list[Delay]:
    """Inner ones first. Those of the same lags share their chances."""
    formulas = [*(f for each in spec.observations for f in each.law.arguments.values()), *spec.derived.values()]
    parts = (part for formula in formulas for part in sympy.postorder_traversal(formula))
    delays: list[Delay] = []
    kept: dict[Lags, tuple[str, ...]] = {}
    for number, reports in enumerate(dict.fromkeys(part for part in parts if isinstance(part, Reports))):
        lags = reports.lags
        if isinstance(lags, GammaLags) and lags.free_symbols:
            kept.setdefault(lags, tuple(f"chances\t{number}\t{slot}" for slot in range(2 + lags.size)))
        history = tuple(f"history\t{number}\t{lag}" for lag in range(1, lags.size) if isinstance(reports, Delayed))
        counted = reports.counted.xreplace(_counters(delays))
        delays.append(Delay(reports, counted, f"reports\t{number}", history, kept.get(lags, ())))
    return delays


def with_delay_states(spec: ModelSpec, delays: list[Delay]) -> ModelSpec:
    _refuse_misplaced(spec)
    if not delays:
        return spec
    counters = _counters(delays)
    memory = dict.fromkeys(name for delay in delays for name in (*delay.history, *delay.kept))
    states = [State(delay.counter, sympy.S.Zero, is_counter=True, resets=True) for delay in delays]
    states += [State(name, sympy.S.Zero, is_counter=True) for name in memory]

    def observation(each: Observation) -> Observation:
        law = copy.copy(each.law)
        law.arguments = {name: formula.xreplace(counters) for name, formula in law.arguments.items()}
        return dataclasses.replace(each, law=law)

    return dataclasses.replace(
        spec,
        states=(*spec.states, *states),
        observations=tuple(map(observation, spec.observations)),
        derived={name: formula.xreplace(counters) for name, formula in spec.derived.items()},
    )


def _counters(delays: list[Delay]) -> dict[sympy.Expr, sympy.Symbol]:
    return {delay.reports: sympy.Symbol(delay.counter) for delay in delays}


def _refuse_misplaced(spec: ModelSpec) -> None:
    if any(formula.has(Reports) for formula in _formulas(dataclasses.replace(spec, observations=(), derived={}))):
        raise ModelError(
            f"Model {spec.name!r}: only a law or a derived curve may use a delay in reporting. "
            "For a delay that acts on the epidemic, use model.stay."
        )
    for each in spec.observations:
        if "trials" in each.law.arguments and each.law.arguments["trials"].has(Reports):
            raise ModelError(
                f"Observation {each.name!r} has delayed reports as its trials, but those are an expectation and no "
                "whole number. Use them as the mean of a law such as Poisson or NegativeBinomial."
            )


def _formulas(part: Any) -> Iterator[sympy.Expr]:
    if isinstance(part, sympy.Expr):
        yield part
    elif dataclasses.is_dataclass(part):
        yield from _formulas(tuple(getattr(part, field.name) for field in dataclasses.fields(part)))
    elif isinstance(part, tuple | Mapping):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _formulas(item)
