"""A plain, slow simulator: one particle and one event at a time. The compiled code is tested against it."""

from collections.abc import Mapping

import numpy as np

from epifit.language.evaluate import evaluate, evaluator
from epifit.language.series import Series
from epifit.language.spec import Draw, ModelSpec
from epifit.language.stages import in_stages
from epifit.language.switches import time_switches


def simulate_slowly(
    spec: ModelSpec, series: Series, values: Mapping[str, float], rng: np.random.Generator
) -> np.ndarray:
    """One path, by data row and state."""
    names, spec = spec.state_names, in_stages(spec)
    scope: dict[str, float] = dict(values)
    switches = time_switches(event.rate for event in spec.events).values()
    path = []
    for row, (start, end) in enumerate(zip(series.starts, series.times, strict=True)):
        scope |= {name: float(value) for name, value in series.scope(row).items()}
        scope["time"] = start
        if start == end:
            scope |= {state.name: round(evaluate(state.initial, scope)) for state in spec.states}
        else:
            scope |= {state.name: 0 for state in spec.states if state.resets}
            for draw in spec.draws:
                _draw(draw, scope, rng)
            cuts = sorted(time for time in (evaluate(switch, scope) for switch in switches) if start < time < end)
            for first, last in zip([start, *cuts], [*cuts, end], strict=True):
                _gillespie(spec, scope, first, last, rng)
        totals = dict.fromkeys((state.part_of for state in spec.states if state.part_of), 0.0)
        for state in spec.states:
            if state.part_of:
                totals[state.part_of] += scope[state.name]
        path.append([totals.get(name, scope[name]) for name in names])
    return np.array(path, float)


def _pick(weights: list[float], rng: np.random.Generator) -> int:
    sums = np.cumsum(weights)
    return int(np.searchsorted(sums, rng.random() * sums[-1], side="right"))


def _draw(draw: Draw, scope: dict[str, float], rng: np.random.Generator) -> None:
    for _ in range(round(float(evaluate(draw.count, scope)))):
        possible = [option for option in draw.options if evaluator(option.weight)(scope) > 0]
        if not possible:
            continue
        first = max(option.priority for option in possible)
        possible = [option for option in possible if option.priority == first]
        chosen = possible[_pick([evaluator(option.weight)(scope) for option in possible], rng)]
        scope |= {name: scope[name] + evaluator(step)(scope) for name, step in chosen.change.items()}


def _gillespie(spec: ModelSpec, scope: dict[str, float], now: float, end: float, rng: np.random.Generator) -> None:
    scope["time"] = (now + end) / 2
    while True:
        rates = [float(evaluator(event.rate)(scope)) for event in spec.events]
        if sum(rates) == 0:
            return
        now += rng.exponential(1 / sum(rates))
        if now >= end:
            return
        for name, step in spec.events[_pick(rates, rng)].change.items():
            scope[name] += step
