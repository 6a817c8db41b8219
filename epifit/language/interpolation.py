"""Writes interpolated covariates out as straight lines in time, as the steppers need them."""

import dataclasses

import sympy

from epifit.language.functions import TIME, Maximum
from epifit.language.spec import Covariate, ModelSpec
from epifit.language.stepping import Drift

PIECE_START, PIECE_END = sympy.Symbol("piece\tstart"), sympy.Symbol("piece\tend")
"""A piece is a stretch of time in which no covariate jumps or bends."""


def at_piece_end(name: str) -> str:
    return f"{name}\tat the end"


def with_lines(spec: ModelSpec) -> ModelSpec:
    """In all that the stepper reads, a covariate's own symbol then stands for its value at the start of the piece."""
    names = [covariate.name for covariate in spec.covariates if covariate.interpolate]
    if not names:
        return spec
    share = (TIME - PIECE_START) / Maximum(PIECE_END - PIECE_START, 1e-30)
    ends = {sympy.Symbol(name): sympy.Symbol(at_piece_end(name)) for name in names}
    lines = {start: start + (end - start) * share for start, end in ends.items()}
    return dataclasses.replace(
        spec,
        covariates=(*spec.covariates, *(Covariate(end.name) for end in ends.values())),
        events=tuple(dataclasses.replace(event, rate=event.rate.xreplace(lines)) for event in spec.events),
        noises=tuple(dataclasses.replace(noise, sd=noise.sd.xreplace(lines)) for noise in spec.noises),
        drifts=tuple(Drift(d.state, *(formula.xreplace(lines) for formula in d.formulas)) for d in spec.drifts),
        assignments=tuple(dataclasses.replace(a, value=a.value.xreplace(lines)) for a in spec.assignments),
    )
