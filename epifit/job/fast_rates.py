"""Compartments that are left far faster than an Euler step can follow, since nobody moves twice in a step."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from epifit.cautions import Caution
from epifit.job.slip_wording import family
from epifit.kernels.particles.program import timetable
from epifit.kernels.protocol import STEP_LENGTH
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import UNIT
from epifit.language.influence import Ranges
from epifit.language.series import Series
from epifit.language.spec import Event, ModelSpec
from epifit.language.stages import ending
from epifit.language.stepping import STEP

# As rate times step. At 2 a stay lasts 2.3 times as long as it should, and at 0.1 it is 5% too long.
_FAR_TOO_FAST, _ADVISED = 2.0, 0.1
_SAMPLED_ROWS = 33
MOST_STRATA = 32
"""One line declares all the strata of a flow, so a sample of them shows its slips."""
_MOST_WARNINGS = 3


def sampled_scope(spec: ModelSpec, series: Series, values: Mapping[str, float], ranges: Ranges) -> dict[str, Any]:
    """The initial states, with time and covariates at a sample of rows. Values are moved into their ranges."""
    rows = np.flatnonzero(~series.is_start) if not series.is_start.all() else np.arange(len(series))
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLED_ROWS).astype(int))]
    if series.units:
        rows = np.union1d(rows, [(own.start + own.stop) // 2 for own in series.unit_rows])
    given = {**values, **{name: min(max(values[name], low), high) for name, (low, high) in ranges.items()}}
    everywhere = series.scope()
    starts = np.flatnonzero(series.is_start)[series.unit_of_row[rows]]
    at_start, scope = ({n: np.asarray(v)[at] for n, v in everywhere.items()} | given for at in (starts, rows))
    scope |= {noise.name: float(not noise.is_brownian) for noise in spec.noises} | {STEP.name: spec.stepper.dt or 1.0}
    return scope | {state.name: evaluate(state.initial, at_start) for state in spec.states}


def fast_rate_warnings(spec: ModelSpec, series: Series, scope: Mapping[str, Any], ranges: Ranges) -> list[Caution]:
    """Only where the ends of the ranges do not help. Otherwise it is for the audit after a fit to judge the step."""
    if spec.stepper.kind != "euler" or spec.stepper.discrete or not spec.stepper.dt:
        return []
    ends = [{**scope, **{name: both[end] for name, both in ranges.items()}} for end in (0, 1)] if ranges else []
    fastest: dict[str, tuple[float, Event]] = {}
    for group, compartments in _ways_out(spec).items():
        for source, events in [*compartments.items()][:: math.ceil(len(compartments) / MOST_STRATA)]:
            paces = [min(_pace(event, source, each, spec) for each in (scope, *ends)) for event in events]
            if sum(paces) * spec.stepper.dt >= _FAR_TOO_FAST and sum(paces) > fastest.get(group, (0,))[0]:
                fastest[group] = sum(paces), events[int(np.argmax(paces))]
    if not fastest:
        return []
    dt = float(timetable(spec, series).pieces[:, STEP_LENGTH].max(initial=0))  # the rows may allow only shorter steps
    ranked = sorted(fastest.values(), key=lambda found: -found[0])[:_MOST_WARNINGS]
    advised = _round_down(_ADVISED / ranked[0][0])
    return [_warning(*found, dt, advised) for found in ranked if found[0] * dt >= _FAR_TOO_FAST]


def _ways_out(spec: ModelSpec) -> dict[str, dict[str, list[Event]]]:
    """By family and compartment, the events that take from it in proportion to its size. Stays check their own."""
    families = {state.name: family(state.part_of or state.name) for state in spec.states}
    found: dict[str, dict[str, list[Event]]] = defaultdict(lambda: defaultdict(list))
    for event in spec.events:
        if event.source and not ending(event) and sympy.Symbol(event.source) in sympy.Mul.make_args(event.rate):
            found[families[event.source]][event.source].append(event)
    return found


def _pace(event: Event, source: str, scope: Mapping[str, Any], spec: ModelSpec) -> float:
    """The usual rate a head in the fastest unit; 0 where that cannot be told, or the rate is written for the step."""
    factors = [factor for factor in sympy.Mul.make_args(event.rate) if factor != sympy.Symbol(source)]
    names = names_in(*factors)
    # Such as doses / (S + R), which says nothing until S is filled.
    if STEP.name in names or (not np.all(scope[source] > 0) and not names.isdisjoint(spec.state_names)):
        return 0.0
    with np.errstate(all="ignore"):
        paces, units = np.broadcast_arrays(math.prod(evaluate(f, scope) for f in factors), scope.get(UNIT.name, 0))
        pace = float(max(np.median(paces[units == unit]) for unit in np.unique(units)))
    return pace if 0 < pace < math.inf else 0.0


def _round_down(step: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(step) + 1e-9)
    return max(digit * power for digit in (1, 2, 5) if digit * power <= step * (1 + 1e-8))


def _warning(pace: float, event: Event, dt: float, advised: float) -> Caution:
    text = (
        f"The flow {event.name!r} is far too fast for Euler steps of {dt:.3g}: a stay in {event.source} "
        f"should last {1 / pace:.3g}, but lasts {dt / -math.expm1(-pace * dt):.3g}. Check the rate's unit of "
        f'time, or write ef.Model(..., stepper="euler", dt={advised:g}), which in a job is model.dt = {advised:g}.'
    )
    return Caution("rate_too_fast", text)
