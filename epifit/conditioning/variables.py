"""A model's states and curves along paths, and which of them count something over time."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from epifit.errors import InputError, suggest
from epifit.inference.simulate import labels_of
from epifit.job.problem import Target
from epifit.kernels.particles.program import timetable
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import Grouped, Where
from epifit.language.lags import Reports
from epifit.language.normal_laws import RoundedNormal
from epifit.language.observations import Custom
from epifit.language.spec import ModelSpec, Observation
from epifit.language.switches import at_row


def along_paths(
    target: Target, variables: Iterable[str], values: Mapping[str, Any], states: np.ndarray
) -> dict[str, np.ndarray]:
    """By path and row: states and curves, and for an observed column the mean of its law.

    `states` is by path, row and state as run. A value may be an array with one for each path.
    """
    as_run, series = timetable(target.spec, target.series).model.spec, target.series
    hidden = {label: as_run.derived.get(name, sympy.Symbol(name)) for name, label in labels_of(target.spec).items()}
    means = {each.name: each.law.mean() for each in as_run.observations}
    scope = series.scope() | {name: each[:, None] if np.ndim(each) else each for name, each in values.items()}
    scope |= dict(zip(as_run.state_names, states.transpose(2, 0, 1), strict=True))

    def along(name: str) -> np.ndarray:
        if name in hidden:
            return np.asarray(evaluate(at_row(hidden[name]), scope))
        return np.where(series.has_period(name), evaluate(means[name], scope), np.nan)

    return {name: np.broadcast_to(along(name), states.shape[:2]) for name in variables}


def compact(values: np.ndarray) -> np.ndarray:
    """In the narrowest type that loses nothing, for the journal."""
    with np.errstate(all="ignore"):
        narrower = (values.astype(kind) for kind in (np.uint8, np.int16, np.float32))
        return next((each for each in narrower if np.array_equal(each, values, equal_nan=True)), np.array(values))


def is_sum_of(formula: sympy.Expr, counters: Collection[str], states: Collection[str]) -> bool:
    """Whether it is a weighted sum of these counters, unlike their logarithm or their ratio to another state."""
    if formula.is_Symbol:
        return formula.name in counters
    moving = [part for part in formula.args if not names_in(part).isdisjoint(states)]
    if isinstance(formula, Grouped | Reports):
        parts = [formula.args[0]]
    elif isinstance(formula, Where):
        parts = [part for part in formula.args[1:] if part != 0]
    else:
        parts = list(formula.args) if formula.is_Add else moving if formula.is_Mul and len(moving) == 1 else []
    return bool(parts) and all(is_sum_of(part, counters, states) for part in parts)


def has_mean(observation: Observation) -> bool:
    """Whether its law's `mean` is the true one. That of a rounded normal leaves out that it stops at 0."""
    return not isinstance(observation.law.base, Custom | RoundedNormal)


def counting(spec: ModelSpec) -> tuple[list[str], list[str]]:
    """The states, curves and columns that count each period's events, and those that count since the start.

    Each list also has the bare names of its strata.
    """
    labels = labels_of(spec)
    formulas = {label: spec.derived.get(name, sympy.Symbol(name)) for name, label in labels.items()}
    formulas |= {each.name: each.law.mean() for each in spec.observations if has_mean(each)}
    by_row, running = (
        {state.name for state in spec.states if state.is_counter and state.resets == resets} for resets in (True, False)
    )

    def sums_of(counters: set[str]) -> list[str]:
        found = [label for label, formula in formulas.items() if is_sum_of(formula, counters, spec.state_names)]
        return [*found, *strata_of(found)]

    return sums_of(by_row), sums_of(running)


def strata_of(names: Iterable[str]) -> dict[str, list[str]]:
    """For each bare name, such as I, the names of its strata, such as I[0-4]."""
    names = list(names)
    found: dict[str, list[str]] = {}
    for name in names:
        if name.endswith("]") and (bare := name.partition("[")[0]) not in names:
            found.setdefault(bare, []).append(name)
    return found


def with_sums_over_strata(spec: ModelSpec, variables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Under its bare name, the sum of what counts people, if all its strata are there. A curve may be per head."""
    labels = labels_of(spec)
    summable = {labels[state.name] for state in spec.states if not state.is_real}
    summable |= {each.name for each in spec.observations if each.law.counts}
    strata = strata_of([*labels.values(), *(each.name for each in spec.observations)])
    whole = {name: own for name, own in strata.items() if set(own) <= summable & variables.keys()}
    sums = {name: np.sum([variables[each] for each in own], axis=0, dtype=float) for name, own in whole.items()}
    return {**variables, **sums}


def observed_levels(spec: ModelSpec) -> list[str]:
    """The compartments that the data speak of directly, by their bare names."""
    labels, read = labels_of(spec), names_in(*(each.law.mean() for each in spec.observations))
    levels = [labels[state.name] for state in spec.states if state.name in read and not state.is_counter]
    return list(dict.fromkeys(name.partition("[")[0] for name in levels))


def chosen_names(asked: Iterable[str], known: Collection[str], key: str) -> list[str]:
    """A bare name stands for all its strata."""
    strata, chosen = strata_of(known), []
    for name in asked:
        if name not in known and name not in strata:
            raise InputError(f"{key} cannot be {name!r}. {suggest(name, [*strata, *known])}")
        chosen += strata.get(name, [name])
    return list(dict.fromkeys(chosen))
