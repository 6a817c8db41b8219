"""How much shorter a step must be before it sees time any better.

A step reads time and covariates at its start. Steps of 1 and of a half both take `time % 7 < 1.6`
for two days in seven, so their likelihoods agree although both are wrong.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy

from epifit.kernels import protocol
from epifit.kernels.clock.pieces import SAME_TIME
from epifit.kernels.clock.timetable import Timetable
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import FINAL_TIME, TIME

_SAMPLES = 256
_MOST_STEPS = 4096
_MOST_HALVINGS = 6
# As shares: of a formula's integral, an error that is no matter; and of that error, what a finer step may leave.
_NEGLIGIBLE, _LEFT = 1e-3, 0.6


def halvings_needed(table: Timetable, values: Mapping[str, float]) -> int:
    """The fewest that take away a good part of the error in each formula of time and covariates."""
    spec = table.model.declared
    covariates = {each.name for each in spec.covariates}
    inputs = covariates | {TIME.name, FINAL_TIME.name, *values}
    formulas = [*map(sympy.Symbol, covariates)] if spec.stepper.function else spec.moving_formulas
    parts = {part for formula in formulas for part in _parts_within(formula, inputs)}
    if not (parts := {part for part in parts if names_in(part) & {TIME.name, *covariates}}):
        return 1
    scope, lengths = _within_steps(table)
    needed = 1
    for part in parts:
        samples = evaluate(part, {**values, **scope})
        means = (samples[:, :: _SAMPLES >> halvings].mean(axis=1) for halvings in range(_MOST_HALVINGS + 1))
        errors = np.array([np.abs(mean - samples.mean(axis=1)) @ lengths for mean in means])
        if errors[0] > _NEGLIGIBLE * np.abs(samples).mean(axis=1) @ lengths:
            needed = max(needed, int(np.flatnonzero(errors <= _LEFT * errors[0]).min(initial=_MOST_HALVINGS)))
    return needed


def _parts_within(formula: sympy.Expr, names: set[str]) -> Iterator[sympy.Expr]:
    """The largest parts that read only these names. A product's factors count as one."""
    if names_in(formula) <= names:
        yield formula
        return
    within = [part for part in formula.args if formula.is_Mul and names_in(part) <= names]
    yield sympy.Mul(*within)
    for argument in formula.args:
        if argument not in within:
            yield from _parts_within(argument, names)


def _within_steps(table: Timetable) -> tuple[dict[str, Any], np.ndarray]:
    """Time and covariates by step and by sample within it, and the steps' lengths. Of very many steps, a sample."""
    series, pieces = table.series, table.pieces
    piece_rows = np.repeat(np.arange(len(series)), table.records[: len(series), protocol.PIECES].astype(int))
    counts = pieces[:, protocol.STEP_COUNT]
    ends = np.cumsum(counts)
    steps = np.unique(np.floor(np.linspace(0, ends[-1], _MOST_STEPS, endpoint=False)))
    piece = np.searchsorted(ends, steps, "right")
    lengths, units = pieces[piece, protocol.STEP_LENGTH], series.unit_of_row[piece_rows[piece]]
    positions = (steps - (ends - counts)[piece])[:, None] + np.arange(_SAMPLES) / _SAMPLES + SAME_TIME
    times = pieces[piece, protocol.START, None] + positions * lengths[:, None]
    scope = {TIME.name: times, FINAL_TIME.name: np.asarray(series.scope()[FINAL_TIME.name])[piece_rows[piece], None]}
    for covariate in table.model.declared.covariates:
        scope[covariate.name] = np.empty_like(times)
        for unit, rows in enumerate(series.unit_rows):
            scope[covariate.name][units == unit] = series.track(covariate, unit, rows).after(times[units == unit])
    return scope, lengths
