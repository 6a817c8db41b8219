"""Finds a model's infected compartments from its flows, or says why it cannot.

A contact is a flow out of one compartment, the susceptible, whose rate rises with another, the infectious. Infected
are the infectious, and all who can become so, or shed into what is, without being susceptible first. A model without
contacts may be a branching process, in which the infectious give rise to arrivals.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from epifit.conditioning.future.series import Future
from epifit.language.evaluate import evaluate, names_in
from epifit.language.spec import ModelSpec
from epifit.language.stepping import STEP

# The source of a probed flow is well filled. The others hold a trace, so that no rate is 0 / 0.
_MANY, _TRACE, _RISE = 100.0, 1e-40, 1e-20
_PROBED_ROWS = 50


@dataclass(frozen=True)
class Infected:
    """Without `names`, `reason` says why there are none."""

    names: tuple[str, ...] = ()
    reason: str = ""


@dataclass(frozen=True)
class _Move:
    """`drivers` are the compartments, other than its sources, with which its rate rises."""

    sources: frozenset[str]
    targets: frozenset[str]
    drivers: frozenset[str] = frozenset()


def find_infected(future: Future, values: Mapping[str, float]) -> Infected:
    spec = future.spec
    if spec.stepper.function:
        return Infected(reason="a step function does not show which compartments are infected")
    scope = _scope(future, values, np.unique(np.linspace(1, len(future.series) - 1, _PROBED_ROWS).astype(int)))
    held, moves = _compartments(spec), []
    for event in spec.events:
        sources, targets = _ends(event.change, held)
        moves.append(_Move(sources, targets, _drivers(event.rate, sources, held, scope) if targets else frozenset()))
    moves += [_Move(*_ends(option.change, held)) for draw in spec.draws for option in draw.options]
    contacts = [move for move in moves if move.sources and move.drivers]
    susceptible = frozenset[str]().union(*(move.sources for move in contacts))
    spreading = contacts or [move for move in moves if move.drivers]
    while True:
        infectious = frozenset[str]().union(*(move.drivers for move in spreading))
        infected = _leading_to(infectious, moves, susceptible)
        if (kept := [move for move in spreading if move.targets & infected]) == spreading:
            break
        spreading = kept
    if not spreading:
        return Infected(reason="no flow of the model passes infection on")
    # One who gets into a compartment by contact, and may fall ill from there without another, could be either.
    entered = frozenset[str]().union(*(move.targets for move in contacts)) & susceptible
    is_latent = any(move.sources & entered and move.targets & infected and not move.drivers for move in moves)
    are_births = not contacts and len(held) > 1 and infectious == held
    if contacts and any(_breeds(move, moves, susceptible) and not move.targets & infected for move in moves):
        return Infected(reason="beside the contacts, something multiplies that may be an infection too")
    if infected & susceptible or is_latent or are_births:
        return Infected(reason="the model's flows do not tell the infected from the susceptible")
    return Infected(tuple(name for name in spec.state_names if name in infected))


def _breeds(move: _Move, moves: Iterable[_Move], susceptible: frozenset[str]) -> bool:
    """Whether it brings arrivals that lead to more of the same, and are no births among the susceptible."""
    if move.sources or move.drivers & susceptible:
        return False
    return bool(move.targets & _leading_to(move.drivers, moves, susceptible))


def can_restart(future: Future, values: Mapping[str, float], infected: Collection[str]) -> bool:
    """Whether anything in the rows ahead can fill these compartments when all of them are empty."""
    spec, held = future.spec, _compartments(future.spec)
    if spec.stepper.function or any(each.state in infected for each in spec.assignments):
        return True
    scope = _scope(future, values, future.rows) | {name: _MANY * (name not in infected) for name in held}
    makers = [(event.rate, event.change) for event in spec.events]
    makers += [(draw.count * option.weight, option.change) for draw in spec.draws for option in draw.options]
    for amount, change in makers:
        sources, targets = _ends(change, held)
        if sources.isdisjoint(infected) and not targets.isdisjoint(infected) and np.any(evaluate(amount, scope) > 0):
            return True
    return False


def _compartments(spec: ModelSpec) -> frozenset[str]:
    return frozenset(state.name for state in spec.states if not (state.is_counter or state.is_real))


def _scope(future: Future, values: Mapping[str, float], rows: np.ndarray) -> dict[str, Any]:
    spec = future.spec
    ones = dict.fromkeys([*spec.state_names, *(noise.name for noise in spec.noises)], 1.0)
    return {name: each[rows] for name, each in future.scope.items()} | {**values, **ones, STEP.name: spec.stepper.dt}


def _ends(change: Mapping[str, Any], held: Collection[str]) -> tuple[frozenset[str], frozenset[str]]:
    """The compartments that a change takes from, and those that it may add to."""
    changed = frozenset(name for name, step in change.items() if name in held and step != 0)
    sources = frozenset(name for name in changed if sympy.sympify(change[name]).is_negative)
    return sources, changed - sources


def _drivers(rate: sympy.Expr, sources: frozenset[str], held: frozenset[str], scope: dict[str, Any]) -> frozenset[str]:
    if not (others := sorted(names_in(rate) & held - sources)):
        return frozenset()
    # A rate may rise with a few and fall with many. The last probe has none of them.
    each = np.eye(len(others))
    sizes = np.maximum(np.c_[each, _MANY * each, np.zeros(len(others))], _TRACE)[:, :, None]
    rates = evaluate(rate, scope | dict.fromkeys(sources, _MANY) | dict(zip(others, sizes, strict=True)))
    with np.errstate(invalid="ignore"):
        rises = (rates[:-1] > rates[-1] * (1 + 1e-12) + _RISE).any(axis=1).reshape(2, -1).any(axis=0)
    return frozenset(name for name, rose in zip(others, rises, strict=True) if rose)


def _leading_to(infectious: Iterable[str], moves: Iterable[_Move], susceptible: frozenset[str]) -> frozenset[str]:
    before: dict[str, set[str]] = {}
    for move in moves:
        # Arrivals in proportion to the susceptible are births, and not shed by the infected.
        if (causes := move.sources or move.drivers).isdisjoint(susceptible):
            for target in move.targets:
                before.setdefault(target, set()).update(causes)
    found, waiting = set(infectious), list(infectious)
    while waiting:
        new = before.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return frozenset(found)
