"""Panels: several periods or wards fitted together, as one model on one series.

The units' rows are laid end to end, each unit beginning with a row that sets the initial state
afresh. A separate parameter becomes one for each unit, chosen by a covariate. So a study sees one
model with more parameters, and need not know of panels. `units` turns it back into one unit's model.
"""

import dataclasses
from collections.abc import Collection, Sequence

import numpy as np
import sympy

from epifit.language.evaluate import names_in
from epifit.language.expression import as_sympy
from epifit.language.functions import FINAL_TIME, UNIT
from epifit.language.landmarks import LAST_VALUE
from epifit.language.of_unit import OfUnit
from epifit.language.parameters import Parameter
from epifit.language.series import Series
from epifit.language.spec import Covariate, ModelSpec, Requirement


def unit_name(name: str, unit: str) -> str:
    return f"{name}[{unit}]"


def panel_spec(spec: ModelSpec, units: Sequence[str], separate: Collection[str], ends: Sequence[float]) -> ModelSpec:
    """`ends` holds each unit's final time."""

    def in_unit(formula: sympy.Expr, unit: str) -> sympy.Expr:
        return formula.xreplace({sympy.Symbol(name): sympy.Symbol(unit_name(name, unit)) for name in separate})

    def chosen(name: str) -> sympy.Expr:
        return OfUnit(UNIT, *(sympy.Symbol(unit_name(name, unit)) for unit in units))

    def copies(parameter: Parameter) -> list[Parameter]:
        own = [(index, unit) for index, unit in enumerate(units)] if parameter.name in separate else [(None, None)]
        return [
            dataclasses.replace(
                parameter,
                name=unit_name(parameter.name, unit) if unit is not None else parameter.name,
                unit=index,
                since=span_end(parameter.since, unit),
                until=span_end(parameter.until, unit),
            )
            for index, unit in own
        ]

    def span_end(end: str | float | None, unit: str | None) -> str | float | None:
        return end if end not in separate else unit_name(str(end), unit) if unit else None

    merged = spec.substituted({name: chosen(name) for name in separate})
    derived = {name: merged.derived[name] for name in spec.curves}
    for name, formula in spec.quantities.items():
        if names_in(formula) & set(separate) or (formula.has(FINAL_TIME) and len(set(ends)) > 1):
            for unit, end in zip(units, ends, strict=True):
                derived[unit_name(name, unit)] = in_unit(formula, unit).xreplace({FINAL_TIME: as_sympy(end)})
        else:
            derived[name] = formula
    requirements = (Requirement(in_unit(r.holds, unit), r.message) for r in spec.requirements for unit in units)
    return dataclasses.replace(
        merged,
        parameters=tuple(copy for parameter in spec.parameters for copy in copies(parameter)),
        covariates=(*spec.covariates, Covariate(UNIT.name, counts=True)),
        requirements=tuple(dict.fromkeys(requirements)),
        derived=derived,
        units=tuple(units),
    )


def panel_series(parts: Sequence[Series], units: Sequence[str]) -> Series:
    first = parts[0]
    covariates = {name: np.concatenate([part.covariates[name] for part in parts]) for name in first.covariates}
    covariates[UNIT.name] = np.repeat(np.arange(len(parts), dtype=float), [len(part) for part in parts])
    if LAST_VALUE in covariates:  # the data were taken on one date, however early a unit ends
        covariates[LAST_VALUE][:] = covariates[LAST_VALUE].max()
    observed = {name: np.concatenate([part.observed[name] for part in parts]) for name in first.observed}
    starts, times = np.concatenate([part.starts for part in parts]), np.concatenate([part.times for part in parts])
    columns = dict.fromkeys(name for part in parts for name in part.periods)
    periods = {name: np.concatenate([part.periods.get(name, part.starts) for part in parts]) for name in columns}
    timings = tuple(timing for part in parts for timing in part.timings)
    ranges = {
        name: np.concatenate([part.ranges.get(name, np.full((len(part), 2), np.nan)) for part in parts])
        for name in observed
        if any(name in part.ranges for part in parts)
    }
    return Series(starts, times, covariates, observed, first.calendar, tuple(units), periods, timings, ranges=ranges)
