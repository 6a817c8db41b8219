"""Exact simulation of a large model, one particle at a time, from the tables that `graph` makes.

An event recomputes only the nodes that it affects. The rates sit in a tree of sums, so picking
the next event takes a time logarithmic in their number. Sums are rebuilt, not adjusted, and so never drift.
"""

from typing import Any, NamedTuple

import numpy as np

from epifit import limits
from epifit.kernels.protocol import (
    BAD_INITIAL,
    BAD_RATE,
    END,
    EVENTS,
    FAULT_INDEX,
    FAULT_LANE,
    FAULT_TIME,
    OK,
    RUNAWAY,
    START,
    STEPS,
    WORKSPACE,
)
from epifit.kernels.samplers.streams import load_generators, store_generators, uniform_double
from epifit.kernels.vectors.elementary import log_positive
from epifit.kernels.vectors.lanes import LANES, compiled, inline, lane
from epifit.kernels.vectors.memory import as_indexes, pointer

SUM, PRODUCT, MAXIMUM, MINIMUM, WHERE, LESS, AT_MOST, EQUAL, POWER, ROUND, FLOOR, BUMP, EXP, LOG, SIN, COS = range(16)


class Tables(NamedTuple):
    """Pointers into the workspace. Row i of a ragged table `x` runs from `x_at[i]` to `x_at[i + 1]`."""

    sizes: Any  # states, parameters, input nodes, nodes that rates need
    operations: Any
    operands_at: Any
    operands: Any
    rates: Any
    switches: Any
    initial: Any
    changed_at: Any
    changed: Any
    nodes_at: Any
    nodes: Any
    touched_at: Any
    touched: Any
    constants: Any
    weights: Any  # beside operands: a term's coefficient, or -1 for a divisor
    steps: Any  # beside changed
    values: Any
    tree: Any


_OPERATIONS, _RATES, _SWITCHES, _TREE = (
    Tables._fields.index(name) for name in ("operations", "rates", "switches", "tree")
)


@inline
def _open(out: Any) -> tuple[Tables, Any]:
    real = pointer(out, WORKSPACE)
    at = as_indexes(real)
    t = Tables(
        pointer(at, at[0]), pointer(at, at[1]), pointer(at, at[2]), pointer(at, at[3]), pointer(at, at[4]),
        pointer(at, at[5]), pointer(at, at[6]), pointer(at, at[7]), pointer(at, at[8]), pointer(at, at[9]),
        pointer(at, at[10]), pointer(at, at[11]), pointer(at, at[12]), pointer(real, at[13]), pointer(real, at[14]),
        pointer(real, at[15]), pointer(real, at[16]), pointer(real, at[17]),
    )  # fmt: skip
    return t, at


@compiled
def _rare(operation: int, a: float, b: float) -> float:
    if operation == BUMP:
        distance = b * abs(a - np.rint(a))
        return (max(2 - distance, 0.0) ** 3 - 4 * max(1 - distance, 0.0) ** 3) / 6
    if operation <= EQUAL:
        return 1.0 * (a < b if operation == LESS else a <= b if operation == AT_MOST else a == b)
    if operation <= FLOOR:
        return a**b if operation == POWER else np.rint(a) if operation == ROUND else np.floor(a)
    if operation <= LOG:
        return np.exp(a) if operation == EXP else np.log(a)
    return np.sin(a) if operation == SIN else np.cos(a)


@inline
def _update(t: Tables, node: int) -> None:
    operation, value = t.operations[node], t.constants[node]
    first, stop = t.operands_at[node], t.operands_at[node + 1]
    if operation == SUM:
        for at in range(first, stop):
            value += t.weights[at] * t.values[t.operands[at]]
    elif operation == PRODUCT:
        for at in range(first, stop):
            value = value * t.values[t.operands[at]] if t.weights[at] > 0 else value / t.values[t.operands[at]]
    else:
        a, b = t.values[t.operands[first]], t.values[t.operands[stop - 1]]
        if operation == MAXIMUM:
            value = b if b > a else a
        elif operation == MINIMUM:
            value = b if b < a else a
        elif operation == WHERE:
            value = t.values[t.operands[first + 1]] if a != 0 else b
        else:
            value = _rare(operation, a, b)
    t.values[node] = value


@compiled
def _update_all(t: Tables, stop: int) -> None:
    for node in range(t.sizes[2], stop):
        _update(t, node)


