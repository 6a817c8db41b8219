"""Turns a large model's formulas into tables for `sparse`, which needs no compiling for each model.

Every distinct subexpression is a node, listed after its operands. For each event the tables say
which nodes it can change, so its cost does not grow with the model.
"""

from collections.abc import Iterable

import numpy as np
import sympy

from epifit.kernels.protocol import row_names
from epifit.kernels.steppers import sparse
from epifit.language import functions
from epifit.language.spec import ModelSpec
from epifit.language.switches import time_switches

_OPERATIONS = {
    sympy.Pow: sparse.POWER,
    functions.Less: sparse.LESS,
    functions.AtMost: sparse.AT_MOST,
    functions.Equal: sparse.EQUAL,
    functions.Where: sparse.WHERE,
    functions.Minimum: sparse.MINIMUM,
    functions.Maximum: sparse.MAXIMUM,
    functions.Round: sparse.ROUND,
    functions.Floor: sparse.FLOOR,
    functions.Bump: sparse.BUMP,
    sympy.exp: sparse.EXP,
    sympy.log: sparse.LOG,
    sympy.sin: sparse.SIN,
    sympy.cos: sparse.COS,
}


class _Graph:
    def __init__(self, spec: ModelSpec) -> None:
        inputs = [*spec.state_names, *spec.defaults, *row_names(spec), functions.TIME.name]
        self.numbers: dict[sympy.Expr, int] = {sympy.Symbol(name): number for number, name in enumerate(inputs)}
        self.operations = [sparse.SUM] * len(inputs)
        self.constants = [0.0] * len(inputs)
        self.operands: list[list[tuple[int, float]]] = [[] for _ in inputs]

    def node(self, formula: sympy.Expr) -> int:
        if formula not in self.numbers:
            operation, constant, parts = self._split(formula)
            operands = [(self.node(part), weight) for part, weight in parts]
            self.numbers[formula] = len(self.operations)
            self.operations.append(operation)
            self.constants.append(constant)
            self.operands.append(operands)
        return self.numbers[formula]

    def _split(self, formula: sympy.Expr) -> tuple[int, float, list[tuple[sympy.Expr, float]]]:
        if formula.is_Number or (formula.is_Atom and formula.is_number):
            return sparse.SUM, float(formula), []
        if isinstance(formula, functions.Grouped):
            above, below = functions.as_quotient(formula.args[0])
            return sparse.PRODUCT, 1.0, [(above, 1.0), (below, -1.0)]
        if formula.is_Add:
            constant, terms = _number_and_rest(formula, 0.0)
            return sparse.SUM, constant, [(rest, float(weight)) for weight, rest in (t.as_coeff_Mul() for t in terms)]
        if formula.is_Mul:
            constant, factors = _number_and_rest(formula, 1.0)
            return sparse.PRODUCT, constant, [(f.base, -1.0) if f.is_Pow and f.exp == -1 else (f, 1.0) for f in factors]
        return _OPERATIONS[formula.func], 0.0, [(argument, 1.0) for argument in formula.args]


def _number_and_rest(formula: sympy.Expr, neutral: float) -> tuple[float, tuple[sympy.Expr, ...]]:
    first, *rest = formula.args
    return (float(first), tuple(rest)) if first.is_Number else (neutral, formula.args)


def _ragged(rows: Iterable[Iterable[float]]) -> tuple[list[int], list[float]]:
    """Where each row starts, and all rows end to end."""
    starts = [0]
    flat: list[float] = []
    for row in rows:
        flat += row
        starts.append(len(flat))
    return starts, flat


def _affected(graph: _Graph, users: list[list[int]], steps: dict[int, int]) -> list[int]:
    """The nodes that these steps of states can change. A sum that they leave as it is stops the search."""
    found: set[int] = set()
    waiting = list(steps)
    while waiting:
        changed = waiting.pop()
        for user in users[changed]:
            is_sum = changed in steps and graph.operations[user] == sparse.SUM
            if user not in found and not (is_sum and sum(w * steps.get(n, 0) for n, w in graph.operands[user]) == 0):
                found.add(user)
                waiting.append(user)
    return sorted(found)


def workspace(spec: ModelSpec) -> np.ndarray:
    graph = _Graph(spec)
    inputs, states = len(graph.operations), {name: slot for slot, name in enumerate(spec.state_names)}
    rates = [graph.node(event.rate) for event in spec.events]
    switches = [graph.node(time) for time in time_switches(event.rate for event in spec.events).values()]
    dynamic_nodes = len(graph.operations)
    initial = [graph.node(state.initial) for state in spec.states]

    users: list[list[int]] = [[] for _ in range(dynamic_nodes)]
    for number, operands in enumerate(graph.operands[:dynamic_nodes]):
        for operand, _ in operands:
            users[operand].append(number)
    events_at: dict[int, list[int]] = {}
    for event, node in enumerate(rates):
        events_at.setdefault(node, []).append(event)
    steps = [{states[name]: step for name, step in event.change.items()} for event in spec.events]
    nodes = [_affected(graph, users, own) for own in steps]
    touched = [
        sorted(e for node in (*own, *more) for e in events_at.get(node, ()))
        for own, more in zip(steps, nodes, strict=True)
    ]

    whole = {"operations": graph.operations, "rates": rates, "switches": switches, "initial": initial}
    whole["sizes"] = [len(states), len(spec.parameters), inputs, dynamic_nodes]
    ragged = {
        "operands": ([n for n, _ in row] for row in graph.operands),
        "changed": steps,
        "nodes": nodes,
        "touched": touched,
    }
    for name, rows in ragged.items():
        whole[f"{name}_at"], whole[name] = _ragged(rows)  # type: ignore[assignment]
    real = {
        "constants": graph.constants,
        "weights": [weight for row in graph.operands for _, weight in row],
        "steps": [step for own in steps for step in own.values()],
        "values": np.zeros(len(graph.operations)),
        "tree": np.zeros(2 << max(len(rates) - 1, 1).bit_length()),
    }
    parts = [
        np.array(whole[name], np.int64) if name in whole else np.array(real[name], float)
        for name in sparse.Tables._fields
    ]
    offsets = np.cumsum([len(parts) + 1, *map(len, parts)], dtype=np.int64)
    return np.concatenate([part.view(float) for part in (offsets, *parts)])