@inline
def _read_inputs(t: Tables, x: Any, theta: Any, row: Any, index: int) -> None:
    states, parameters, inputs = t.sizes[0], t.sizes[1], t.sizes[2]
    for slot in range(states):
        t.values[slot] = x[slot * LANES + index]
    for slot in range(parameters):
        t.values[states + slot] = theta[slot * LANES + index]
    for slot in range(inputs - 1 - states - parameters):
        t.values[states + parameters + slot] = row[slot]
    t.values[inputs - 1] = row[START]


@compiled
def initialise_all(x: Any, theta: Any, row: Any, seeds: Any, out: Any) -> int:
    t, at = _open(out)
    for index in range(LANES):
        _read_inputs(t, x, theta, row, index)
        _update_all(t, at[_OPERATIONS + 1] - at[_OPERATIONS])
        for slot in range(t.sizes[0]):
            size = x[slot * LANES + index] = np.rint(t.values[t.initial[slot]])
            if not 0 <= size < np.inf:
                out[FAULT_LANE], out[FAULT_TIME], out[FAULT_INDEX] = index, row[START], slot
                return BAD_INITIAL
    return OK


@inline
def _build_tree(t: Tables, events: int, leaves: int) -> bool:
    valid = True
    for event in range(events):
        t.tree[leaves + event] = t.values[t.rates[event]]
        valid &= t.tree[leaves + event] >= 0
    for node in range(leaves - 1, 0, -1):
        t.tree[node] = t.tree[2 * node] + t.tree[2 * node + 1]
    return valid


@inline
def _pick(t: Tables, leaves: int, target: float) -> int:
    node = 1
    while node < leaves:
        left = t.tree[2 * node]
        right = (target >= left) & (t.tree[2 * node + 1] > 0)
        target -= left * right
        node = 2 * node + right
    return node - leaves


@inline
def _fire(t: Tables, event: int, leaves: int) -> bool:
    """Returns False, with the state as it shows the fault, if a compartment or a rate would be negative."""
    for at in range(t.changed_at[event], t.changed_at[event + 1]):
        if t.values[t.changed[at]] + t.steps[at] < 0:
            return False
    for at in range(t.changed_at[event], t.changed_at[event + 1]):
        t.values[t.changed[at]] += t.steps[at]
    for at in range(t.nodes_at[event], t.nodes_at[event + 1]):
        _update(t, t.nodes[at])
    for at in range(t.touched_at[event], t.touched_at[event + 1]):
        node, total = leaves + t.touched[at], t.values[t.rates[t.touched[at]]]
        if not total >= 0:
            return False
        if total != t.tree[node]:
            while node > 1:
                t.tree[node] = total
                total += t.tree[node ^ 1]
                node >>= 1
            t.tree[1] = total
    return True


@compiled
def transitions(x: Any, theta: Any, row: Any, seeds: Any, out: Any) -> int:
    t, at = _open(out)
    events, leaves = at[_RATES + 1] - at[_RATES], (at[_TREE + 1] - at[_TREE]) // 2
    rng, used, status = load_generators(seeds), LANES, OK
    rng, waits = uniform_double(rng)
    picks = waits
    for index in range(LANES):
        _read_inputs(t, x, theta, row, index)
        now, fired = row[START], 0
        while now < row[END] and status == OK:
            end = row[END]
            if at[_SWITCHES + 1] > at[_SWITCHES]:
                _update_all(t, t.sizes[3])
                for switch in range(at[_SWITCHES + 1] - at[_SWITCHES]):
                    end = t.values[t.switches[switch]] if now < t.values[t.switches[switch]] < end else end
            t.values[t.sizes[2] - 1] = (now + end) / 2
            _update_all(t, t.sizes[3])
            valid = _build_tree(t, events, leaves)
            while valid and t.tree[1] < np.inf and fired < limits.EVENTS_PER_INTERVAL:
                if used == LANES:
                    rng, waits = uniform_double(rng)
                    rng, picks = uniform_double(rng)
                    waits, used = log_positive(waits), 0
                now, target = now - lane(waits, used) / abs(t.tree[1]), lane(picks, used) * t.tree[1]
                used += 1
                if now >= end:
                    break
                valid, fired = _fire(t, _pick(t, leaves, target), leaves), fired + 1
            if now < end:
                status = RUNAWAY if fired == limits.EVENTS_PER_INTERVAL else BAD_RATE
            now = min(now, end)
        for slot in range(t.sizes[0]):
            x[slot * LANES + index] = t.values[slot]
        out[FAULT_LANE], out[FAULT_TIME] = index, now
        out[EVENTS] += fired
        out[STEPS] += fired
        if status != OK:
            break
    store_generators(seeds, rng)
    return status
